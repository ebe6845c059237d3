"""The channel at every cell, from the scattered pilots.

Over time it is a cubic interpolation. Over frequency it is a Wiener filter for the echoes that
are really there, so a plain channel costs almost no sensitivity and a long echo is still followed.
"""

import functools

import numpy as np

from noroshi.protocols.isdbt.carriers import by_symbol, carriers_of
from noroshi.protocols.isdbt.numerics import TINY, Array, power
from noroshi.protocols.isdbt.parameters import Layout

# Symbols at each end of a block that serve only to interpolate.
EDGE = 8
# With more than this share of the power left as noise, the pilots are not the ones expected: a
# lock that is three carriers off finds steady ones too.
MAX_NOISE_SHARE = 0.65
_DELAYS_A_PILOT = 2.5
_MEMORY = 0.7


def _cubic(distance: float) -> float:
    x = abs(distance)
    return (x * x - 1) * (x - 2) / 2 if x < 1 else (1 - x) * (x - 2) * (x - 3) / 6


_WEIGHTS = {lag: np.float32(_cubic(lag / 4)) for lag in range(-7, 8) if abs(lag) != 4}


@functools.cache
def _paths(mode: int) -> tuple[Array, Array, Array]:
    """The delays that are tried, in samples; each one's response; and their pilots' overlaps."""
    layout = Layout(mode)
    delays = np.fft.fftfreq(int(layout.carriers / 3 * _DELAYS_A_PILOT)) * layout.fft_size / 3
    responses = np.exp(
        -2j * np.pi * np.outer(delays, carriers_of(layout).offsets) / layout.fft_size
    )
    pilots = responses[:, ::3]
    return delays, responses.astype(np.complex64), pilots.conj() @ pilots.T


def noise_in(values: Array, gains: Array, layout: Layout) -> float:
    """TMCC and AC are real numbers, so once equalised, all at right angles to them is noise."""
    continual = carriers_of(layout).continual
    across = float((values.imag[:, continual].astype(float) ** 2).sum())
    return 2 * across / (float(gains[:, continual].sum()) + TINY)


class ChannelEstimator:
    def __init__(self, layout: Layout) -> None:
        self._layout, carriers = layout, carriers_of(layout)
        self._undo = (carriers.is_pilot / carriers.reference)[:, ::3].astype(np.float32)
        window = np.hanning(layout.carriers // 3 + 2)[1:-1]
        self._window = (window / window.sum()).astype(np.float32)
        self._delays, self._responses, self._overlaps = _paths(layout.mode)
        self._profile: Array = np.zeros(0)
        self._floor = 0.0

    def estimate(self, spectra: Array) -> Array:
        """For all but the `EDGE` symbols at each end."""
        sparse, rows = spectra[:, ::3] * by_symbol(self._undo, len(spectra)), len(spectra)
        pilots = np.zeros_like(sparse[EDGE:-EDGE])
        for lag, weight in _WEIGHTS.items():
            pilots += weight * sparse[EDGE + lag : rows - EDGE + lag]
        self._learn(pilots)
        paths = self._above(1e-4)
        strengths = (self._profile[paths] - self._floor) / (1.5 * _DELAYS_A_PILOT)
        noise = max(self._floor / float((self._window**2).sum()), 1e-4 * float(strengths.sum()))
        responses = self._responses[paths]
        system = self._overlaps[np.ix_(paths, paths)] + np.diag(noise / strengths)
        filters = np.linalg.solve(system, responses[:, ::3].conj()).astype(np.complex64)
        result: Array = (pilots @ filters.T) @ responses
        return result

    def _learn(self, pilots: Array) -> None:
        echoes = np.fft.ifft(pilots[::3] * self._window, len(self._delays), norm="forward")
        profile = power(echoes).mean(axis=0, dtype=float)
        known = len(self._profile) > 0
        self._profile = _MEMORY * self._profile + (1 - _MEMORY) * profile if known else profile
        # Echoes within the longest guard interval leave a quarter of the delays to noise.
        fifth = len(profile) // 5
        self._floor = 1.2 * float(np.partition(self._profile, fifth)[fifth]) + TINY

    def _above(self, share: float, floors: float = 2) -> Array:
        return np.flatnonzero(
            self._profile > max(floors * self._floor, share * self._profile.max())
        )

    def timing_error(self) -> float:
        """By how many samples the window should be later, to hold all echoes in the guard."""
        delays = self._delays[self._above(0.01, floors=6)]
        if not len(delays):
            return 0
        slack = max(0, self._layout.guard_size - (delays.max() - delays.min()))
        return float((delays.max() + delays.min()) / 2 + slack / 4)
