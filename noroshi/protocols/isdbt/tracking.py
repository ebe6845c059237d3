"""Follows a signal block by block, and equalises it."""

from dataclasses import dataclass

import numpy as np

from noroshi.protocols.isdbt.carriers import by_symbol, carriers_of
from noroshi.protocols.isdbt.channel import EDGE, MAX_NOISE_SHARE, ChannelEstimator, noise_in
from noroshi.protocols.isdbt.numerics import TINY, Array, power
from noroshi.protocols.isdbt.resampling import Tape
from noroshi.protocols.isdbt.symbols import COHERENT, Lock, drift_of

# Timing is corrected through the rate, never by a jump, so that pilots can be interpolated.
MAX_SLEW = 20e-6
_CARRIER_GAIN, _CLOCK_GAIN, _TIMING_GAIN = 0.3, 0.1, 0.05


@dataclass(frozen=True)
class Block:
    """For each symbol and cell: the value times the gain, and the gain, both over the noise."""

    values: Array
    gains: Array
    tmcc: Array  # a soft bit a symbol
    coherent: bool
    signal: float
    noise: float


class Tracker:
    def __init__(self, lock: Lock) -> None:
        self.lock, layout = lock, lock.layout
        self.symbols = 256 >> layout.mode  # about 36 ms
        self.steady_step, self._slew = lock.step, 0.0
        self._carriers, self._channel = carriers_of(layout), ChannelEstimator(layout)
        rows = np.arange(self.symbols)[:, None] * layout.carriers
        self._cells = by_symbol(self._carriers.of_cell, self.symbols) + rows
        self._earlier = np.zeros((2 * EDGE, layout.carriers), np.complex64)
        self._excess = np.zeros(layout.carriers, np.float32)

    def next(self, tape: Tape) -> Block:
        spectra = np.concatenate([self._earlier, self.lock.spectra(tape, self.symbols)])
        self._earlier = spectra[-2 * EDGE :]
        self.lock.advance(self.symbols)
        channel, heard = self._channel.estimate(spectra), spectra[EDGE:-EDGE]
        coherent = self._steer(spectra[2 * EDGE - 4 :])
        values, gains, levels = heard * channel.conj(), power(channel), power(heard).mean(axis=0)
        noise, total = noise_in(values, gains, self.lock.layout), float(levels.mean())
        coherent = coherent and noise < MAX_NOISE_SHARE * total
        noise = max(noise if coherent else total, 1e-4 * total, TINY)
        # A carrier with far more power than the channel explains has a spur on it.
        self._excess += 0.2 * (levels - 1.5 * gains.mean(axis=0) - 1.5 * noise - self._excess)
        weights = 1 / (noise + np.maximum(self._excess, 0))
        marks = spectra[EDGE - 1 : -EDGE, self._carriers.tmcc]
        return Block(
            (values * weights).take(self._cells),
            (gains * weights).take(self._cells),
            ((marks[1:] * marks[:-1].conj()).real * weights[self._carriers.tmcc]).sum(axis=1),
            coherent,
            max(total - noise, 0),
            noise,
        )

    def _steer(self, spectra: Array) -> bool:
        lock, drift = self.lock, drift_of(spectra, self.lock.layout)
        if drift.coherence < COHERENT:
            lock.step, self._slew = self.steady_step, 0
            return False
        lock.cycles += _CARRIER_GAIN * drift.cycles / lock.step
        # A slip looks like a huge drift for one block.
        error = min(max(drift.clock + self._slew, -MAX_SLEW), MAX_SLEW)
        self.steady_step *= 1 + _CLOCK_GAIN * error
        wanted = (
            _TIMING_GAIN * self._channel.timing_error() / (self.symbols * lock.layout.symbol_size)
        )
        self._slew = min(max(wanted, -MAX_SLEW), MAX_SLEW)
        lock.step = self.steady_step * (1 + self._slew)
        return True
