"""Plays an FM station when an alert asks for it (guideline 2(5) エ)."""

import contextlib
import itertools
import subprocess
from dataclasses import replace
from datetime import datetime, timedelta

import trio

from noroshi.actors.receiver.aerial import Aerial
from noroshi.actors.receiver.one_seg import COMPILE_S, open_dongle
from noroshi.actors.receiver.premises import Premises
from noroshi.actors.runtime.bridge import Worker, first_line
from noroshi.actors.runtime.children import child
from noroshi.actors.runtime.supervisor import Part, Ready, Unavailable
from noroshi.actors.store import cues
from noroshi.actors.store.audit import Step
from noroshi.actors.store.database import Db, Row
from noroshi.config.radio import Fm
from noroshi.hardware.sdr.driver import Dongle
from noroshi.protocols.edxl.addressing import select
from noroshi.protocols.edxl.message import Kind, Message
from noroshi.protocols.fm import TUNED_BELOW_HZ, FmDemodulator
from noroshi.protocols.isdbt.samples import SampleReader

RETRY_S = 2
PLAYER_WAIT_S = 3
# A player that cannot open its device has stopped before it is given this many pieces.
PROVEN_AFTER = 10


class FmRadio:
    name = "fm"

    def __init__(self, premises: Premises, settings: Fm) -> None:
        self._common, self._settings, self._cued = premises.common, settings, premises.cued
        self._premises, self._address = premises, premises.address("radio")
        self._worker = Worker(
            "fm demodulator", contextlib.nullcontext, stuck_after_s=COMPILE_S, essential=False
        )

    def parts(self, aerial: Aerial, shared: Worker[Dongle] | None) -> list[Part]:
        """`shared` is the dongle that TV is heard with."""
        parts, own = [self._worker.part], self._settings.dongle
        if own:
            dongle = Worker(
                "fm dongle", lambda: open_dongle(own), fatal=(OSError,), essential=False
            )
            parts.append(dongle.part)
        else:
            assert shared
            dongle = shared

        async def run(ready: Ready) -> None:
            await self._run(dongle, None if own else aerial, ready)

        return [*parts, Part(self.name, run, essential=False)]

    def cue(self, message: Message, presented_before: bool, now: datetime) -> cues.Cue | str:
        recipient, asked = select(message, self._address), message.fm
        if recipient is None or asked is None or message.kind is Kind.CANCEL:
            return cues.NO_REQUEST
        if reason := cues.withheld(message, recipient, drills=self._settings.drills):
            return reason
        cue = cues.timed(message, recipient, [str(asked.khz)])
        start = asked.at or cue.starts_at
        length = timedelta(seconds=min(asked.seconds, self._settings.max_s))
        return replace(cue, starts_at=start, ends_at=min(cue.ends_at, start + length))

    def _due(self, db: Db, now: datetime) -> tuple[Row | None, float]:
        """The newest request that has begun, and how long that will hold."""
        rows = cues.in_force(db, self.name, now)
        allowed = (
            row for row in rows if cues.status_allows(row.status, drills=self._settings.drills)
        )
        begun = [row for row in allowed if row.starts_at <= now]
        return begun[-1] if begun else None, cues.seconds_to_change(rows, now, 10)

    async def _run(self, dongle: Worker[Dongle], aerial: Aerial | None, ready: Ready) -> None:
        common, playing = self._common, None
        ready()
        while True:
            async with trio.open_nursery() as nursery:
                if playing:
                    nursery.start_soon(self._carry_out, playing, dongle, aerial)
                while True:
                    wait = self._cued.listen()
                    due, wait_s = await common.store.run(self._due, common.clock.now())
                    if (due and due.seq) != (playing and playing.seq):
                        break
                    await wait(wait_s)
                playing = due
                nursery.cancel_scope.cancel()
            common.health.clear(self.name)

    async def _carry_out(self, row: Row, dongle: Worker[Dongle], aerial: Aerial | None) -> None:
        settings, unmarked = self._settings, [] if row.started_at else [row]
        heard = await aerial.news_so_far(settings.check_s) if aerial else None
        while True:
            try:
                with aerial.lent() if aerial else contextlib.nullcontext():
                    with trio.move_on_after(settings.turn_s if aerial else float("inf")):
                        await self._play(int(row.detail[0]), dongle, unmarked)
            except (OSError, Unavailable) as error:
                self._common.health.fault(self.name, first_line(error))
                await trio.sleep(RETRY_S)
            if aerial:
                heard = await aerial.catch_up(heard, settings.check_s)

    async def _play(self, khz: int, dongle: Worker[Dongle], unmarked: list[Row]) -> None:
        common, demodulator, reader = self._common, FmDemodulator(), SampleReader()
        try:
            async with child(self._settings.player, stdin=subprocess.PIPE) as player:
                assert player.stdin
                for count in itertools.count():
                    data = await dongle.call(Dongle.read, 1000 * khz - TUNED_BELOW_HZ)
                    sound = await self._worker.call(_demodulate, demodulator, reader, data)
                    if self._premises.speaking:  # an alert comes before the radio
                        sound = bytes(len(sound))
                    with trio.move_on_after(PLAYER_WAIT_S) as stalled:
                        await player.stdin.send_all(sound)
                    if stalled.cancelled_caught:
                        raise OSError("it takes no sound")
                    if count == PROVEN_AFTER:
                        common.health.clear(self.name)
                        common.health.readings["FM MHz"] = khz / 1000
                        now = common.clock.now()
                        await common.store.run(
                            cues.mark_started, self.name, [*unmarked], Step.PLAYED, now
                        )
                        unmarked.clear()
        finally:
            common.health.readings["FM MHz"] = None


def _demodulate(
    _nothing: None, demodulator: FmDemodulator, reader: SampleReader, data: bytes
) -> bytes:
    return demodulator.feed(reader.feed(data))
