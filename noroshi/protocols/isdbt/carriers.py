"""Which carrier of the segment holds what."""

import functools

import numpy as np

from noroshi.protocols.isdbt.numerics import Array
from noroshi.protocols.isdbt.parameters import Layout
from noroshi.protocols.isdbt.randomisation import PLACES

TMCC = {1: [49], 2: [23, 178], 3: [101, 131, 286, 349]}
AUXILIARY = {1: [35, 79], 2: [98, 101, 118, 136], 3: [7, 89, 206, 209, 226, 244, 377, 407]}


class Carriers:
    """Tables by symbol have four rows, since the scattered pilots repeat every four symbols."""

    def __init__(self, layout: Layout) -> None:
        count, mode = layout.carriers, layout.mode
        numbers = np.arange(count)
        self.offsets = numbers - count // 2
        self.tmcc, self.auxiliary = TMCC[mode], AUXILIARY[mode]
        self.continual = np.array(self.tmcc + self.auxiliary)
        sequence = [1] * 11
        while len(sequence) < 7 * count:
            sequence.append(sequence[-9] ^ sequence[-11])
        self.reference = ((1 - 2 * np.array(sequence[6 * count :])) * 4 / 3).astype(np.float32)
        self.is_pilot = numbers % 12 == 3 * np.arange(4)[:, None]
        free = ~self.is_pilot & ~np.isin(numbers, self.continual)
        places = list(map(int, PLACES[mode].split()))
        self.of_cell = np.array([numbers[row][places] for row in free])


@functools.cache
def carriers_of(layout: Layout) -> Carriers:
    return Carriers(layout)


def by_symbol(table: Array, symbols: int) -> Array:
    return np.tile(table, (symbols // 4, 1))


def time_delays(layout: Layout) -> Array:
    """Each cell's delay at the transmitter, in units of the interleave length."""
    return 5 * np.arange(layout.cells) % 96


def lane_leads(bits: int) -> Array:
    """By how many cells each bit of a cell runs ahead of the last."""
    return 120 - 120 * np.arange(bits) // (bits - 1)
