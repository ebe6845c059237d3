"""Keeps a folder of SPF-XML for a facility's own signage server.

Each document is one file, replaced whole. That server starts a content only on a Report of
revision 1, so revisions are counted from the first that reached this folder. A document that is
cancelled, or updated so that it is no longer for here, becomes a Cancel and loses its media. The
format shows only what is Actual, so a drill is never written.
"""

import contextlib
import hashlib
import mimetypes
import uuid
from dataclasses import replace
from datetime import datetime
from typing import Any

from noroshi.actors.receiver.agenda import Turn
from noroshi.actors.receiver.devices.device import Follower
from noroshi.actors.receiver.premises import Premises
from noroshi.actors.receiver.screen import shown
from noroshi.actors.runtime.bridge import Worker
from noroshi.actors.runtime.files import write_durably
from noroshi.actors.store import cues, ledger
from noroshi.actors.store.audit import Step
from noroshi.actors.store.database import get_fact, set_fact
from noroshi.config import devices
from noroshi.protocols.edxl.addressing import media_for
from noroshi.protocols.edxl.message import Kind, Media, Message
from noroshi.protocols.edxl.read import read_message
from noroshi.protocols.errors import BadInput
from noroshi.protocols.outlets.spf import write_spf


class SpfFolder(Follower):
    name = "spf"

    def __init__(self, premises: Premises, settings: devices.Spf) -> None:
        super().__init__(premises, drills=False)
        own = f"{premises.common.settings.web.address}/spf"
        self._folder, self._url = settings.folder, (settings.url or own).rstrip("/")
        self._writer = Worker("spf folder", contextlib.nullcontext, essential=False)
        self.drivers = [self._writer.part]

    def cue(self, message: Message, presented_before: bool, now: datetime) -> cues.Cue | str:
        if message.kind is Kind.CANCEL:
            return "not-a-content"
        return shown(self.premises, message, presented_before, now, drills=False)

    async def follow(self, turns: list[Turn]) -> None:
        store, now = self.common.store, self.common.clock.now()
        written: dict[str, Any] = await store.run(get_fact, self.name, {})
        wanted = {_stem(turn.row.document): turn for turn in turns}
        for stem in {*wanted, *written}:
            turn, was = wanted.get(stem), written.get(stem, {"revision": 0, "gone": True})
            if turn and was.get("turn") != [turn.row.seq, turn.start.timestamp()]:
                revision = 1 if was["gone"] else was["revision"] + 1
                await self._write(stem, turn.row.seq, revision, turn.start, turn.end)
                written[stem] = {
                    "turn": [turn.row.seq, turn.start.timestamp()],
                    "revision": revision,
                    "until": turn.end.timestamp(),
                    "gone": False,
                }
                await self.agenda.mark(turn, step=Step.PLAYED)
            elif not turn and was["until"] <= now.timestamp():
                await self._writer.call(self._tidy, stem, set())
                del written[stem]
            elif not turn and not was["gone"]:
                await self._write(stem, was["turn"][0], was["revision"] + 1, now, None)
                written[stem] = was | {"gone": True}
            else:
                continue
            await store.run(set_fact, self.name, written)
        self.common.health.readings[self.name] = len(wanted)

    async def _write(
        self, stem: str, seq: int, revision: int, start: datetime, end: datetime | None
    ) -> None:
        """With no `end`, a Cancel."""
        signed = await self.common.store.run(ledger.original, seq)

        def write(_nothing: None) -> None:
            message = read_message(signed)
            media = media_for(message, self.premises.screen) if end else []
            self._folder.mkdir(parents=True, exist_ok=True)
            names = {one: _file_name(stem, one) for one in media if one.data is not None}
            for one, name in names.items():
                write_durably(self._folder / name, one.data or b"", private=False)
            content = replace(
                message,
                id=message.id if end else str(uuid.uuid5(uuid.NAMESPACE_OID, message.id)),
                kind=Kind.CANCEL if not end else Kind.UPDATE if revision > 1 else Kind.REPORT,
                revision=revision,
                previous_revision=revision - 1 or None,
                target_at=start,
                air_at=None,
                valid_until=end or message.expires_at,
                urgency="",
                severity="",
                certainty="",
                media=tuple(media),
            )
            xml = write_spf(
                content, lambda one: f"{self._url}/{names[one]}" if one in names else one.uri
            )
            write_durably(self._folder / f"{stem}.xml", xml, private=False)
            self._tidy(None, stem, {f"{stem}.xml", *names.values()})

        try:
            await self._writer.call(write)
        except BadInput as error:  # one that cannot be put in this format must not block the rest
            self.common.health.fault("spf content", str(error))

    def _tidy(self, _nothing: None, stem: str, kept: set[str]) -> None:
        for path in self._folder.glob(f"{stem}*"):
            if path.name not in kept:
                path.unlink()

    async def test(self, *, move: bool) -> str:
        def write(_nothing: None) -> None:
            self._folder.mkdir(parents=True, exist_ok=True)
            write_durably(self._folder / ".test", b"")
            (self._folder / ".test").unlink()

        await self._writer.call(write)
        return f"{self._folder} can be written"


def _stem(document: str) -> str:
    return "alert-" + hashlib.sha256(document.encode()).hexdigest()[:16]


def _file_name(stem: str, media: Media) -> str:
    kind = media.mime_type.partition(";")[0].lower()
    inert = kind.startswith(("image/", "audio/", "video/")) and "xml" not in kind
    ending = (inert and mimetypes.guess_extension(kind)) or ".bin"
    return f"{stem}-{hashlib.sha256(media.data or b'').hexdigest()[:12]}{ending}"
