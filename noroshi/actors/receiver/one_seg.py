"""A dongle and the demodulator, as a front end."""

import contextlib
import math
from collections.abc import Iterator

import trio

from noroshi.actors.common import Common
from noroshi.actors.receiver.front_ends import FrontEnd
from noroshi.actors.runtime.bridge import Worker
from noroshi.actors.runtime.supervisor import Ready, Unavailable
from noroshi.actors.stream_input import Offer, Source
from noroshi.config import radio
from noroshi.hardware.sdr.driver import Dongle
from noroshi.protocols.isdbt.demodulator import EMPTY_AFTER_S, Demodulator, Signal
from noroshi.protocols.isdbt.impairments import Air, Impairments
from noroshi.protocols.isdbt.modulator import Modulator
from noroshi.protocols.isdbt.parameters import DONGLE_RATE, Layer, Layout
from noroshi.protocols.isdbt.samples import SampleReader
from noroshi.protocols.tuning import Channel, Hearing, frequency_of

MAX_CLIPPING = 0.02
# The time to lock, or to lock again, which does not count as the station's silence.
LOCK_S = 1.5
# Waking for every piece of 32 ms costs more than demodulating it.
GATHER_S = 0.1
# At the first start its loops are compiled, which is slow on a small board.
COMPILE_S = 300
IDLE_HZ = frequency_of(13)


@contextlib.contextmanager
def open_dongle(settings: radio.Dongle) -> Iterator[Dongle]:
    server = (settings.server.host, settings.server.port) if settings.server else None
    with contextlib.closing(Dongle(server, settings.serial, settings.gain_db, settings.ppm)) as one:
        one.read(IDLE_HZ)
        yield one


@contextlib.contextmanager
def _warmed_up() -> Iterator[None]:
    """So that no real signal waits for the compiler."""
    modulator, air, demodulator = Modulator(Layout(1), Layer()), Air(Impairments()), Demodulator()
    if not b"".join([demodulator.feed(air.feed(modulator.frame(b""))) for _ in range(12)]):
        raise RuntimeError("the demodulator has failed its own test")
    yield


def _demodulate(_nothing: None, demodulator: Demodulator, data: bytes) -> tuple[bytes, Signal]:
    return demodulator.feed(SampleReader().feed(data)), demodulator.signal


class OneSeg(FrontEnd):
    def __init__(self, common: Common, settings: radio.Sdr) -> None:
        self._health = common.health
        self.dongle = Worker("dongle", lambda: open_dongle(settings), fatal=(OSError,))
        self._worker = Worker("demodulator", _warmed_up, stuck_after_s=COMPILE_S)
        self.parts = [self._worker.part, self.dongle.part]
        self.channels, self.settle_s, self.searches = settings.channels, 0.3, True

    def source(self, channel: Channel, hearing: Hearing) -> Source:
        hz = frequency_of(channel)

        def read(dongle: Dongle) -> tuple[bytes, int]:
            return dongle.read(hz), dongle.overruns

        async def stream(offer: Offer, ready: Ready) -> None:
            demodulator, unlocked_s, began_s = Demodulator(), 0.0, trio.current_time()
            ready()
            while True:
                # Time spent waiting for the dongle is not the channel's fault.
                deaf_s, hearing.deaf_s = hearing.deaf_s, math.inf
                try:
                    data, overruns = await self.dongle.call(read)
                    packets, signal = await self._worker.call(_demodulate, demodulator, data)
                except Unavailable:
                    hearing.deaf_s = began_s = trio.current_time()
                    self._show(None)
                    await trio.sleep(0.2)
                    continue
                now_s = trio.current_time()
                locking = not packets and now_s - max(began_s, hearing.data_s) < LOCK_S
                hearing.deaf_s = now_s if locking else deaf_s
                unlocked_s = 0 if signal.layout else unlocked_s + len(data) / 2 / DONGLE_RATE
                hearing.empty = unlocked_s > EMPTY_AFTER_S and hearing.data_s < hearing.tuned_s
                self._health.readings["dongle overruns"] = overruns
                self._show(signal)
                if packets:
                    offer(channel, packets)
                await trio.sleep(GATHER_S)

        return stream

    def _show(self, signal: Signal | None) -> None:
        self._health.readings["signal"] = signal and signal.readings()
        clipped = signal and signal.layout and signal.clipping > MAX_CLIPPING
        self._health.set_fault("clipping", "set a lower gain_db, or attenuate" if clipped else None)
