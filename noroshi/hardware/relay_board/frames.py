"""The board's Modbus RTU frames."""

RELAYS = 8
READ_COILS, READ_INPUTS, WRITE_COIL = 0x01, 0x02, 0x05
REFUSED = 0x80
ON, OFF = 0xFF00, 0x0000
# Writing a count of tenths of a second to this address plus the relay's makes a pulse.
PULSE_BASE = 0x0200
MAX_PULSE_TENTHS = 0x7FFF


def with_crc(frame: bytes) -> bytes:
    crc = 0xFFFF
    for byte in frame:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ 0xA001 * (crc & 1)
    return frame + crc.to_bytes(2, "little")


def crc_holds(frame: bytes) -> bool:
    return len(frame) > 2 and with_crc(frame[:-2]) == frame
