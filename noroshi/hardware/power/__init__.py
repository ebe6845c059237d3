"""Mains and battery, from sysfs or NUT."""
