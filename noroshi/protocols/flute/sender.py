"""A file as ALC packets.

Each file has an FDT instance of its own, so that files can be interleaved, repeated and withdrawn
freely. Source symbols go first: on a clean channel the file is whole before any repair is sent.
"""

import gzip
import hashlib
import itertools
import random
from dataclasses import dataclass
from datetime import datetime
from urllib.parse import quote

from noroshi.protocols.fec import ldpc
from noroshi.protocols.flute.alc import AlcPacket, write_alc
from noroshi.protocols.flute.fdt import FileEntry, write_fdt
from noroshi.protocols.flute.layout import LDPC, NO_CODE, Layout

_MAX_BLOCK_SYMBOLS = 1024
_MIN_REPAIR_SYMBOLS = 4
_SYMBOLS_BETWEEN_FDTS = 64


@dataclass(frozen=True)
class File:
    name: str
    content: bytes
    content_type: str = "application/octet-stream"


@dataclass(frozen=True)
class Coding:
    tsi: int = 1
    fec: str = "ldpc"
    repair_percent: int = 30
    symbol_bytes: int = 1024
    gzip: bool = True


@dataclass(frozen=True)
class Transmission:
    """One pass of a file. The first `essential` packets are enough when none is lost."""

    packets: tuple[bytes, ...]
    essential: int


def transmission(file: File, number: int, expires_at: datetime, coding: Coding) -> Transmission:
    """`number` counts the session's files from 1, and gives the TOI and the FDT instance ID."""
    toi = (number - 1) % (2**32 - 1) + 1
    data, encoding = file.content, ""
    if coding.gzip and len(packed := gzip.compress(data, mtime=0)) < len(data):
        data, encoding = packed, "gzip"
    layout = _layout(len(data), coding)
    md5 = hashlib.md5(file.content, usedforsecurity=False).digest()
    location = "file:///" + quote(file.name, safe="", errors="surrogateescape")
    entry = FileEntry(toi, location, len(file.content), file.content_type, encoding, md5, layout)
    fdt = _fdt_packets(write_fdt(entry, expires_at), number % 2**20, coding)

    def packets(symbols: list[tuple[int, int, bytes]]) -> list[bytes]:
        made = []
        for at in range(0, max(1, len(symbols)), _SYMBOLS_BETWEEN_FDTS):
            made += fdt
            for block, esi, symbol in symbols[at : at + _SYMBOLS_BETWEEN_FDTS]:
                packet = AlcPacket(coding.tsi, toi, layout.fec, block, esi, symbol, layout)
                made.append(write_alc(packet))
        return made

    sources, repairs = _symbols(data, layout)
    essential = packets(sources)
    spare = packets(repairs) + fdt if repairs else fdt
    return Transmission((*essential, *spare), len(essential))


def _layout(length: int, coding: Coding) -> Layout:
    size = max(1, min(coding.symbol_bytes, length))
    plain = Layout(NO_CODE, length, size, _MAX_BLOCK_SYMBOLS)
    if coding.fec == "none" or plain.symbols < 2:
        return plain
    k = plain.k(0)
    repairs = max(_MIN_REPAIR_SYMBOLS, k * coding.repair_percent // 100)
    # More ones a column decode better, while they stay well short of filling it. An even
    # number would make the last repair symbol all zeros.
    n1 = 7 if repairs >= 14 else 5 if repairs >= 9 else 3
    return Layout(LDPC, length, size, k, k + repairs, n1, seed=1)


def _symbols(
    data: bytes, layout: Layout
) -> tuple[list[tuple[int, int, bytes]], list[tuple[int, int, bytes]]]:
    """The source and the repair symbols, each as (block, number, bytes) in sending order."""
    size = layout.symbol_bytes
    pieces = (data[at : at + size] for at in range(0, len(data), size))
    sources, repairs = [], []
    for block in range(layout.blocks):
        own = list(itertools.islice(pieces, layout.k(block)))
        sources += [(block, esi, symbol) for esi, symbol in enumerate(own)]
        if layout.n(block) > len(own):
            padded = [symbol.ljust(size, b"\0") for symbol in own]
            made = ldpc.repair_symbols(layout.ldpc_code(block), padded)
            repairs += [(block, esi, symbol) for esi, symbol in enumerate(made, len(own))]
    if layout.fec == LDPC:
        sources.sort(key=lambda symbol: symbol[1])  # a burst of loss is shared among the blocks
    random.Random(0).shuffle(repairs)  # neighbours on the staircase say nearly the same
    return sources or [(0, 0, b"")], repairs


def _fdt_packets(fdt: bytes, instance: int, coding: Coding) -> list[bytes]:
    layout = Layout(NO_CODE, len(fdt), coding.symbol_bytes, _MAX_BLOCK_SYMBOLS)
    return [
        write_alc(AlcPacket(coding.tsi, 0, NO_CODE, block, esi, symbol, layout, instance))
        for block, esi, symbol in _symbols(fdt, layout)[0]
    ]
