"""How much of the channel has been used, over the last hour."""

from collections import deque
from dataclasses import dataclass

import trio

from noroshi.actors.runtime.supervisor import Part, Ready
from noroshi.actors.station.pump import Pump

STEP_S, STEPS = 10, 360


@dataclass(frozen=True)
class Sample:
    """Shares of the bit rate, without the transport stream's own overhead."""

    fresh: float
    repeats: float


class Usage:
    def __init__(self, pump: Pump) -> None:
        self.part = Part("usage", self._run, essential=False)
        self.samples: deque[Sample] = deque(maxlen=STEPS)
        self._pump = pump

    async def _run(self, ready: Ready) -> None:
        carousel, room = self._pump.carousel, self._pump.profile.bit_rate * STEP_S / 8
        ready()
        while True:
            fresh, repeats = carousel.fresh_bytes, carousel.repeat_bytes
            await trio.sleep(STEP_S)
            fresh, repeats = carousel.fresh_bytes - fresh, carousel.repeat_bytes - repeats
            self.samples.append(Sample(fresh / room, repeats / room))
