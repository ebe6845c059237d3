"""Finds the frame in a run of symbols, and keeps the right decoder on it."""

from collections import deque

import numpy as np

from noroshi.protocols.isdbt.decoder import Decoder
from noroshi.protocols.isdbt.parameters import FRAME_SYMBOLS, Layout
from noroshi.protocols.isdbt.tmcc import Tmcc, find_tmcc
from noroshi.protocols.isdbt.tracking import Block

KEPT_FRAMES = 4


class Framer:
    """Symbols wait until TMCC has been read, so that finding it costs no packet."""

    def __init__(self, layout: Layout, block_symbols: int) -> None:
        self.tmcc: Tmcc | None = None
        self.decoder: Decoder | None = None
        self._layout, self._unchecked = layout, 0
        self._blocks: deque[Block] = deque(maxlen=KEPT_FRAMES * FRAME_SYMBOLS // block_symbols + 1)

    def feed(self, block: Block) -> bytes:
        self._blocks.append(block)
        self._unchecked += len(block.tmcc)
        packets = self.decoder.feed(block.values, block.gains) if self.decoder else b""
        if self.tmcc and self._unchecked < FRAME_SYMBOLS:
            return packets
        self._unchecked = 0
        found = find_tmcc(np.concatenate([one.tmcc for one in self._blocks]))
        if found is None:
            return packets
        symbol, self.tmcc = found
        old, layer = self.decoder, self.tmcc.layer
        if layer is None:
            self.decoder = None
        elif old is None or (old.layer, old.symbol) != (layer, symbol):
            # After a slip or a change of coding, what was decoded before must not come again.
            waiting = [] if old else list(self._blocks)
            first = (symbol - len(waiting) * len(block.tmcc)) % FRAME_SYMBOLS
            self.decoder = Decoder(self._layout, layer, first)
            packets += b"".join(self.decoder.feed(one.values, one.gains) for one in waiting)
        return packets
