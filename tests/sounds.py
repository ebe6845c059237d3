"""Making sounds, and telling them apart."""

import io

import numpy as np
import soundfile

from noroshi.protocols.sound.pcm import RATE


def tone(hertz, seconds, rate=RATE):
    return (0.3 * np.sin(2 * np.pi * hertz * np.arange(round(seconds * rate)) / rate)).astype("f4")


def wav(sound, rate=RATE):
    file = io.BytesIO()
    soundfile.write(file, sound, rate, format="WAV")
    return file.getvalue()


def decibels(sound):
    return 10 * np.log10(np.mean(np.square(sound)) + 1e-20)


def pitch(sound):
    return np.argmax(np.abs(np.fft.rfft(sound))) * RATE / len(sound)


def heard_by(speaker):
    return np.frombuffer(bytes(speaker.heard), "<i2") / 32768


def seconds_at(heard, hertz):
    """For how long this pitch is nearly all that sounds."""
    blocks = heard[: len(heard) // 800 * 800].reshape(-1, 800)
    power = np.abs(np.fft.rfft(blocks * np.hanning(800))) ** 2
    near = power[:, round(hertz / 20) - 2 : round(hertz / 20) + 3].sum(axis=1)
    return np.sum((near > 0.9 * power.sum(axis=1)) & (near > 1e-4)) * 800 / RATE


def places(heard, sound):
    """When `sound` begins in what was heard, at whatever volume, in seconds."""
    if len(heard) < len(sound):
        return []
    size = 1 << (len(heard) + len(sound)).bit_length()
    match = np.fft.irfft(np.fft.rfft(heard, size) * np.fft.rfft(sound, size).conj())
    energy = np.cumsum(np.square(np.concatenate([[0], heard])))
    within = energy[len(sound) :] - energy[: -len(sound)]
    score = match[: len(within)] / np.sqrt(np.maximum(within, 1e-4) * np.sum(np.square(sound)))
    found = []
    while score.max() > 0.93:
        found.append(at := int(np.argmax(score)))
        score[max(0, at - len(sound) // 2) : at + len(sound) // 2] = 0
    return sorted(at / RATE for at in found)
