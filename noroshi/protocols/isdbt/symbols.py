"""OFDM symbols off the tape, and how far our clocks are from theirs."""

from dataclasses import dataclass

import numpy as np

from noroshi.protocols.isdbt.carriers import by_symbol, carriers_of
from noroshi.protocols.isdbt.numerics import TINY, Array, power
from noroshi.protocols.isdbt.parameters import Layout
from noroshi.protocols.isdbt.resampling import Tape

# Pilots that agree less than this with those four symbols earlier are not being received.
COHERENT = 0.2


@dataclass
class Lock:
    """Where the next symbol's FFT window is. Positions and `cycles` are in the tape's samples."""

    layout: Layout
    position: float
    step: float  # tape samples to one of ours
    cycles: float  # the carrier's offset
    phase: float = 0

    def end_of(self, symbols: int) -> float:
        return self.position + symbols * self.layout.symbol_size * self.step

    def bins(self, tape: Tape, symbols: int) -> Array:
        layout = self.layout
        starts = self.position + np.arange(symbols) * (layout.symbol_size * self.step)
        return np.fft.fft(tape.read(starts, layout.fft_size, self.step, self.cycles, self.phase))

    def spectra(self, tape: Tape, symbols: int) -> Array:
        """The segment's carriers, with a delay of zero at the middle of the guard interval."""
        offsets = carriers_of(self.layout).offsets
        ramp = np.exp(1j * np.pi * offsets / self.layout.guard).astype(np.complex64)
        result: Array = np.take(self.bins(tape, symbols), offsets, axis=1) * ramp
        return result

    def agrees_with(self, other: "Lock") -> bool:
        """Whether both are on the same symbols of the same signal."""
        layout, period = self.layout, self.end_of(4) - self.position
        apart = abs((other.position - self.position + period / 2) % period - period / 2) / self.step
        carriers = abs(other.cycles - self.cycles) * self.step * layout.fft_size
        return other.layout == layout and apart < layout.guard_size / 2 and carriers < 0.05

    def advance(self, symbols: int) -> None:
        end = self.end_of(symbols)
        self.phase = (self.phase + self.cycles * (end - self.position)) % 1
        self.position = end


@dataclass(frozen=True)
class Drift:
    coherence: float
    cycles: float  # a sample of ours
    clock: float  # by what fraction the step is too short


def drift_of(spectra: Array, layout: Layout) -> Drift:
    """From how the pilots turn in four symbols. The first symbol has the pattern of number 0."""
    pilots = spectra[:, ::3] * by_symbol(carriers_of(layout).is_pilot[:, ::3], len(spectra))
    energies = (power(pilots[4:]).sum(axis=0) + power(pilots[:-4]).sum(axis=0)) / 2
    # A spur turns at its own speed, so a pilot that is far too strong counts for little.
    weights = np.minimum(1, 4 * float(np.median(energies)) / (energies + TINY)) ** 2
    turns = (pilots[4:] * pilots[:-4].conj()).sum(axis=0) * weights
    (lower, upper), energy = turns.reshape(2, -1).sum(axis=1), float(energies @ weights)
    a_radian = 1 / (2 * np.pi * 4 * layout.symbol_size)
    slope = np.angle(complex(upper) * complex(lower).conjugate()) / (layout.carriers / 2)
    return Drift(
        float(abs(lower + upper)) / (energy + TINY),
        float(np.angle(lower + upper)) * a_radian,
        float(-slope * layout.fft_size * a_radian),
    )
