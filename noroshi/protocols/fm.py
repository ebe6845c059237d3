"""Broadcast FM, in mono. It needs the `sdr` extra."""

import numpy as np

from noroshi.protocols.isdbt.numerics import Array, kernel
from noroshi.protocols.isdbt.parameters import DONGLE_RATE
from noroshi.protocols.isdbt.resampling import Resampler, filter_bank

AUDIO_RATE = 32_000
# The dongle is tuned this far below the station, to keep its DC offset out of the way.
TUNED_BELOW_HZ = 250_000
DEVIATION_HZ, EMPHASIS_S = 75_000, 50e-6

_RATE = 256_000
_HEADROOM = 0.8


@kernel
def _smooth(values: Array, state: float, share: float) -> Array:
    result = np.empty_like(values)
    for at in range(len(values)):
        state += share * (values[at] - state)
        result[at] = state
    return result


class _LowPass:
    def __init__(self, seconds: float) -> None:
        self._share, self._state = float(1 - np.exp(-1 / (seconds * _RATE))), 0.0

    def feed(self, values: Array) -> Array:
        result = _smooth(values, self._state, self._share)
        self._state = float(result[-1]) if len(result) else self._state
        return result


class FmDemodulator:
    def __init__(self) -> None:
        bank = filter_bank(DONGLE_RATE, 100_000, 150_000)
        self._channel = Resampler(bank, DONGLE_RATE / _RATE, TUNED_BELOW_HZ / DONGLE_RATE)
        # The stereo pilot, at 19 kHz, is stopped.
        self._audio = Resampler(filter_bank(_RATE, 14_000, 18_000), _RATE / AUDIO_RATE)
        self._emphasis, self._mistuning = _LowPass(EMPHASIS_S), _LowPass(0.02)
        self._last = np.zeros(1, np.complex64)

    def feed(self, samples: Array) -> bytes:
        """Gives signed 16-bit samples, little-endian."""
        channel = np.concatenate([self._last, self._channel.feed(samples)])
        self._last = channel[-1:]
        swing = np.angle(channel[1:] * channel[:-1].conj()) * (_RATE / (2 * np.pi * DEVIATION_HZ))
        sound = self._audio.feed(self._emphasis.feed(swing - self._mistuning.feed(swing))).real
        return bytes((np.clip(_HEADROOM * sound, -1, 1) * 32767).astype("<i2").tobytes())
