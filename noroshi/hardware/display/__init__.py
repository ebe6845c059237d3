"""Displays that take commands by serial line or network, and HDMI switchers."""
