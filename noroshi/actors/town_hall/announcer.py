"""Sends each alert's speech after its text, a language at a time, Japanese first."""

from datetime import datetime

import trio

from noroshi.actors.common import Common
from noroshi.actors.runtime.bridge import first_line
from noroshi.actors.runtime.supervisor import Bell, Part, Ready
from noroshi.actors.speech.voice import Prepared, Voice
from noroshi.actors.store import cues, files, ledger
from noroshi.actors.store.database import Db, Row
from noroshi.actors.town_hall.compose import speech
from noroshi.actors.town_hall.desk import Desk
from noroshi.protocols.edxl.message import Media, Message
from noroshi.protocols.edxl.read import read_message
from noroshi.protocols.errors import BadInput


class Announcer:
    name = "speech"

    def __init__(self, common: Common, desk: Desk, voice: Voice, issued: Bell) -> None:
        self.part = Part(self.name, self._run, essential=False)
        self._common, self._desk, self._voice, self._issued = common, desk, voice, issued

    def cue(self, message: Message, presented_before: bool, now: datetime) -> cues.Cue | str:
        if not message.speech_follows:
            return cues.NO_REQUEST
        return cues.Cue(now, message.expires_at, memo={"left": message.speech_follows})

    async def _next(self) -> Row | None:
        rows = await self._common.store.run(cues.in_force, self.name, self._common.clock.now())
        waiting = (row for row in rows if row.memo["left"])
        return min(waiting, key=lambda row: (row.priority, row.seq), default=None)

    async def _run(self, ready: Ready) -> None:
        ready()
        while True:
            wait = self._issued.listen()
            if row := await self._next():
                async with trio.open_nursery() as nursery:
                    nursery.start_soon(self._give_way, row, nursery.cancel_scope)
                    await self._announce(row)
                    nursery.cancel_scope.cancel()
            else:
                await wait(60)

    async def _give_way(self, row: Row, scope: trio.CancelScope) -> None:
        while True:
            wait, first = self._issued.listen(), await self._next()
            if first is None or first.seq != row.seq:
                scope.cancel()
            await wait(60)

    async def _announce(self, row: Row) -> None:
        common, (language, *left) = self._common, row.memo["left"]
        signed, recording = await common.store.run(_sources, row.seq, language)
        text = await trio.to_thread.run_sync(read_message, signed)
        try:
            prepared = await prepare(self._voice, text, language, recording)
            media = Media(Prepared.MIME_TYPE, prepared.opus)
            with trio.CancelScope(shield=True):
                await self._desk.relay(
                    lambda stamp, _: speech(text, language, media, stamp),
                    None,
                    f"speech {row.id} {language}",
                )
        except (BadInput, OSError) as error:
            if (first := await self._next()) and first.seq == row.seq:  # unless it was replaced
                detail = f"alert {row.id} went without speech in {language}: {first_line(error)}"
                common.health.fault(self.name, detail)
        else:
            common.health.clear(self.name)
        await common.store.run(cues.remember, self.name, row.seq, left=left)


async def prepare(voice: Voice, text: Message, language: str, recording: bytes | None) -> Prepared:
    if recording:
        return await voice.prepare_recording(recording)
    if words := voice.script(text, language):
        return await voice.prepare(words, language)
    raise BadInput("this site has no voice for it")


def _sources(db: Db, seq: int, language: str) -> tuple[bytes, bytes | None]:
    given = [one for one in files.of_message(db, seq, "audio/") if one.language == language]
    return ledger.original(db, seq), files.data(db, seq, given[0].number) if given else None
