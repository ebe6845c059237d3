"""Finds a signal's mode, guard interval, timing and carrier, with nothing given."""

import math
from dataclasses import replace

import numpy as np

from noroshi.protocols.isdbt.carriers import carriers_of
from noroshi.protocols.isdbt.channel import EDGE, MAX_NOISE_SHARE, ChannelEstimator, noise_in
from noroshi.protocols.isdbt.numerics import TINY, Array, power
from noroshi.protocols.isdbt.parameters import BASE_RATE, GUARDS, Layout
from noroshi.protocols.isdbt.resampling import Tape
from noroshi.protocols.isdbt.symbols import COHERENT, Lock, drift_of

SEARCH_HZ = 90_000
# In our samples: how many are examined (80 ms), and how many more the tape must hold.
SPAN, MARGIN = 40_960, 8192
# In standard deviations of noise.
_CERTAIN = 5


def acquire(tape: Tape, start: float, step: float) -> Lock | None:
    """`step` is the nominal one."""
    found = _by_guard_interval(tape.read(np.array([start]), SPAN, step)[0])
    if found is None:
        return None
    layout, guard_at, cycles = found
    # Most echoes come late, so most of the guard interval is left for them.
    lock = Lock(layout, start + (guard_at + 0.75 * layout.guard_size) * step, step, cycles / step)
    symbols = SPAN // layout.symbol_size // 4 * 4
    lock.cycles += _whole_carriers(lock.bins(tape, symbols), layout) / layout.fft_size / step
    spectra = lock.spectra(tape, symbols)
    first = max(range(4), key=lambda n: drift_of(spectra[n : n + symbols - 4], layout).coherence)
    lock.advance(first)
    for _ in range(2):
        drift = drift_of(lock.spectra(tape, symbols), layout)
        if drift.coherence < COHERENT or abs(drift.clock) > 500e-6:
            return None
        lock.cycles += drift.cycles / step
        lock.step *= 1 + drift.clock
    # The pilots cannot tell a very late echo from an early one, so each reading of them is tried.
    shifts = (0, 0.24, -0.73) if layout.guard == 4 else (0,)
    trials = (
        replace(lock, position=lock.position + one * layout.guard_size * step) for one in shifts
    )
    noise_share, lock.position = min(_settled(one, tape, symbols) for one in trials)
    if noise_share > MAX_NOISE_SHARE:
        return None
    if lock.position < start:
        lock.advance(4)
    return lock


def _settled(lock: Lock, tape: Tape, symbols: int) -> tuple[float, float]:
    """The share of noise with the window here, and where the echoes then want it."""
    estimator, spectra = ChannelEstimator(lock.layout), lock.spectra(tape, symbols)
    channel = estimator.estimate(spectra)
    noise = noise_in(spectra[EDGE:-EDGE] * channel.conj(), power(channel), lock.layout)
    return noise / (
        float(power(spectra).mean()) + TINY
    ) or math.inf, lock.position + estimator.timing_error() * lock.step


def _by_guard_interval(samples: Array) -> tuple[Layout, int, float] | None:
    """The layout whose guards repeat best, where one begins, and the offset within a carrier."""
    level, best, found = float(power(samples).mean()) + TINY, float(_CERTAIN), None
    for mode in (1, 2, 3):
        size = Layout(mode).fft_size
        products = samples[size:] * samples[:-size].conj()
        for layout in (Layout(mode, guard) for guard in GUARDS):
            period, width = layout.symbol_size, layout.guard_size
            count = len(products) // period
            folded = products[: count * period].reshape(count, period).sum(axis=0)
            folded -= folded.mean()  # a steady tone repeats everywhere
            running = np.cumsum(np.concatenate([[0], folded, folded[: width - 1]]))
            sums = running[width:] - running[:-width]
            at = int(np.abs(sums).argmax())
            if (score := abs(sums[at]) / (level * np.sqrt(width * count))) > best:
                best, found = score, (layout, at, float(np.angle(sums[at])) / (2 * np.pi * size))
    return found


def _whole_carriers(bins: Array, layout: Layout) -> int:
    """TMCC and AC carriers only ever change sign, which marks them whatever the channel does."""
    carriers = carriers_of(layout)
    unit = bins / (np.abs(bins) + TINY)
    steadiness = ((unit[1:] * unit[:-1].conj()) ** 2).mean(axis=0)
    reach = int(SEARCH_HZ / BASE_RATE * layout.fft_size)
    shifts = np.arange(-reach, reach + 1)
    places = (shifts[:, None] + carriers.offsets[carriers.continual]) % layout.fft_size
    return int(shifts[np.abs(steadiness[places].sum(axis=1)).argmax()])
