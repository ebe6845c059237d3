"""One-seg signals whose every packet can be checked."""

import hashlib
import runpy

import numpy as np

from noroshi.protocols.fm import TUNED_BELOW_HZ
from noroshi.protocols.isdbt.impairments import Air, white_noise
from noroshi.protocols.isdbt.modulator import Modulator
from noroshi.protocols.isdbt.numerics import power
from noroshi.protocols.isdbt.parameters import DONGLE_RATE, SEGMENT_HZ, Layer, Layout
from noroshi.protocols.isdbt.samples import SampleReader


def capture(shared, name):
    return SampleReader().feed((shared / f"isdbt/{name}.cu8").read_bytes())


def scorer(shared):
    return runpy.run_path(str(shared / "isdbt/score_ts.py"))["score"]


def numbered(first, count=1):
    """Packets by the captures' rule."""
    packets = b""
    for index in range(first, first + count):
        number = index.to_bytes(4)
        hashes = b"".join(hashlib.sha256(number + bytes([one])).digest() for one in range(6))
        packets += bytes([0x47, 1, 0, 0x10 + index % 16]) + number + hashes[:180]
    return packets


def numbers_in(stream, *, strict=True):
    """Those of all but the null packets. A damaged one fails, or else is None."""
    packets = (stream[at : at + 188] for at in range(0, len(stream), 188))
    numbers = [
        int.from_bytes(one[4:8]) if one == numbered(int.from_bytes(one[4:8])) else None
        for one in packets
        if one[1:3] != b"\x1f\xff"
    ]
    assert not strict or None not in numbers
    return numbers


def with_noise(samples, cn_db, seed):
    spectrum = power(np.fft.fft(samples[: 2**20], norm="forward"))
    carrier = spectrum[np.abs(np.fft.fftfreq(2**20, 1 / DONGLE_RATE)) < SEGMENT_HZ / 2].sum()
    total = carrier * 10 ** (-cn_db / 10) * DONGLE_RATE / SEGMENT_HZ
    return samples + white_noise(np.random.default_rng(seed), len(samples), total)


def transmitted(impairments, layout=None, layer=None, *, frames=4, rate=DONGLE_RATE):
    """The samples, and the numbers of the packets in them."""
    modulator, air = Modulator(layout or Layout(), layer or Layer()), Air(impairments, rate)
    count = modulator.packets
    contents = [numbered(frame * count, count) for frame in range(frames)]
    contents += [b""] * (modulator.delay_frames + 1)
    samples = np.concatenate([air.feed(modulator.frame(one)) for one in contents])
    return samples, list(range(frames * count))


def fm_tone(hz, seconds, mistuned_hz=0):
    """Half of full deviation, with a stereo pilot and a DC offset, as a dongle would hear it."""
    times = np.arange(int(seconds * DONGLE_RATE)) / DONGLE_RATE
    swing = 37_500 / hz * np.sin(2 * np.pi * hz * times) + 0.4 * np.sin(2 * np.pi * 19_000 * times)
    carrier = 2 * np.pi * (TUNED_BELOW_HZ + mistuned_hz) * times
    return (0.3 * np.exp(1j * (carrier + swing)) + 0.1).astype(np.complex64)
