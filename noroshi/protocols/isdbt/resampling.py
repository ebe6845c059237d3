"""Shifting, filtering and a change of rate, in one pass."""

import math

import numpy as np

from noroshi.protocols.isdbt.numerics import Array, kernel

PHASES = 256


def filter_bank(rate: float, pass_hz: float, stop_hz: float) -> Array:
    """A low-pass filter with about 54 dB of rejection, for each fraction of a sample."""
    taps = 8 * math.ceil(3.2 * rate / (stop_hz - pass_hz) / 8)
    times = np.arange(taps) - (taps / 2 - 1) - (np.arange(PHASES)[:, None] + 0.5) / PHASES
    window = np.i0(5 * np.sqrt(1 - (2 * times / taps) ** 2))
    bank = np.sinc(times * (pass_hz + stop_hz) / rate) * window
    result: Array = (bank / bank.sum(axis=1, keepdims=True)).astype(np.float32)
    return result


@kernel
def _resample(
    samples: Array, bank: Array, starts: Array, width: int, step: float, cycles: float, phase: float
) -> Array:
    taps = bank.shape[1]
    real, imaginary = np.empty(len(samples), np.float32), np.empty(len(samples), np.float32)
    turn, rotor = np.exp(-2j * np.pi * cycles), np.exp(-2j * np.pi * phase)
    for at in range(len(samples)):
        mixed = samples[at] * rotor
        real[at], imaginary[at] = mixed.real, mixed.imag
        rotor *= turn
    result = np.empty((len(starts), width), np.complex64)
    for row in range(len(starts)):
        for column in range(width):
            fine = np.uint64((starts[row] + column * step) * PHASES)
            first, fraction = fine // np.uint64(PHASES), fine % np.uint64(PHASES)
            a = b = np.float32(0)
            for tap in range(taps):
                weight = bank[fraction, tap]
                a += weight * real[first + np.uint64(tap)]
                b += weight * imaginary[first + np.uint64(tap)]
            result[row, column] = complex(a, b)
    return result


class Tape:
    """The samples that are still needed. Positions count from the first that ever came."""

    def __init__(self, bank: Array) -> None:
        self._bank, self._samples = bank, np.zeros(0, np.complex64)
        self.start = 0

    @property
    def end(self) -> int:
        """The last position that can be read."""
        return self.start + len(self._samples) - int(self._bank.shape[1]) - 1

    def append(self, samples: Array) -> None:
        self._samples = np.concatenate([self._samples, samples], dtype=np.complex64)

    def forget_before(self, position: float) -> None:
        count = min(max(0, int(position) - self.start), len(self._samples))
        self._samples, self.start = self._samples[count:], self.start + count

    def read(
        self, starts: Array, width: int, step: float, cycles: float = 0, phase: float = 0
    ) -> Array:
        """A row for each start, shifted down by `cycles` a sample from `phase` at the first."""
        first, last = int(starts[0]), int(starts[-1] + (width - 1) * step)
        if first < self.start or last > self.end:  # the kernel checks no bounds
            raise IndexError("the tape does not hold those samples")
        held = self._samples[first - self.start : last - self.start + self._bank.shape[1] + 1]
        phase += cycles * (first - starts[0])
        return _resample(held, self._bank, starts - first, width, step, float(cycles), float(phase))


class Resampler:
    """For an unbroken stream. `step` and `cycles` may be changed between calls."""

    def __init__(self, bank: Array, step: float, cycles: float = 0) -> None:
        self.step, self.cycles = step, cycles
        self._tape, self._position, self._phase = Tape(bank), 0.0, 0.0

    def feed(self, samples: Array) -> Array:
        self._tape.append(samples)
        count = int((self._tape.end - self._position) / self.step)
        if count <= 0:
            return np.zeros(0, np.complex64)
        starts = np.array([self._position])
        result: Array = self._tape.read(starts, count, self.step, self.cycles, self._phase)[0]
        self._position += count * self.step
        self._phase = (self._phase + count * self.step * self.cycles) % 1
        self._tape.forget_before(self._position)
        return result
