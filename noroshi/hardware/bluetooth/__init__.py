"""Bluetooth beacons, through BlueZ."""
