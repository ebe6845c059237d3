"""Buttons that Linux presents as an input device: gpio-keys, or a USB keypad."""
