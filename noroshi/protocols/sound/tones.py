"""The twelve preset sounds (A-30). The guideline numbers them and does not say what they are."""

import numpy as np

from noroshi.protocols.sound.pcm import RATE, Sound, faded, joined, levelled, silence

CHIME, WARNING_TONE, URGENT_TONE = 1, 3, 4


def _bells(semitones: list[int], beat_s: float) -> Sound:
    """Struck notes, counted from A at 440 Hz, each ringing on under the next."""
    time = np.arange(round(1.1 * RATE)) / RATE
    made = silence(beat_s * (len(semitones) - 1) + 1.11)
    for number, semitone in enumerate(semitones):
        turn = 2 * np.pi * 440 * 2 ** (semitone / 12) * time
        note = (np.sin(turn) + 0.3 * np.sin(2 * turn)) * np.exp(-4 * time)
        start = round(number * beat_s * RATE)
        made[start : start + len(time)] += faded(note.astype(np.float32))
    return made


def _tone(seconds: float, *hertz: float) -> Sound:
    """Gliding through the pitches. Its overtones carry through a small speaker, and to old ears."""
    pitch = np.interp(
        np.linspace(0, len(hertz) - 1, round(seconds * RATE)), range(len(hertz)), hertz
    )
    turn = 2 * np.pi * np.cumsum(pitch) / RATE
    return faded((np.sin(turn) + np.sin(2 * turn) / 3 + np.sin(3 * turn) / 4).astype(np.float32))


def _siren(on_s: float, off_s: float, times: int) -> Sound:
    blast = _tone(on_s, 300, *[780] * round(2 * on_s - 1), 450)
    return joined([blast, *[silence(off_s), blast] * (times - 1)])


_PRESETS = {
    1: lambda: _bells([-4, 0, 3, 8], 0.3),
    2: lambda: _bells([8, 3, 0, -4], 0.3),
    3: lambda: joined([_tone(0.35, 880), _tone(0.35, 660)] * 2),
    4: lambda: joined([_tone(0.3, 520, 1040), silence(0.05)] * 3),
    5: lambda: _siren(3, 2, 3),
    6: lambda: _siren(5, 6, 2),
    7: lambda: _siren(10, 2, 2),
    8: lambda: _siren(60, 5, 2),
    9: lambda: joined([_siren(10, 0, 1), silence(3), _siren(60, 0, 1)]),
    10: lambda: _bells([7, 3, 5, -2, -2, 5, 7, 3], 0.7),
    11: lambda: joined([*[_tone(0.1, 440), silence(0.9)] * 3, _bells([12], 0)]),
    12: lambda: _tone(3, 1000),
}
NUMBERS = tuple(map(str, _PRESETS))


def preset(number: int) -> Sound:
    return levelled(_PRESETS[number]())
