"""Changing a sound's rate, speed and level."""

from collections.abc import Iterable
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Sound: TypeAlias = NDArray[np.float32]

RATE = 16_000
LONGEST_S = 600
# Of the parts that are not silence. The ceiling leaves room for a codec's overshoot.
LEVEL_DB, CEILING_DB = -17, -3.5
MOST_GAIN_DB = 30
FADE_S = 0.008
# Amplifiers and codecs swallow what comes first and last, so that must be silence.
LEAD_S, TAIL_S = 0.25, 0.4

_BLOCK = RATE // 100


def silence(seconds: float) -> Sound:
    return np.zeros(round(seconds * RATE), np.float32)


def joined(sounds: Iterable[Sound]) -> Sound:
    return np.concatenate([silence(0), *sounds])[: LONGEST_S * RATE]


def seconds_of(sound: Sound) -> float:
    return len(sound) / RATE


def resampled(samples: Sound, rate: int) -> Sound:
    """From `rate` to ours, through a windowed sinc of 256 phases."""
    if rate == RATE:
        return samples
    band = 0.94 * min(1, RATE / rate)
    half = int(np.ceil(16 / band))
    away = np.arange(-half, half + 1) - np.arange(256)[:, None] / 256
    window = np.cos(np.pi * away / (2 * half + 2)) ** 2
    kernels = (band * np.sinc(band * away) * window).astype(np.float32)
    spans = np.lib.stride_tricks.sliding_window_view(np.pad(samples, half + 1), 2 * half + 1)
    made = np.empty(len(samples) * RATE // rate, np.float32)
    for start in range(0, len(made), 4096):
        at = np.arange(start, min(start + 4096, len(made))) * rate * 256 // RATE
        made[start : start + 4096] = np.einsum("ij,ij->i", spans[at // 256 + 1], kernels[at % 256])
    return made


def faded(sound: Sound) -> Sound:
    """With both ends brought to zero, since a step is heard as a click."""
    count = min(round(FADE_S * RATE), len(sound) // 2)
    ramp, sound = np.linspace(0, 1, count, dtype=np.float32), sound.copy()
    sound[:count] *= ramp
    sound[len(sound) - count :] *= ramp[::-1]
    return sound


def trimmed(sound: Sound) -> Sound:
    """Without the silence at its ends, but for enough to keep a soft consonant."""
    loud = np.flatnonzero(np.abs(sound) > 0.004 * np.abs(sound).max(initial=0))
    margin = RATE // 12
    return faded(sound[max(0, loud[0] - margin) : loud[-1] + margin]) if len(loud) else silence(0)


def levelled(sound: Sound) -> Sound:
    """As loud as every other sound. Peaks are turned down ahead of time, and never clipped."""
    if not np.any(sound):
        return sound
    blocks = np.pad(sound - sound.mean(), (0, -len(sound) % _BLOCK)).reshape(-1, _BLOCK)
    power = np.mean(blocks**2, axis=1) + 1e-12
    active = np.sqrt(power[power > power.mean() / 30].mean())
    gain = min(10 ** (LEVEL_DB / 20) / active, 10 ** (MOST_GAIN_DB / 20))
    allowed = np.minimum(gain, 10 ** (CEILING_DB / 20) / (np.abs(blocks).max(axis=1) + 1e-9))
    # Each edge takes the lower gain of the blocks around it, so the line between edges is safe.
    around = np.lib.stride_tricks.sliding_window_view(np.pad(allowed, 2, mode="edge"), 4)
    edges = around.min(axis=1).astype(np.float32)
    step = np.arange(_BLOCK, dtype=np.float32) / _BLOCK
    gains = edges[:-1, None] + np.diff(edges)[:, None] * step
    return faded((blocks * gains).ravel()[: len(sound)].astype(np.float32))


def finished(sound: Sound) -> Sound:
    return joined([silence(LEAD_S), levelled(trimmed(sound)), silence(TAIL_S)])


def at_speed(sound: Sound, speed: float) -> Sound:
    """Faster or slower at the same pitch: each piece is taken where it best continues the last."""
    if speed == 1:
        return sound
    hop, slack = 240, 120
    count = min(int(len(sound) / speed), LONGEST_S * RATE)
    source = np.pad(sound, (slack, 16 * hop))
    window = np.hanning(2 * hop + 1)[:-1].astype(np.float32)
    made, last = np.zeros(count + 2 * hop, np.float32), slack - hop
    for start in range(0, count, hop):
        at = int(start * speed)
        onward = source[last + hop : last + 2 * hop]
        last = at + int(np.argmax(np.correlate(source[at : at + 2 * slack + hop], onward)))
        made[start : start + 2 * hop] += source[last : last + 2 * hop] * window
    return faded(made[:count])


def as_int16(sound: Sound) -> bytes:
    return (np.clip(sound, -1, 1) * 32767).astype("<i2").tobytes()
