"""How an object is cut into blocks and symbols: its FEC Object Transmission Information."""

import struct
from dataclasses import dataclass

from noroshi.protocols.errors import BadInput
from noroshi.protocols.fec import ldpc

NO_CODE, LDPC, REED_SOLOMON = 0, 3, 5

# How many of the FEC Payload ID's 32 bits number the symbol; the rest number the block.
_SYMBOL_BITS = {NO_CODE: 16, LDPC: 20, REED_SOLOMON: 8}
# These bound the time and memory that solving one LDPC block can take.
MAX_LDPC_SOURCES = 4096
MAX_LDPC_SYMBOLS = 12_288
MAX_LDPC_BYTES = 16 * 2**20


def symbol_bits(fec: int) -> int:
    if fec not in _SYMBOL_BITS:
        name = " (RaptorQ)" if fec == 6 else ""
        raise BadInput(f"FEC Encoding ID {fec}{name} is not supported")
    return _SYMBOL_BITS[fec]


@dataclass(frozen=True)
class Layout:
    fec: int
    transfer_bytes: int
    symbol_bytes: int
    max_k: int
    max_n: int = 0
    n1: int = 0
    seed: int = 0

    def __post_init__(self) -> None:
        bits = symbol_bits(self.fec)
        if not 0 < self.symbol_bytes < 2**16 or self.max_k < 1:
            raise BadInput("FEC parameters with an impossible symbol or block length")
        if self.blocks > 2 ** (32 - bits) or (self.blocks and self.k(0) > 2**bits):
            raise BadInput("FEC parameters that cannot number the object's symbols")
        if self.fec != NO_CODE and self.max_n < self.max_k:
            raise BadInput("FEC parameters with fewer symbols than sources")
        if self.fec == REED_SOLOMON and self.max_n > 255:
            raise BadInput("Reed-Solomon block of more than 255 symbols")
        if self.fec == LDPC and self.blocks:
            if not 0 < self.seed < 2**31 - 1:
                raise BadInput("LDPC seed out of range")
            if (
                self.k(0) > MAX_LDPC_SOURCES
                or self.n(0) > MAX_LDPC_SYMBOLS
                or self.n(0) * self.symbol_bytes > MAX_LDPC_BYTES
            ):
                raise BadInput("LDPC block larger than the limit")

    @property
    def symbols(self) -> int:
        return -(-self.transfer_bytes // self.symbol_bytes)

    @property
    def blocks(self) -> int:
        return -(-self.symbols // self.max_k)

    def k(self, block: int) -> int:
        """RFC 5052 section 9.1: blocks differ by at most one symbol, and the larger come first."""
        small, larger = divmod(self.symbols, self.blocks)
        return small + (block < larger)

    def n(self, block: int) -> int:
        """One more than the highest symbol number that is of use in a block."""
        k = self.k(block)
        if self.fec == REED_SOLOMON:
            return self.max_n  # flute-alc sends as many repair symbols for a short block
        if self.fec == LDPC and (n := k * self.max_n // self.max_k) - k >= self.n1:
            return n
        return k

    def ldpc_code(self, block: int) -> ldpc.Code:
        return ldpc.Code(self.k(block), self.n(block), self.n1, self.seed)


def write_fti(layout: Layout) -> bytes:
    """The body of EXT_FTI, for the two schemes that we send."""
    head = layout.transfer_bytes.to_bytes(6)
    if layout.fec == NO_CODE:
        return head + struct.pack(">HHI", 0, layout.symbol_bytes, layout.max_k)
    sizes = (layout.max_k << 20 | layout.max_n).to_bytes(5)
    return head + layout.symbol_bytes.to_bytes(2) + _n1_and_g(layout) + sizes + _seed(layout)


def read_fti(fec: int, body: bytes) -> Layout:
    length = int.from_bytes(body[:6])
    if fec == NO_CODE and len(body) == 14:
        return Layout(fec, length, *struct.unpack_from(">HI", body, 8))
    if fec == REED_SOLOMON and len(body) == 10:
        return Layout(fec, length, *struct.unpack_from(">HBB", body, 6))
    if fec == LDPC and len(body) == 18:
        max_k, max_n = divmod(int.from_bytes(body[9:14]), 2**20)
        n1, seed = read_ldpc_info(body[14:] + body[8:9])
        return Layout(fec, length, int.from_bytes(body[6:8]), max_k, max_n, n1, seed)
    raise BadInput("EXT_FTI of a wrong length")


def write_ldpc_info(layout: Layout) -> bytes:
    """The FDT's Scheme-Specific-Info."""
    return _seed(layout) + _n1_and_g(layout)


def read_ldpc_info(info: bytes) -> tuple[int, int]:
    """N1 and the seed."""
    if len(info) != 5 or info[4] & 0x1F != 1:
        raise BadInput("LDPC parameters that do not say one symbol a packet")
    return (info[4] >> 5) + 3, int.from_bytes(info[:4])


def _n1_and_g(layout: Layout) -> bytes:
    return bytes([(layout.n1 - 3) << 5 | 1])


def _seed(layout: Layout) -> bytes:
    return layout.seed.to_bytes(4)
