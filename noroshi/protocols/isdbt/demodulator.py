"""I and Q to transport packets, with nothing known beforehand. Only whole packets come out."""

from dataclasses import dataclass

import numpy as np

from noroshi.protocols.isdbt import acquisition
from noroshi.protocols.isdbt.framing import Framer
from noroshi.protocols.isdbt.numerics import TINY, Array, decibels
from noroshi.protocols.isdbt.outer_code import UNIT
from noroshi.protocols.isdbt.parameters import (
    BASE_RATE,
    DONGLE_RATE,
    SEGMENT_HZ,
    Layout,
    check_sample_rate,
)
from noroshi.protocols.isdbt.resampling import Tape, filter_bank
from noroshi.protocols.isdbt.tmcc import Tmcc
from noroshi.protocols.isdbt.tracking import Block, Tracker
from noroshi.protocols.ts.packets import PACKET_BYTES

PIECE = 2**16
AVERAGE_S = 1.0
# A lock that gives no packet is dropped: soon if it once gave some, later if it has yet to.
STALLED_S, BARREN_S = 0.5, 1.5
# A fade is ridden out for this long, since the time interleaver may bridge it.
FADE_S = 0.3
# A channel with no lock in this much signal is empty.
EMPTY_AFTER_S = 0.4


@dataclass(frozen=True)
class Signal:
    """Averages are over about a second. What needs a lock is None without one."""

    level_dbfs: float
    clipping: float  # the share of I and Q values at full scale
    layout: Layout | None = None
    tmcc: Tmcc | None = None
    cn_db: float | None = None
    ber: float | None = None  # after Viterbi, in the packets that could be mended
    offset_hz: float | None = None
    clock_ppm: float | None = None

    def readings(self) -> dict[str, object]:
        def rounded(value: float | None) -> float | None:
            return None if value is None else round(value, 1) + 0.0

        layer = self.tmcc and self.tmcc.layer
        return {
            "layout": self.layout and str(self.layout),
            "layer": layer and self.layout and f"{layer}, I={layer.interleave(self.layout)}",
            "emergency flag": self.tmcc and self.tmcc.emergency,
            "level dBFS": rounded(self.level_dbfs),
            "clipping %": rounded(100 * self.clipping),
            "C/N dB": rounded(self.cn_db),
            "BER": self.ber and float(f"{self.ber:.1e}"),
            "offset Hz": rounded(self.offset_hz),
            "clock ppm": rounded(self.clock_ppm),
        }

    def __str__(self) -> str:
        return "; ".join(f"{key} {one}" for key, one in self.readings().items() if one is not None)


class _Average:
    def __init__(self) -> None:
        self._sum = self._weight = 0.0

    def add(self, value: float, seconds: float) -> None:
        kept = np.exp(-seconds / AVERAGE_S)
        self._sum = kept * self._sum + value * seconds
        self._weight = kept * self._weight + seconds

    @property
    def value(self) -> float:
        return float(self._sum / (self._weight + TINY))


class _Run:
    """All that lasts from one lock to its loss. Times are the signal's, in seconds."""

    def __init__(self, tracker: Tracker, now_s: float) -> None:
        self.tracker, self.framer = tracker, Framer(tracker.lock.layout, tracker.symbols)
        self.coherent_s, self.deadline_s = now_s, now_s + BARREN_S
        self.signal, self.noise, self.wrong, self.bits = (_Average() for _ in range(4))

    def decode(self, block: Block, now_s: float, seconds: float) -> bytes:
        packets = self.framer.feed(block)
        self.signal.add(block.signal, seconds)
        self.noise.add(block.noise, seconds)
        if decoder := self.framer.decoder:
            self.wrong.add(decoder.wrong_bits, seconds)
            self.bits.add(len(packets) // PACKET_BYTES * UNIT * 8, seconds)
            decoder.wrong_bits = 0
        self.coherent_s = now_s if block.coherent else self.coherent_s
        self.deadline_s = now_s + STALLED_S if packets else self.deadline_s
        return packets


class Demodulator:
    def __init__(self, rate: float = DONGLE_RATE) -> None:
        check_sample_rate(rate)
        self._rate, self._step = rate, rate / BASE_RATE
        # What folds over in the change of rate lands outside the segment.
        self._tape = Tape(filter_bank(rate, SEGMENT_HZ / 2, BASE_RATE - SEGMENT_HZ / 2))
        self._searched = 0.0
        self._run: _Run | None = None
        self._dc = _Average(), _Average()
        self._level, self._clipping = _Average(), _Average()
        self.locks = 0

    @property
    def signal(self) -> Signal:
        level, clipping = decibels(self._level.value), self._clipping.value
        if (run := self._run) is None:
            return Signal(level, clipping)
        return Signal(
            level,
            clipping,
            run.tracker.lock.layout,
            run.framer.tmcc,
            decibels(run.signal.value / run.noise.value) if run.noise.value else None,
            run.wrong.value / run.bits.value if run.bits.value else None,
            run.tracker.lock.cycles * self._rate,
            (run.tracker.steady_step / self._step - 1) * 1e6,
        )

    def feed(self, samples: Array) -> bytes:
        packets = []
        for at in range(0, len(samples), PIECE):
            self._tape.append(self._without_dc(samples[at : at + PIECE]))
            while (more := self._work()) is not None:
                packets.append(more)
        return b"".join(packets)

    def finish(self) -> bytes:
        """The packets that are still inside when a recording ends."""
        self._tape.append(np.zeros(int(0.05 * self._rate), np.complex64))
        packets = b""
        if self._run and self._run.framer.decoder:
            self._run.framer.decoder.ending = True
        while (run := self._run) and self._has_block(run):
            packets += run.framer.feed(run.tracker.next(self._tape))
        return packets + self._let_go()

    def _without_dc(self, samples: Array) -> Array:
        seconds, values = len(samples) / self._rate, samples.view(np.float32)
        mean = complex(samples.mean())
        self._dc[0].add(mean.real, seconds)
        self._dc[1].add(mean.imag, seconds)
        self._level.add(float(values @ values) / len(samples), seconds)
        self._clipping.add(np.count_nonzero(np.abs(values) > 0.999) / len(values), seconds)
        return samples - np.complex64(complex(self._dc[0].value, self._dc[1].value))

    def _has_block(self, run: _Run) -> bool:
        return run.tracker.lock.end_of(run.tracker.symbols) <= self._tape.end

    def _work(self) -> bytes | None:
        """One step, or None if that needs more samples."""
        run = self._run
        if run is None:
            self._tape.forget_before(self._searched)
            return self._search()
        # With no pilots, samples may have been lost. The signal is then there, but elsewhere.
        if run.tracker.lock.position / self._rate > run.coherent_s:
            due = self._searched <= run.tracker.lock.position
            self._searched = max(self._searched, run.tracker.lock.position)
            if due and ((found := self._search()) is None or self._run is not run):
                return found
        if not self._has_block(run):
            return None
        before_s = run.tracker.lock.position / self._rate
        block = run.tracker.next(self._tape)
        now_s = run.tracker.lock.position / self._rate
        packets = run.decode(block, now_s, now_s - before_s)
        self._tape.forget_before(run.tracker.lock.position)
        if now_s > run.deadline_s or now_s - run.coherent_s > FADE_S:
            self._searched = run.tracker.lock.position
            packets += self._let_go()
        return packets

    def _search(self) -> bytes | None:
        if self._searched + (acquisition.SPAN + acquisition.MARGIN) * self._step > self._tape.end:
            return None
        lock, run = acquisition.acquire(self._tape, self._searched, self._step), self._run
        self._searched += acquisition.SPAN * self._step
        if lock is None or (run and run.tracker.lock.agrees_with(lock)):
            return b""
        packets = self._let_go()
        self._run = _Run(Tracker(lock), lock.position / self._rate)
        self.locks += 1
        return packets

    def _let_go(self) -> bytes:
        run, self._run = self._run, None
        return run.framer.decoder.flush() if run and run.framer.decoder else b""
