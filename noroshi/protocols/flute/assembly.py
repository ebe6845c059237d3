"""One object being put together from its symbols."""

from noroshi.protocols.errors import BadInput
from noroshi.protocols.fec import ldpc, reed_solomon
from noroshi.protocols.flute.layout import LDPC, REED_SOLOMON, Layout

# Roughly what Python spends on holding a symbol, so that tiny ones count against the bound too.
_OVERHEAD_BYTES = 200


class Assembly:
    """Takes symbols in any order, before or after their layout is known."""

    def __init__(self) -> None:
        self.layout: Layout | None = None
        self.held_bytes = 0
        self._symbols: dict[int, dict[int, bytes]] = {}
        self._solvers: dict[int, ldpc.Solver] = {}
        self._blocks: dict[int, bytes] = {}

    def learn(self, layout: Layout) -> None:
        early, self._symbols, self.held_bytes = self._symbols, {}, 0
        self.layout = layout
        for block, symbols in early.items():
            for esi, symbol in symbols.items():
                if _fits(layout, block, esi, symbol):
                    self.add(block, esi, symbol)

    def add(self, block: int, esi: int, symbol: bytes) -> None:
        if layout := self.layout:
            if not layout.blocks:
                return
            if not _fits(layout, block, esi, symbol):
                raise BadInput("symbol that does not fit its object")
            symbol = symbol.ljust(layout.symbol_bytes, b"\0")
        if block in self._blocks or esi in self._symbols.setdefault(block, {}):
            return
        self._symbols[block][esi] = symbol
        self.held_bytes += len(symbol) + _OVERHEAD_BYTES
        if layout and (sources := self._decode(layout, block, esi)):
            self._blocks[block] = b"".join(sources)
            self.held_bytes -= (len(self._symbols.pop(block)) - len(sources)) * len(symbol)
            self._solvers.pop(block, None)

    def whole(self) -> bytes | None:
        if self.layout is None or len(self._blocks) < self.layout.blocks:
            return None
        data = b"".join(self._blocks[block] for block in range(self.layout.blocks))
        return data[: self.layout.transfer_bytes]

    def _decode(self, layout: Layout, block: int, newest: int) -> list[bytes] | None:
        symbols, k = self._symbols[block], layout.k(block)
        if len(symbols) < k:
            return None
        if all(esi in symbols for esi in range(k)):
            return [symbols[esi] for esi in range(k)]
        if layout.fec == REED_SOLOMON:
            return reed_solomon.recover_sources(k, symbols)
        assert layout.fec == LDPC
        if block in self._solvers:
            self._solvers[block].add(newest, symbols[newest])
        else:
            self._solvers[block] = ldpc.Solver(layout.ldpc_code(block), symbols)
        return self._solvers[block].sources()


def _fits(layout: Layout, block: int, esi: int, symbol: bytes) -> bool:
    if block >= layout.blocks or esi >= layout.n(block):
        return False
    if block == layout.blocks - 1 and esi == layout.k(block) - 1:
        last_bytes = layout.transfer_bytes - (layout.symbols - 1) * layout.symbol_bytes
        return last_bytes <= len(symbol) <= layout.symbol_bytes
    return len(symbol) == layout.symbol_bytes
