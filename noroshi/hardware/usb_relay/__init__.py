"""Relay boards on USB serial: Numato, and the LCUS family."""
