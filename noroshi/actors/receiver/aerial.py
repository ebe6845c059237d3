"""A receiver's streams: those that it always hears, and the one channel that it is tuned to."""

import functools
import math

import trio

from noroshi.actors.common import Common
from noroshi.actors.receiver.reception import Reception
from noroshi.actors.runtime.log import log
from noroshi.actors.runtime.supervisor import Part, Ready
from noroshi.actors.store.database import get_fact, set_fact
from noroshi.actors.stream_input import StreamInput
from noroshi.config.settings import Receiver
from noroshi.protocols.flute.sender import File
from noroshi.protocols.trust.notices import is_notice
from noroshi.protocols.tuning import CUT_OFF_FILE, Hearing, Tuner

LOOK_S = 0.2


class Aerial:
    def __init__(self, common: Common, settings: Receiver, reception: Reception) -> None:
        self._common, self._settings, self._reception = common, settings, reception
        self._sources = {one.channel: one.input for one in settings.channels}
        self._hearing = Hearing(-math.inf)
        take = functools.partial(self._take, tuned=False)
        self._inputs = [
            StreamInput(common, str(one), one, settings.pid, take) for one in settings.inputs
        ]
        self.parts = [part for one in self._inputs for part in one.parts]
        if self._sources:
            take = functools.partial(self._take, tuned=True)
            self._tuned = StreamInput(common, "tuner", None, settings.pid, take)
            self._inputs.append(self._tuned)
            self.parts += [*self._tuned.parts, Part("tuner", self._tune)]

    @property
    def silent_s(self) -> float:
        return trio.current_time() - max(one.packets_at_s for one in self._inputs)

    def listen_again(self) -> None:
        for one in self._inputs:
            one.listen_again()

    async def _take(self, file: File, *, tuned: bool) -> None:
        hearing = self._hearing if tuned else Hearing(0)
        if file.name == CUT_OFF_FILE:
            hearing.cut_off_s = trio.current_time()
        elif not is_notice(file.content):
            await self._reception.take(file.content)
        elif await self._common.notices.adopt(file.content):
            hearing.table_s = trio.current_time()

    async def _tune(self, ready: Ready) -> None:
        common, channels = self._common, list(self._sources)
        tuner = Tuner(self._settings.municipality, channels, self._settings.silence_s)
        remembered = await common.store.run(get_fact, "channel")
        channel, logged = self._switch(remembered if remembered in channels else channels[0]), True
        ready()
        while True:
            hearing, wait = self._hearing, common.notices.changed.listen()
            hearing.data_s = self._tuned.data_at_s
            table, now_s = common.notices.routes, trio.current_time()
            wanted, reason = tuner.choose(channel, hearing, table, common.clock.now(), now_s)
            found = hearing.data_s > hearing.tuned_s
            if wanted != channel:
                if found or logged:  # not each step of a search
                    log.info("changing channel", channel=wanted, reason=reason)
                channel, logged = self._switch(wanted), False
            elif found and channel != remembered:
                await common.store.run(set_fact, "channel", remembered := channel)
            await wait(LOOK_S)

    def _switch(self, channel: int) -> int:
        self._hearing = Hearing(trio.current_time())
        self._tuned.tune(self._sources[channel])
        self._common.health.readings["channel"] = channel
        return channel
