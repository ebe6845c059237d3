"""What the air and a cheap dongle do to the modulator's signal."""

from dataclasses import dataclass

import numpy as np

from noroshi.protocols.isdbt import modulator
from noroshi.protocols.isdbt.numerics import Array
from noroshi.protocols.isdbt.parameters import DONGLE_RATE, SEGMENT_HZ, check_sample_rate
from noroshi.protocols.isdbt.resampling import Resampler, filter_bank

# The signal and the noise together, as a share of full scale.
LEVEL = 0.25


@dataclass(frozen=True)
class Impairments:
    cn_db: float | None = None  # within the segment, echo included
    offset_hz: float = 0
    clock_ppm: float = 0
    echo_us: float = 0
    echo_db: float | None = None
    doppler_hz: float = 0  # of the echo
    dc: complex = 0


def white_noise(dice: np.random.Generator, count: int, total: float) -> Array:
    noise: Array = dice.standard_normal(2 * count, np.float32) * np.float32(np.sqrt(total / 2))
    return noise.view(np.complex64)


def _rotor(count: int, cycles: float, phase: float) -> Array:
    angles = (2 * np.pi * ((phase + cycles * np.arange(count)) % 1)).astype(np.float32)
    result: Array = np.cos(angles) + 1j * np.sin(angles)
    return result


class Air:
    """`impairments` may be replaced between calls, to make them drift. The echo's delay may not."""

    def __init__(self, impairments: Impairments, rate: float = DONGLE_RATE, seed: int = 0) -> None:
        check_sample_rate(rate)
        self.impairments, self._rate = impairments, rate
        stop_hz = min(rate, modulator.RATE) - modulator.EDGE_HZ
        self._resampler = Resampler(filter_bank(modulator.RATE, modulator.EDGE_HZ, stop_hz), 1)
        self._delayed = np.zeros(round(impairments.echo_us * 1e-6 * rate), np.complex64)
        self._dice, self._echo_phase, self._phase = np.random.default_rng(seed), 0.0, 0.0

    def feed(self, sent: Array) -> Array:
        now, rate = self.impairments, self._rate
        self._resampler.step = modulator.RATE / (rate * (1 + now.clock_ppm * 1e-6))
        samples = self._resampler.feed(sent)
        count = len(samples)
        if now.echo_db is not None:
            held, gain = np.concatenate([self._delayed, samples]), 10 ** (now.echo_db / 20)
            echo = held[:count] * _rotor(count, now.doppler_hz / rate, self._echo_phase)
            self._echo_phase = (self._echo_phase + count * now.doppler_hz / rate) % 1
            samples, self._delayed = (samples + gain * echo) / (1 + gain**2) ** 0.5, held[count:]
        if now.offset_hz:
            samples = samples * _rotor(count, now.offset_hz / rate, self._phase)
            self._phase = (self._phase + count * now.offset_hz / rate) % 1
        noise = 0 if now.cn_db is None else 10 ** (-now.cn_db / 10) * rate / SEGMENT_HZ
        if noise:
            samples = samples + white_noise(self._dice, count, noise)
        scale = LEVEL / (2 * modulator.EDGE_HZ / SEGMENT_HZ + noise) ** 0.5
        result: Array = samples * scale + now.dc
        return result
