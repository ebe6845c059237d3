"""A receiver's streams: those that it always hears, and the one channel that it is tuned to."""

import contextlib
import functools
import math
from collections.abc import Iterator

import trio

from noroshi.actors.common import Common
from noroshi.actors.receiver.front_ends import FrontEnd
from noroshi.actors.receiver.reception import Reception
from noroshi.actors.runtime.log import log
from noroshi.actors.runtime.supervisor import Part, Ready
from noroshi.actors.store.database import get_fact, set_fact
from noroshi.actors.stream_input import StreamInput, udp_source
from noroshi.config.settings import Receiver
from noroshi.protocols.flute.sender import File
from noroshi.protocols.trust.notices import is_notice
from noroshi.protocols.tuning import CUT_OFF_FILE, Channel, Hearing, Sign, Tuner, read_sign

LOOK_S = 0.2
# A station changes its sign this long after it has news.
SIGN_LAG_S = 1.5


class Aerial:
    def __init__(
        self, common: Common, settings: Receiver, reception: Reception, front_end: FrontEnd | None
    ) -> None:
        self._common, self._settings, self._reception = common, settings, reception
        self._lent, self._returned_s = False, -math.inf
        self._hearing = Hearing(-math.inf)
        take = functools.partial(self._take, tuned=False)
        self._inputs = [
            StreamInput(common, str(one), udp_source(one), settings.pid, take)
            for one in settings.inputs
        ]
        self.parts = [part for one in self._inputs for part in one.parts]
        if front_end:
            take = functools.partial(self._take, tuned=True)
            self._tuned = StreamInput(common, "tuner", None, settings.pid, take)
            self._inputs.append(self._tuned)
            self.parts += [*front_end.parts, *self._tuned.parts]
            self.parts.append(Part("tuner", functools.partial(self._tune, front_end)))

    @property
    def silent_s(self) -> float:
        heard_s = max(self._returned_s, *(one.packets_at_s for one in self._inputs))
        return 0 if self._lent else trio.current_time() - heard_s

    @contextlib.contextmanager
    def lent(self) -> Iterator[None]:
        """The dongle is somebody else's meanwhile."""
        self._lent = True
        self._tuned.tune(None)
        try:
            yield
        finally:
            self._lent, self._returned_s = False, trio.current_time()
            self._hearing = Hearing(-math.inf)  # which the tuner takes as "tune again"

    async def news_so_far(self, check_s: float) -> Sign | None:
        """The station's sign, if it has been heard for long enough to have all its news."""
        await trio.sleep(SIGN_LAG_S)
        hearing = self._hearing
        return hearing.sign if trio.current_time() - hearing.tuned_s > check_s else None

    async def catch_up(self, known: Sign | None, check_s: float) -> Sign | None:
        """Wait until nothing on air can have been missed, and give the sign that this covers."""
        sign = None
        with trio.move_on_after(check_s):  # a busy station has no room for its sign
            while (sign := self._hearing.sign) is None:
                await trio.sleep(0.05)
        if sign and sign != known:
            await trio.sleep(check_s)
        return sign

    def listen_again(self) -> None:
        for one in self._inputs:
            one.listen_again()

    async def _take(self, file: File, *, tuned: bool) -> None:
        hearing = self._hearing if tuned else Hearing(0)
        if file.name == CUT_OFF_FILE:
            hearing.cut_off_s = trio.current_time()
        elif sign := read_sign(file.name):
            hearing.sign = sign
        elif not is_notice(file.content):
            await self._reception.take(file.content)
        elif await self._common.notices.adopt(file.content):
            hearing.table_s = trio.current_time()

    async def _tune(self, front_end: FrontEnd, ready: Ready) -> None:
        common, settings = self._common, self._settings
        remembered = await common.store.run(get_fact, "channel")
        channels = sorted(front_end.channels, key=lambda one: one != remembered)
        silence_s = settings.silence_s + front_end.settle_s
        tuner = Tuner(settings.municipality, channels, silence_s, searches=front_end.searches)
        channel, logged = self._switch(front_end, channels[0]), True
        ready()
        while True:
            while self._lent:
                await trio.sleep(0.05)
            if self._hearing.tuned_s == -math.inf:
                self._switch(front_end, channel)
            hearing, wait = self._hearing, common.notices.changed.listen()
            hearing.data_s = self._tuned.data_at_s
            table, now_s = common.notices.routes, trio.current_time()
            wanted, reason = tuner.choose(channel, hearing, table, common.clock.now(), now_s)
            found = hearing.data_s > hearing.tuned_s
            if wanted != channel:
                if found or logged:  # not each step of a search
                    log.info("changing channel", channel=wanted, reason=reason)
                channel, logged = self._switch(front_end, wanted), False
            elif found and channel != remembered:
                await common.store.run(set_fact, "channel", remembered := channel)
            await wait(LOOK_S)

    def _switch(self, front_end: FrontEnd, channel: Channel) -> Channel:
        self._hearing = Hearing(trio.current_time())
        self._tuned.tune(front_end.source(channel, self._hearing))
        self._common.health.readings["channel"] = channel
        return channel
