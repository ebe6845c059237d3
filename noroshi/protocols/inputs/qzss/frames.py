"""L1S frames out of a GNSS receiver's NMEA or UBX, whatever else is on the line."""

import functools
import operator
import re

# Turns on QZSS, its L1C/A and L1S signals, and RXM-SFRBX on the UART and USB, in RAM.
_VALSET_KEYS = (0x10310024, 0x10310012, 0x10310014, 0x20910232, 0x20910234)
_START = re.compile(rb"\$QZQSM,|\xb5\x62\x02\x13")
_SENTENCE = re.compile(rb"\$(QZQSM,[0-9]{1,3},([0-9A-Fa-f]{63}))\*([0-9A-Fa-f]{2})")
_LONGEST = 80
_DCR, _DCX = 43, 44


def _fletcher(data: bytes) -> bytes:
    a = b = 0
    for byte in data:
        a = (a + byte) % 256
        b = (b + a) % 256
    return bytes([a, b])


def ubx(kind: bytes, payload: bytes) -> bytes:
    body = kind + len(payload).to_bytes(2, "little") + payload
    return b"\xb5\x62" + body + _fletcher(body)


# For u-blox M9, M10 and F9, then for the M8, which needs its L1S signal turned on beforehand.
UBLOX_SETUP = ubx(
    b"\x06\x8a",
    b"\x00\x01\x00\x00" + b"".join(key.to_bytes(4, "little") + b"\x01" for key in _VALSET_KEYS),
) + ubx(b"\x06\x01", b"\x02\x13\x01")


def bits(frame: int, offset: int, count: int) -> int:
    """A frame is a number of 250 bits, and offsets count from its top."""
    return frame >> (250 - offset - count) & ((1 << count) - 1)


def crc_holds(frame: int) -> bool:
    for place in range(249, 23, -1):
        if frame >> place & 1:
            frame ^= 0x1864CFB << (place - 24)
    return frame == 0


def content(frame: int) -> int:
    """What is the same in every copy: no preamble, satellite mask, reserved bits or CRC."""
    return bits(frame, 24, 196) if is_dcx(frame) else bits(frame, 8, 212)


def is_dcx(frame: int) -> bool:
    return bits(frame, 8, 6) == _DCX


def is_disaster_frame(frame: int) -> bool:
    return bits(frame, 8, 6) in (_DCR, _DCX) and crc_holds(frame)


class Deframer:
    """Holds at most one unfinished message. A damaged one costs only itself."""

    def __init__(self) -> None:
        self._held = b""

    def feed(self, data: bytes) -> list[int]:
        stream, at = self._held + data, 0
        frames: list[int] = []
        while start := _START.search(stream, at):
            piece = stream[start.start() : start.start() + _LONGEST]
            size, frame = _nmea(piece) if piece[:1] == b"$" else _sfrbx(piece)
            if size == 0 and _may_go_on(piece):
                self._held = piece
                return frames
            if frame is not None and is_disaster_frame(frame):
                frames.append(frame)
            at = start.start() + (size or 1)
        self._held = stream[max(at, len(stream) - 6) :]
        return frames


def _may_go_on(piece: bytes) -> bool:
    if piece[:1] == b"$":
        return len(piece) < _LONGEST and not _START.search(piece, 1)
    # In UBX, what looks like the next start may be this message's own data.
    return len(piece) < 8 + int.from_bytes(piece[4:6], "little") <= _LONGEST


def _nmea(piece: bytes) -> tuple[int, int | None]:
    found = _SENTENCE.match(piece)
    if not found or functools.reduce(operator.xor, found[1]) != int(found[3], 16):
        return 0, None
    return found.end(), int(found[2], 16) >> 2


def _sfrbx(piece: bytes) -> tuple[int, int | None]:
    end = 6 + int.from_bytes(piece[4:6], "little")
    if len(piece) < end + 2 or _fletcher(piece[2:end]) != piece[end : end + 2]:
        return 0, None
    payload = piece[6:end]
    # QZSS's other signals have ten words.
    if len(payload) not in (40, 44) or payload[0] != 5:
        return end + 2, None
    words = b"".join(payload[at : at + 4][::-1] for at in range(8, 40, 4))
    frame = int.from_bytes(words) >> 6
    return end + 2, frame if payload[2] == 1 or crc_holds(frame) else None
