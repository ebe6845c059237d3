"""A transport stream over RTP (RFC 2250, SMPTE 2022-2)."""

import struct

from noroshi.protocols.ts.packets import SYNC

_MP2T = 33


def write_rtp(packets: bytes, sequence: int, elapsed_s: float, source: int) -> bytes:
    stamp = round(elapsed_s * 90_000) % 2**32
    return struct.pack(">BBHII", 0x80, _MP2T, sequence % 2**16, stamp, source) + packets


def without_rtp(datagram: bytes) -> bytes:
    """The transport stream in a UDP datagram, which may or may not have an RTP header."""
    if len(datagram) < 12 or datagram[0] >> 6 != 2 or datagram[1] & 0x7F != _MP2T:
        return datagram
    start = 12 + 4 * (datagram[0] & 0x0F)
    if datagram[0] & 0x10:
        start += 4 + 4 * int.from_bytes(datagram[start + 2 : start + 4])
    padding = datagram[-1] if datagram[0] & 0x20 else 0
    payload = datagram[start : len(datagram) - padding]
    return payload if payload[:1] == bytes([SYNC]) else datagram
