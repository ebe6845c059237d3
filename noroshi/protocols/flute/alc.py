"""One ALC packet: the LCT header, its extensions, the FEC Payload ID and a symbol."""

import struct
from collections.abc import Iterator
from dataclasses import dataclass

from noroshi.protocols.errors import BadInput
from noroshi.protocols.flute.layout import Layout, read_fti, symbol_bits, write_fti

_EXT_FTI, _EXT_FDT, _EXT_CENC = 64, 192, 193
_ENCODINGS = {0: "", 1: "zlib", 2: "deflate", 3: "gzip"}


@dataclass(frozen=True)
class AlcPacket:
    tsi: int
    toi: int
    fec: int
    block: int
    esi: int
    symbol: bytes
    layout: Layout | None = None
    fdt_instance: int | None = None
    encoding: str = ""


def write_alc(packet: AlcPacket) -> bytes:
    """FLUTE version 1, with a 32-bit TSI and TOI.

    The close-object flag is never set: a carousel does not know its last pass, and some
    receivers give up an unfinished object when they see it.
    """
    extensions = b""
    if packet.fdt_instance is not None:
        extensions += (_EXT_FDT << 24 | 1 << 20 | packet.fdt_instance).to_bytes(4)
    if packet.layout:
        body = write_fti(packet.layout)
        extensions += bytes([_EXT_FTI, (2 + len(body)) // 4]) + body
    words = 4 + len(extensions) // 4
    header = struct.pack(">BBBBIII", 0x10, 0xA0, words, packet.fec, 0, packet.tsi, packet.toi)
    payload_id = packet.block << symbol_bits(packet.fec) | packet.esi
    return header + extensions + payload_id.to_bytes(4) + packet.symbol


def read_alc(data: bytes) -> AlcPacket | None:
    """None for a packet that is only a header, such as the one that closes a session."""
    if len(data) < 8 or data[0] >> 4 != 1:
        raise BadInput("UDP datagram that is not FLUTE")
    flags, end, fec = data[1], 4 * data[2], data[3]
    half = 2 * (flags >> 4 & 1)
    tsi_at = 8 + 4 * (data[0] >> 2 & 3)
    toi_at = tsi_at + 4 * (flags >> 7) + half
    toi_end = toi_at + 4 * (flags >> 5 & 3) + half
    extensions_at = toi_end + 4 * (flags & 0x0C).bit_count()  # version 1's two optional times
    if not extensions_at <= end <= len(data):
        raise BadInput("LCT header of a wrong length")
    if len(data) == end:
        return None
    if len(data) < end + 4:
        raise BadInput("ALC packet cut short")
    block, esi = divmod(int.from_bytes(data[end : end + 4]), 1 << symbol_bits(fec))
    layout, instance, encoding = None, None, ""
    for kind, body in _extensions(data[extensions_at:end]):
        if kind == _EXT_FTI:
            layout = read_fti(fec, body)
        elif kind == _EXT_FDT:
            version, instance = divmod(int.from_bytes(body), 2**20)
            if version not in (1, 2):
                raise BadInput(f"FLUTE version {version} is not supported")
        elif kind == _EXT_CENC:
            encoding = _ENCODINGS.get(body[0], "unknown")
    tsi, toi = int.from_bytes(data[tsi_at:toi_at]), int.from_bytes(data[toi_at:toi_end])
    return AlcPacket(tsi, toi, fec, block, esi, data[end + 4 :], layout, instance, encoding)


def _extensions(data: bytes) -> Iterator[tuple[int, bytes]]:
    while data:
        kind = data[0]
        start, size = (1, 4) if kind >= 128 else (2, 4 * data[1])
        if not 0 < size <= len(data):
            raise BadInput("LCT extension of a wrong length")
        yield kind, data[start:size]
        data = data[size:]
