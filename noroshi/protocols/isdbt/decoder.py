"""Equalised cells to transport packets."""

import numpy as np

from noroshi.protocols.isdbt import outer_code
from noroshi.protocols.isdbt.carriers import lane_leads, time_delays
from noroshi.protocols.isdbt.numerics import Array, kernel
from noroshi.protocols.isdbt.outer_code import UNIT
from noroshi.protocols.isdbt.parameters import FRAME_SYMBOLS, PUNCTURING, Layer, Layout
from noroshi.protocols.isdbt.viterbi import Viterbi
from noroshi.protocols.ts.packets import PACKET_BYTES, SYNC

_BRANCHES = 12
# This many whole packets in a row show that the delay lines are full enough.
_STEADY = 16
_PLACES = np.arange(UNIT) + UNIT * (np.arange(UNIT) % _BRANCHES)


@kernel
def _deinterleave(soft: Array, ring: Array, at: int, delays: Array) -> Array:
    """Each bit of a symbol is put where it is due, `delays` ahead, and what is due is taken."""
    result, width = np.empty_like(soft), soft.shape[1]
    for symbol in range(len(soft)):
        for bit in range(width):
            place = at + bit + delays[bit]
            ring[place - len(ring) if place >= len(ring) else place] = soft[symbol, bit]
        for bit in range(width):
            result[symbol, bit] = ring[at + bit]
        at = (at + width) % len(ring)
    return result


def _soft_bits(values: Array, gains: Array, bits: int) -> Array:
    """Positive for a 0, in proportion to the confidence."""
    axes = values.view(np.float32).reshape(*values.shape, 2)
    lanes = [axes * np.float32(np.sqrt(2 * (2**bits - 1) / 3))]
    for level in range(bits // 2 - 1, 0, -1):
        lanes.append(np.abs(lanes[-1]) - 2**level * gains[..., None])
    return np.concatenate(lanes, axis=2).reshape(len(values), -1)


class Decoder:
    """Its delay lines start and end as "unknown", so packets come while they are not quite full.

    Those edges are ragged, and are trimmed: what comes out of a good signal has no holes.
    """

    def __init__(self, layout: Layout, layer: Layer, symbol: int) -> None:
        self.layer, self.symbol = layer, symbol  # the next symbol's number in its frame
        self.wrong_bits = 0
        self.ending = False  # no more signal will come
        self._cells, self._units = layout.cells, layer.packets(layout)
        self._depth = 95 * layer.interleave(layout) + 3
        waits = layer.interleave(layout) * (95 - time_delays(layout)) * layout.cells
        self._delays = ((waits[:, None] + lane_leads(layer.bits)) * layer.bits).ravel()
        self._ring, self._at = np.zeros(self._depth * len(self._delays), np.float32), 0
        pattern = [digit == "1" for digit in PUNCTURING[layer.rate]]
        self._sent = np.flatnonzero(np.resize(pattern, 16 * self._units))
        self._viterbi = Viterbi()
        self._filling = self._depth * self._units // UNIT + 2 * _BRANCHES  # in packets
        self._held: list[bytes] = []
        self._ended = False
        self._unit, begun = divmod(symbol * self._units, UNIT)
        self._bytes = np.zeros((_BRANCHES - 1) * UNIT + begun, np.uint8)

    def feed(self, values: Array, gains: Array) -> bytes:
        soft = _soft_bits(values, gains, self.layer.bits)
        due = _deinterleave(soft, self._ring, self._at, self._delays)
        self._at = (self._at + soft.size) % len(self._ring)
        self.symbol = (self.symbol + len(values)) % FRAME_SYMBOLS
        unpunctured = np.zeros((len(due), 16 * self._units), np.float32)
        unpunctured[:, self._sent] = due
        return self._packets(self._viterbi.feed(unpunctured.ravel()))

    def flush(self) -> bytes:
        """What can still be had once the signal has ended."""
        self.ending = True
        shape = self._depth // 2 + 8, self._cells
        return self.feed(np.zeros(shape, np.complex64), np.zeros(shape, np.float32))

    def _packets(self, decoded: Array) -> bytes:
        stream = np.concatenate([self._bytes, decoded])
        numbers = np.arange(len(stream) // UNIT - (_BRANCHES - 1))
        units = stream[numbers[:, None] * UNIT + _PLACES]
        units ^= outer_code.dispersal(self._units)[(self._unit + numbers) % self._units]
        self._bytes, self._unit = stream[len(numbers) * UNIT :], self._unit + len(numbers)
        words = np.roll(units, 1, axis=1)
        words[:, 0] = SYNC
        wrong = outer_code.mend(words)
        return b"".join(map(self._release, words, wrong.tolist()))

    def _release(self, word: Array, wrong_bits: int) -> bytes:
        self._filling -= 1
        if wrong_bits < 0 or self._ended:
            self._held, self._ended = [], self.ending and self._filling < 0
            return b""
        self._held.append(word[:PACKET_BYTES].tobytes())
        if self._filling > 0 and len(self._held) < _STEADY:
            return b""
        self.wrong_bits += wrong_bits
        packets, self._held, self._filling = b"".join(self._held), [], 0
        return packets
