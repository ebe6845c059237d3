"""Repeats the alerts in force on FM, for people who shelter in their cars (guideline 2(5) ク)."""

import contextlib
import functools
import math
from datetime import datetime

import trio

from noroshi.actors.receiver.agenda import Turn
from noroshi.actors.receiver.devices.boards import Boards
from noroshi.actors.receiver.devices.device import CHECK_S, Follower, serial_driver
from noroshi.actors.receiver.devices.player import Player
from noroshi.actors.receiver.premises import Premises
from noroshi.actors.receiver.repertoire import Awaited, Repertoire, sounded
from noroshi.actors.runtime.supervisor import Unavailable
from noroshi.actors.store import cues
from noroshi.config import devices
from noroshi.hardware.fm_transmitter.driver import Si4713
from noroshi.hardware.fm_transmitter.simulator import SimulatedSi4713
from noroshi.protocols.edxl.message import Message
from noroshi.protocols.edxl.names import FORCED_STOP
from noroshi.protocols.sound import pcm, tones

SPEECH_WAIT_S = 6
# The carrier outlives its sound by no more than this, even if we crash.
MARGIN_S = 3
RESTS_ON_BATTERY = 5


class FmTransmitter(Follower):
    name = "fm-transmitter"

    def __init__(
        self,
        premises: Premises,
        settings: devices.FmTransmitter,
        repertoire: Repertoire,
        boards: Boards,
    ) -> None:
        super().__init__(premises, drills=settings.drills)
        self._settings, self._repertoire, self._boards = settings, repertoire, boards
        self._player = Player("fm sound card", settings.device)
        self._chip = serial_driver(
            "fm chip",
            settings.i2c or "",
            lambda: SimulatedSi4713(settings.i2c_address),
            lambda bus: Si4713(bus, settings.i2c_address, settings.reset),
        )
        self.drivers = [self._player.part, *([self._chip.part] if settings.i2c else [])]
        self._aired_s: dict[object, float] = {}

    def cue(self, message: Message, presented_before: bool, now: datetime) -> cues.Cue | str:
        cue = sounded(self.premises, message, presented_before, drills=self.drills)
        stops = not isinstance(cue, str) and FORCED_STOP in cue.memo["media"]
        return cues.NO_REQUEST if stops else cue

    async def follow(self, turns: list[Turn]) -> float | None:
        saving = self.premises.on_battery
        rest_s = self._settings.repeat_s * (RESTS_ON_BATTERY if saving else 1)
        self._aired_s = {turn.key: self._aired_s.get(turn.key, -math.inf) for turn in turns}
        rested = trio.current_time() - max(self._aired_s.values(), default=0) >= rest_s
        if rested:  # a new round
            self._aired_s = dict.fromkeys(self._aired_s, -math.inf)
        for turn in turns:
            if self._aired_s[turn.key] == -math.inf and not (saving and turn.is_minor):
                await self.agenda.unless(
                    functools.partial(self._air, turn), functools.partial(_gives_way, turn)
                )
                self._aired_s[turn.key] = trio.current_time()
                return 0
        await self._check()
        self.common.health.readings[self.name] = "off"
        return min(CHECK_S, rest_s)

    async def _air(self, turn: Turn) -> None:
        while True:
            wait = self.premises.cued.listen()
            left_s = SPEECH_WAIT_S - (self.common.clock.now() - turn.came_at).total_seconds()
            try:
                language = self.premises.settings.language
                words = await self._repertoire.words(turn, language, patient=left_s > 0)
                break
            except Awaited:
                await wait(left_s)
        if words is not None:  # a chime alone would tell a driver nothing
            opening = await self._repertoire.opening(turn, first=True)
            await self._transmit(pcm.joined([opening, words]), turn)

    async def _transmit(self, sound: pcm.Sound, *turn: Turn) -> None:
        settings, readings = self._settings, self.common.health.readings
        at_most_s = settings.warm_up_s + pcm.seconds_of(sound) + MARGIN_S
        await self._check()
        self.found()
        try:
            if settings.relay:
                await self._boards.pulse(settings.relay, at_most_s)
            else:
                await self._chip.call(
                    Si4713.key, round(settings.mhz * 1000), settings.dbuv, at_most_s
                )
            readings[self.name] = "on"
            await trio.sleep(settings.warm_up_s)
            await self._player.play(sound, meanwhile=lambda: self.agenda.mark(*turn))
            await self._check()
        finally:
            with trio.move_on_after(3, shield=True), contextlib.suppress(Unavailable):
                if settings.relay:
                    await self._boards.set(settings.relay, on=False)
                else:
                    await self._chip.call(Si4713.unkey)
                readings[self.name] = "off"

    async def _check(self) -> None:
        await self._player.check()
        if self._settings.relay:
            await self._boards.is_on(self._settings.relay)
        else:
            await self._chip.call(Si4713.check)

    async def test(self, *, move: bool) -> str:
        async with self.in_use:
            await self._transmit(await self._repertoire.preset(tones.CHIME))
        return "it was keyed for a chime"


async def _gives_way(turn: Turn, turns: list[Turn]) -> bool:
    keys = [one.key for one in turns]
    if turn.key not in keys:
        return True
    graver = turns[: keys.index(turn.key)]
    return any(one.fresh and one.is_grave and one.row.seq > turn.row.seq for one in graver)
