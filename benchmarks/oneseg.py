"""The one-seg demodulator: the captures, its sensitivity, its speed and ten hard minutes.

Give `captures`, `sensitivity`, `speed` or `endurance` to run only that part. `sensitivity` also
draws docs/sensitivity.svg.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import json
import math
import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from noroshi.protocols.isdbt.demodulator import Demodulator
from noroshi.protocols.isdbt.impairments import Air, Impairments
from noroshi.protocols.isdbt.modulator import Modulator
from noroshi.protocols.isdbt.parameters import DONGLE_RATE, Layer, Layout
from noroshi.protocols.isdbt.samples import SampleReader, write_samples
from tests.signals import capture, numbered, numbers_in, scorer, transmitted, with_noise

ROOT = Path(__file__).parents[1]
SHARED = ROOT.parent / "shared"
READ_BYTES = 2**17


def demodulate(data, rate=DONGLE_RATE):
    reader, demodulator = SampleReader(), Demodulator(rate)
    pieces = (data[at : at + READ_BYTES] for at in range(0, len(data), READ_BYTES))
    return b"".join(demodulator.feed(reader.feed(one)) for one in pieces) + demodulator.finish()


def captures():
    names = ("a_clean", "b_impaired", "c_16qam", "d_mode2")
    scores = {one: scorer(SHARED)(demodulate(write_samples(capture(SHARED, one)))) for one in names}
    return {
        name: [one[key] for key in ("good", "missing", "corrupt")] for name, one in scores.items()
    }


def sensitivity():
    """The share lost of the packets that gr-isdbt gets from the clean capture, over 20 noises."""
    clean, wanted, losses = capture(SHARED, "a_clean"), set(range(267, 1330)), {}
    for cn_db in np.arange(3.5, 6.01, 0.25).tolist():
        heard = (demodulate(write_samples(with_noise(clean, cn_db, seed))) for seed in range(20))
        losses[cn_db] = sum(len(wanted - set(numbers_in(one))) for one in heard) / 20 / len(wanted)
    (ROOT / "docs/sensitivity.svg").write_text(plot(losses), "utf-8")
    return {cn_db: round(loss, 5) for cn_db, loss in losses.items()}


def plot(losses):
    def x(cn_db):
        return round(70 + 180 * (cn_db - 3.5))

    def y(loss):
        return round(20 - 45 * math.log10(loss or 1e-5))

    names = {1: "100%", 0.1: "10%", 0.01: "1%", 1e-3: "0.1%", 1e-4: "0.01%", 0: "none"}
    points = " ".join(f"{x(cn_db)},{y(loss)}" for cn_db, loss in losses.items())
    lines = [
        '<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 550 300" font-family="sans-serif"',
        ' font-size="13"><rect width="550" height="300" fill="white"/>',
        *(f'<path d="M70 {y(one)}H520" stroke="#ddd"/>' for one in names),
        *(f'<text x="18" y="{y(one) + 4}">{name}</text>' for one, name in names.items()),
        *(f'<text x="{x(one) - 9}" y="268">{one}</text>' for one in list(losses)[::2]),
        '<text x="170" y="290">Packets lost, against C/N in dB</text>',
        f'<polyline points="{points}" fill="none" stroke="#05a" stroke-width="2"/></svg>',
    ]
    return "\n".join(lines) + "\n"


def speed():
    """CPU seconds a second of signal, from bytes to packets: the median of five."""

    def cost(data, rate):
        began = time.process_time()
        demodulate(data, rate)
        return (time.process_time() - began) / (len(data) / 2 / rate)

    signals = {
        **{
            one: (capture(SHARED, one), DONGLE_RATE) for one in ("a_clean", "b_impaired", "c_16qam")
        },
        "2.4 MS/s": (transmitted(Impairments(12), frames=20, rate=2_400_000)[0], 2_400_000),
        "no signal": (with_noise(capture(SHARED, "a_clean"), -30, 0) / 40, DONGLE_RATE),
    }
    return {
        name: round(sorted(cost(write_samples(samples), rate) for _ in range(5))[2], 3)
        for name, (samples, rate) in signals.items()
    }


def memory_mb():
    return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGESIZE") // 2**20


def endurance():
    """C/N 10 dB, an echo of -6 dB and 60 µs at 20 Hz, ±60 ppm of drift, and a gap every 10 s."""
    usual = Impairments(10, echo_us=60, echo_db=-6, doppler_hz=20, dc=0.02)
    modulator, air, demodulator = Modulator(Layout(), Layer()), Air(usual), Demodulator()
    reader, dice = SampleReader(), np.random.default_rng(1)
    gap_s, last_s, relocks, memory, corrupt = -5.0, 0.0, [0.0], [], 0
    heard, calm = bytearray(200_000), []
    for frame in range(int(600 / modulator.frame_s)):
        now_s, first = frame * modulator.frame_s, frame * modulator.packets
        ppm = 60 * math.sin(now_s / 100)
        air.impairments = replace(usual, clock_ppm=ppm, offset_hz=-ppm * 500)
        samples = air.feed(modulator.frame(numbered(first, modulator.packets)))
        if now_s - gap_s > 10:
            samples, gap_s = samples[int(10 ** dice.uniform(0, 5)) :], now_s
            relocks.append(0.0)
        for number, piece in enumerate(np.array_split(samples, 8), 1):
            if packets := demodulator.feed(reader.feed(write_samples(piece))):
                at_s = now_s + modulator.frame_s * number / 8
                relocks[-1] = at_s - gap_s if at_s - last_s > 0.1 else relocks[-1]
                last_s, numbers = at_s, numbers_in(packets, strict=False)
                for one in filter(None, numbers):
                    heard[one] = 1
                corrupt += numbers.count(None)
        if 1.5 < now_s - gap_s < 8 and frame > 0:
            calm.append(range(first, first + modulator.packets))
        memory.append(memory_mb())
    halves = calm[: len(calm) // 2], calm[len(calm) // 2 : -5]
    return {
        "gaps": len(relocks) - 1,
        "seconds from a gap until packets flow, worst": round(max(relocks[1:]), 2),
        "lost between gaps, by half": [
            sum(not heard[n] for one in half for n in one) for half in halves
        ],
        "lost in all": round(1 - sum(heard) / heard.rindex(1), 4),
        "corrupt": corrupt,
        "MB at each minute": memory[len(memory) // 10 :: len(memory) // 10 - 1],
    }


if __name__ == "__main__":
    for part in (captures, sensitivity, speed, endurance):
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            print(json.dumps({part.__name__: part()}), flush=True)
