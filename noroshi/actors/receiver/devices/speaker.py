"""The loudspeaker.

One playing is an opening and the words. How far each turn has got is stored, so after a restart
or an interruption the words go on and the chime does not sound again.
"""

import functools
import math
from collections.abc import Mapping
from datetime import datetime
from typing import Any

import trio

from noroshi.actors.receiver.agenda import Turn
from noroshi.actors.receiver.devices.boards import Boards
from noroshi.actors.receiver.devices.contact import closes_for
from noroshi.actors.receiver.devices.device import Follower
from noroshi.actors.receiver.devices.player import Player
from noroshi.actors.receiver.premises import Premises
from noroshi.actors.receiver.repertoire import Awaited, Repertoire, sounded
from noroshi.actors.runtime.bridge import first_line
from noroshi.actors.runtime.supervisor import Unavailable
from noroshi.actors.store import cues
from noroshi.actors.store.listing import SPEAKER
from noroshi.config import devices
from noroshi.protocols.edxl.descriptors import FOR_EVER
from noroshi.protocols.edxl.message import Message
from noroshi.protocols.edxl.names import FORCED_STOP
from noroshi.protocols.edxl.priority import URGENT
from noroshi.protocols.sound import pcm, tones

# Our own chime is not taken out of the sender's reproductionTime.
CHIME_S = 2.5

_UNTOUCHED = {"played": 0, "stopped": False, "heard": False, "awaiting": False}


def _progress(turn: Turn) -> Mapping[str, Any]:
    kept = turn.row.memo.get("progress", {})
    return kept if kept.get("turn") == turn.start.timestamp() else _UNTOUCHED


def _is_stop(turn: Turn) -> bool:
    return FORCED_STOP in turn.row.memo["media"]


def _rank(turn: Turn) -> tuple[bool, int]:
    return turn.drill, turn.row.priority


def _order(turn: Turn) -> tuple[object, ...]:
    """Every warning is heard once before any is repeated, and notices wait for them all."""
    return turn.is_minor, _progress(turn)["played"] > 0, _rank(turn), not turn.fresh, turn.row.seq


class Speaker(Follower):
    name = SPEAKER

    def __init__(
        self, premises: Premises, settings: devices.Speaker, repertoire: Repertoire, boards: Boards
    ) -> None:
        super().__init__(premises, drills=settings.drills)
        self._settings, self._repertoire, self._boards = settings, repertoire, boards
        self._player = Player("sound card", settings.device)
        self.drivers = [self._player.part]
        self._playing: Turn | None = None
        self._replay: Turn | None = None
        self._amplified = False

    def cue(self, message: Message, presented_before: bool, now: datetime) -> cues.Cue | str:
        return sounded(self.premises, message, presented_before, drills=self.drills)

    async def replay(self) -> None:
        """What is unheard first, then the newest. Each further press goes on to the next."""
        turns, _ = await self.agenda.look()
        kept = [turn for turn in turns if not turn.fresh and not _is_stop(turn)]
        kept.sort(key=lambda turn: (_progress(turn)["heard"], -turn.row.seq))
        keys = [turn.key for turn in kept]
        at = keys.index(self._replay.key) + 1 if self._replay and self._replay.key in keys else 0
        self._replay = kept[at % len(kept)] if kept else None
        self.premises.cued.ring()

    async def stop(self) -> None:
        """Somebody is there: what has begun is heard, and need not be repeated."""
        self._replay = None
        for turn in (await self.agenda.look())[0]:
            playing = self._playing and self._playing.key == turn.key
            if playing or _progress(turn)["played"]:
                await self._note(turn, stopped=True, heard=True)
        self.premises.cued.ring()

    async def follow(self, turns: list[Turn]) -> float | None:
        unheard = (not (one.fresh or _is_stop(one) or _progress(one)["heard"]) for one in turns)
        self.common.health.readings["unheard"] = sum(unheard)
        turn, replaying = await self._next(turns)
        if turn is None:
            await self._rest()
            await self._player.check()
            return None

        async def must_stop(turns: list[Turn]) -> bool:
            best, best_replays = await self._next(turns)
            this = next((one for one in turns if one.key == turn.key), None)
            if this is None:
                return True
            if replaying or best_replays:
                return (best and best.key, best_replays) != (turn.key, replaying)
            if _progress(this)["stopped"]:
                return True
            if best is None or best.key == turn.key or _progress(best)["played"]:
                return False
            return _rank(best) < _rank(turn) or (best.fresh and _rank(best) == (False, URGENT))

        await self._player.check()
        self.found()
        self._playing = turn
        try:
            await self.agenda.unless(functools.partial(self._play, turn, replaying), must_stop)
        finally:
            self._playing, self.premises.speaking = None, False
        return 0

    async def _next(self, turns: list[Turn]) -> tuple[Turn | None, bool]:
        """What should be playing, and whether that is a replay."""
        stopped = set()
        for stop in (turn for turn in turns if _is_stop(turn) and turn.fresh):
            for turn in turns:
                if not turn.fresh and turn.start <= stop.start and turn.drill >= stop.drill:
                    await self._note(turn, stopped=True)
                    stopped.add(turn.key)
            await self.agenda.mark(stop)
            self.premises.cued.ring()
        due = [turn for turn in turns if turn.key not in stopped and await self._is_due(turn)]
        best = min(due, key=_order, default=None)
        asked = next((one for one in turns if self._replay and one.key == self._replay.key), None)
        is_new = best and not _progress(best)["played"] and (best.fresh or not best.is_minor)
        if asked and not is_new:
            return asked, True
        self._replay = None
        return best, False

    async def _is_due(self, turn: Turn) -> bool:
        progress, memo = _progress(turn), turn.row.memo
        if _is_stop(turn) or progress["stopped"] or self._time_left_s(turn) <= 0:
            return False
        if progress["awaiting"]:
            return await self._repertoire.has_speech(turn, self.premises.language)
        count = memo["count"] or (FOR_EVER if memo["time_s"] else 1)
        return bool(count == FOR_EVER or progress["played"] < count)

    def _time_left_s(self, turn: Turn) -> float:
        memo = turn.row.memo
        limit_s = (memo["time_s"] or math.inf) + (0 if memo["media"] else CHIME_S)
        began = None if turn.fresh else turn.row.started_at
        return limit_s - ((self.common.clock.now() - began).total_seconds() if began else 0)

    async def _play(self, turn: Turn, replaying: bool) -> None:
        if (contact := self.common.settings.contact) and turn.fresh and closes_for(contact, turn):
            waited_s = (self.common.clock.now() - turn.came_at).total_seconds()
            await trio.sleep(min(max(0, contact.lead_s - waited_s), contact.lead_s))
        self.premises.speaking = True
        self.common.health.readings[self.name] = "playing"
        await self._amplify(on=True)
        drowned = self.premises.siren_for == turn.row.seq
        with trio.move_on_after(math.inf if replaying else self._time_left_s(turn)):
            spoken = await self._sound(turn, replaying)
            drowned = drowned or self.premises.siren_for == turn.row.seq
            if replaying:
                self._replay = None
                await self._note(turn, heard=True)
            elif not spoken and turn.row.memo["follows"] and not _progress(turn)["awaiting"]:
                await self._note(turn, awaiting=True)
            elif not drowned:  # a siren says nothing, so the words must be heard after it
                await self._note(turn, played=_progress(turn)["played"] + 1, awaiting=False)

    async def _sound(self, turn: Turn, replaying: bool) -> bool:
        """Whether there were words."""
        repertoire, gain = self._repertoire, functools.partial(self._gain, turn, replaying)
        patient_until = trio.current_time() + self._settings.voice_after_s * turn.fresh
        words: pcm.Sound | None = None

        async def find_words() -> None:
            nonlocal words
            await self.agenda.mark(turn)
            while True:
                wait, left_s = self.premises.cued.listen(), patient_until - trio.current_time()
                try:
                    words = await repertoire.words(turn, self.premises.language, patient=left_s > 0)
                    return
                except Awaited:
                    await wait(left_s)

        # Speech that comes late needs no second opening, unless to say that it is a drill.
        late = _progress(turn)["awaiting"] and not turn.drill and not replaying
        opening = pcm.silence(0) if late else await repertoire.opening(turn, first=turn.fresh)
        await self._player.play(opening, gain, find_words)
        if words is not None:
            await self._player.play(words, gain)
        elif replaying or not turn.is_minor:
            await self._player.play(await repertoire.clip("look"), gain)
        return words is not None

    def _gain(self, turn: Turn, replaying: bool) -> float:
        if turn.row.memo["wake_up"] and not replaying:
            return 1
        asked = None if replaying else turn.row.memo["volume"]
        # The square, so that equal steps sound equal.
        return (self.premises.volume / 100) ** 2 * (1 if asked is None else int(asked) / 100)

    async def _note(self, turn: Turn, **changes: object) -> None:
        # Read again, since a button may have changed it while the turn was playing.
        now = next((one for one in (await self.agenda.look())[0] if one.key == turn.key), turn)
        progress = {**_progress(now), **changes, "turn": turn.start.timestamp()}
        await self.agenda.remember(turn, progress=progress)

    async def _rest(self) -> None:
        self.common.health.readings[self.name] = "standby"
        await self._amplify(on=False)

    async def _amplify(self, *, on: bool) -> None:
        """A dead relay does not stop the sound: the amplifier may be on all the same."""
        wire, health = self._settings.amplifier, self.common.health
        if wire is None:
            return
        try:
            if not self._boards[wire.board].running:
                raise Unavailable("its relay board is not running")
            await self._boards.set(wire, on=on)
        except Unavailable as error:
            health.fault("amplifier", first_line(error))
            return
        health.clear("amplifier")
        was_on, self._amplified = self._amplified, on
        await trio.sleep(self._settings.warm_up_s if on and not was_on else 0)

    async def test(self, *, move: bool) -> str:
        async with self.in_use:
            await self._player.check()
            await self._amplify(on=True)
            chime = await self._repertoire.preset(tones.CHIME)
            await self._player.play(chime, lambda: (self.premises.volume / 100) ** 2)
            await self._rest()
        if cause := self.common.health.faults.get("amplifier"):
            raise Unavailable(f"the amplifier: {cause}")
        return "the card took a chime"
