"""Paces the stream. It needs neither the store nor the backend, so the stream outlives both."""

from collections.abc import Sequence
from datetime import datetime

import trio

from noroshi.actors.runtime.clock import Clock
from noroshi.actors.runtime.supervisor import Bell, Part, Ready
from noroshi.actors.station.outputs import Output, UdpOutput
from noroshi.config.settings import Ipdc
from noroshi.protocols.flute.sender import Coding
from noroshi.protocols.ipdc.carousel import Carousel
from noroshi.protocols.ipdc.multiplexer import PACKETS_A_DATAGRAM, Multiplexer
from noroshi.protocols.ipdc.profile import Profile

# After a longer stall the stream starts again from now, rather than flood the multiplexer.
MAX_CATCH_UP_S = 0.5


def profile_of(ipdc: Ipdc, bit_rate: int) -> Profile:
    coding = Coding(ipdc.tsi, ipdc.fec, ipdc.repair_percent, ipdc.symbol_bytes, ipdc.gzip)
    return Profile(
        **ipdc.model_dump(exclude={*vars(coding), "descriptors"}),
        bit_rate=bit_rate,
        descriptors=None if ipdc.descriptors is None else bytes.fromhex(ipdc.descriptors),
        coding=coding,
    )


class Pump:
    def __init__(
        self, profile: Profile, outputs: Sequence[Output], clock: Clock, changed: Bell
    ) -> None:
        self.part = Part("pump", self._run)
        self.profile, self.outputs = profile, outputs
        self.carousel = Carousel()
        # When each file's first pass ended, until the store has been told.
        self.aired: dict[str, datetime] = {}
        self._clock, self._changed = clock, changed

    @property
    def backlog_s(self) -> float:
        return self.carousel.backlog_bytes() * 8 / self.profile.bit_rate

    @property
    def has_outlet(self) -> bool:
        """A recording beside a network output puts nothing on air."""
        network = [output for output in self.outputs if isinstance(output, UdpOutput)]
        return any(output.working for output in network or self.outputs)

    async def _run(self, ready: Ready) -> None:
        multiplexer, start = Multiplexer(self.profile, self.carousel), trio.current_time()
        ready()
        while True:
            now = self._clock.now()
            packets = multiplexer.packets(PACKETS_A_DATAGRAM, now)
            for output in self.outputs:
                output.offer(packets)
            if aired := self.carousel.take_aired():
                self.aired.update(dict.fromkeys(aired, now))
                self._changed.ring()
            start = max(start, trio.current_time() - multiplexer.elapsed_s - MAX_CATCH_UP_S)
            await trio.sleep_until(start + multiplexer.elapsed_s)
