"""The rtl_tcp protocol: a greeting, then commands one way and 8-bit I and Q the other."""

import struct

MAGIC = b"RTL0"
GREETING = struct.Struct(">4sII")  # then the tuner's type and its number of gains
COMMAND = struct.Struct(">Bi")
FREQUENCY, SAMPLE_RATE, MANUAL_GAIN, GAIN, PPM = range(1, 6)
