"""Transport packets to the centre of a TV channel, for tests and bench work."""

import numpy as np

from noroshi.protocols.isdbt import outer_code
from noroshi.protocols.isdbt.carriers import by_symbol, carriers_of, lane_leads, time_delays
from noroshi.protocols.isdbt.numerics import Array
from noroshi.protocols.isdbt.outer_code import UNIT
from noroshi.protocols.isdbt.parameters import BASE_RATE, FRAME_SYMBOLS, PUNCTURING, Layer, Layout
from noroshi.protocols.isdbt.tmcc import write_tmcc
from noroshi.protocols.isdbt.viterbi import convolve
from noroshi.protocols.ts.packets import NULL_PACKET, PACKET_BYTES, SYNC

RATE = 2 * BASE_RATE
# Random carriers stand for the neighbouring segments, as far as a dongle hears them.
EDGE_HZ = 400_000


class Modulator:
    """Gives samples at `RATE`, with a power of 1 within the segment."""

    def __init__(self, layout: Layout, layer: Layer, *, emergency: bool = False) -> None:
        self.layout, self.layer, self.emergency = layout, layer, emergency
        self.packets = layer.packets(layout)
        self.frame_s = FRAME_SYMBOLS * layout.symbol_size / BASE_RATE
        interleave = layer.interleave(layout)
        self._waits = interleave * time_delays(layout) + -95 * interleave % FRAME_SYMBOLS
        self.delay_frames = 1 + -(-95 * interleave // FRAME_SYMBOLS)
        self._units: Array = np.zeros((self.packets, UNIT), np.uint8)
        self._past_bits = np.zeros(6, np.uint8)
        self._cells = np.zeros((self._waits.max(), layout.cells), np.complex64)
        self._frames, self._dice = 0, np.random.default_rng(0)
        for _ in range(self.delay_frames + 1):
            self._data(b"")

    def frame(self, packets: bytes) -> Array:
        """Takes up to `self.packets`, and fills the frame with null packets."""
        layout, carriers = self.layout, carriers_of(self.layout)
        segment = by_symbol(carriers.is_pilot * carriers.reference, FRAME_SYMBOLS).astype(
            np.complex64
        )
        np.put_along_axis(
            segment, by_symbol(carriers.of_cell, FRAME_SYMBOLS), self._data(packets), 1
        )
        tmcc = write_tmcc(self.layer, self._frames, emergency=self.emergency)
        self._frames += 1
        for places, bits in (carriers.tmcc, tmcc), (carriers.auxiliary, "0".ljust(len(tmcc), "1")):
            signs = np.cumprod([1 - 2 * int(bit) for bit in bits])
            segment[:, places] = np.outer(signs, carriers.reference[places])
        size, reach = 2 * layout.fft_size, int(EDGE_HZ / BASE_RATE * layout.fft_size)
        bins = np.zeros((FRAME_SYMBOLS, size), np.complex64)
        others = self._dice.integers(4, size=(FRAME_SYMBOLS, 2 * reach))
        bins[:, np.arange(-reach, reach)] = np.array([1, 1j, -1, -1j], np.complex64)[others]
        bins[:, carriers.offsets] = segment
        strength = layout.cells + (layout.carriers - layout.cells) * 16 / 9
        symbols = np.fft.ifft(bins, norm="forward") * np.float32(strength**-0.5)
        return np.concatenate([symbols[:, -2 * layout.guard_size :], symbols], axis=1).ravel()

    def _data(self, packets: bytes) -> Array:
        bits = self._coded(packets + NULL_PACKET * (self.packets - len(packets) // PACKET_BYTES))
        width, count = self.layer.bits, FRAME_SYMBOLS * self.layout.cells
        signs = [
            1 - 2 * bits[lead * width + lane :: width][:count].astype(np.float32)
            for lane, lead in enumerate(lane_leads(width))
        ]
        real, imaginary = signs[-2:]
        for level in range(1, width // 2):
            lane = width - 2 - 2 * level
            real, imaginary = (
                signs[lane] * (2**level + real),
                signs[lane + 1] * (2**level + imaginary),
            )
        cells = (real + 1j * imaginary) / np.float32(np.sqrt(2 * (2**width - 1) / 3))
        held = np.concatenate([self._cells, cells.reshape(FRAME_SYMBOLS, -1)])
        rows = len(self._cells) + np.arange(FRAME_SYMBOLS)[:, None] - self._waits
        self._cells = held[FRAME_SYMBOLS:]
        return np.take_along_axis(held, rows, 0)

    def _coded(self, packets: bytes) -> Array:
        """A frame's coded bits and a unit more, for the bit interleaver's lanes that run ahead."""
        words = outer_code.with_parity(np.frombuffer(packets, np.uint8).reshape(-1, PACKET_BYTES))
        units: Array = np.roll(words, -1, axis=1) ^ outer_code.dispersal(self.packets)
        units[:, -1] = SYNC
        both, self._units = np.concatenate([self._units, units]), units
        rows = np.arange(self.packets + 1)[:, None] + 11 - np.arange(UNIT) % 12
        bits = np.concatenate([self._past_bits, np.unpackbits(np.take_along_axis(both, rows, 0))])
        self._past_bits = bits[-8 * UNIT - 6 : -8 * UNIT]
        coded, pattern = convolve(bits), [digit == "1" for digit in PUNCTURING[self.layer.rate]]
        result: Array = coded[np.tile(pattern, len(coded) // len(pattern) + 1)[: len(coded)]]
        return result
