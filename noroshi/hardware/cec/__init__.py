"""HDMI-CEC, through the kernel or a Pulse-Eight adapter."""
