"""The Si4713 FM transmitter, on I2C."""
