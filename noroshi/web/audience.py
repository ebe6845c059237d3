"""Everybody who is looking at a receiver. They share one look, and one drawing of each page."""

import asyncio
import contextlib
from collections import OrderedDict
from collections.abc import Awaitable, Callable, Hashable, Sequence
from dataclasses import dataclass, field

from aiohttp import web

from noroshi.actors.common import Common
from noroshi.actors.receiver import history
from noroshi.actors.receiver.answers import is_evacuating
from noroshi.actors.receiver.screen import Screen, View
from noroshi.actors.runtime.supervisor import Unavailable
from noroshi.actors.store import files
from noroshi.actors.store.database import Db, Row
from noroshi.web import pages
from noroshi.web.server import HttpError, in_store

MAX_VIEWERS = 1000
MAX_ALERTS_SHOWN = 100
MAX_KEPT_BYTES = 16 * 2**20
# The screen does not wait longer than this for its pictures and history.
STORE_WAIT_S = 0.5


@dataclass(frozen=True)
class Scene:
    view: View
    past: Sequence[Row]
    enclosed: dict[int, history.Enclosures]  # by message
    evacuating: bool
    _drawn: dict[Hashable, str] = field(default_factory=dict)

    def draw(self, template: str, language: str, block: str | None, **values: Hashable) -> str:
        if (key := (template, language, block, *values.items())) not in self._drawn:
            self._drawn[key] = pages.draw(
                template,
                language,
                block,
                view=self.view,
                turns=self.view.alerts[:MAX_ALERTS_SHOWN],
                past=self.past,
                enclosed=self.enclosed,
                **values,
            )
        return self._drawn[key]


class Audience:
    def __init__(self, common: Common, screen: Screen) -> None:
        self._common, self._screen = common, screen
        self._seen: int | None = None
        self._scene: Scene | None = None
        self._looking: asyncio.Task[Scene] | None = None
        self._patient = False  # whether that look is only waiting for a change
        self._viewers = 0
        self._kept: OrderedDict[Hashable, bytes] = OrderedDict()
        self._fetching = asyncio.Lock()

    async def scene(self, after: Scene | None = None) -> Scene:
        """As it is now or, with `after`, at the next change or beat."""
        current = self._looking and not self._looking.done()
        if self._scene and self._scene is not after and (after or (current and self._patient)):
            return self._scene
        if not current:
            self._patient = after is not None
            self._looking = asyncio.create_task(self._look(pages.BEAT_S if after else 0))
        assert self._looking
        return await asyncio.shield(self._looking)

    async def _look(self, wait_s: float) -> Scene:
        self._seen, view = await self._common.asyncio.in_trio(self._screen.view, self._seen, wait_s)
        self._patient = False  # the scene that we have may be out of date from here on
        found = (
            (last.past, last.enclosed, last.evacuating)
            if (last := self._scene)
            else ([], {}, False)
        )

        def read(db: Db) -> tuple[Sequence[Row], dict[int, history.Enclosures], bool]:
            shown = [turn.row for turn in view.alerts[:MAX_ALERTS_SHOWN]]
            past = [
                row
                for row in history.past(db, view.now)
                if row.seq not in {one.seq for one in shown}
            ]
            return past, history.enclosures(db, [*shown, *past]), is_evacuating(db, view.now)

        with contextlib.suppress(Unavailable, TimeoutError):
            async with asyncio.timeout(STORE_WAIT_S):
                found = await in_store(self._common, read)
        self._scene = Scene(view, *found)
        return self._scene

    async def stream(
        self, request: web.Request, parts: Callable[[Scene], dict[str, tuple[Hashable, str]]]
    ) -> web.StreamResponse:
        """Each named part is sent when its mark changes."""
        if self._viewers >= MAX_VIEWERS:
            raise HttpError(503, f"{MAX_VIEWERS} pages are open already")
        self._viewers += 1
        try:
            response, scene = await pages.event_stream(request), None
            sent: dict[str, Hashable] = {}
            with contextlib.suppress(ConnectionError, Unavailable):
                while True:
                    now = parts(scene := await self.scene(scene))
                    changed = {
                        name: html for name, (mark, html) in now.items() if sent.get(name) != mark
                    }
                    await pages.send_event(response, changed)
                    sent = {name: mark for name, (mark, _) in now.items()}
            return response
        finally:
            self._viewers -= 1

    async def file(self, seq: int, number: int, *, as_mp3: bool) -> tuple[bytes, str]:
        """Only of what the screen has shown, and not of what is merely stored here."""
        listed = (one for each in (await self.scene()).enclosed.values() for one in each.all)
        file = next((one for one in listed if (one.seq, one.number) == (seq, number)), None)
        if file is None or (as_mp3 and not file.mime_type.startswith("audio/")):
            raise HttpError(404, "no alert here has that file")
        data = await self._cached(
            (seq, number), lambda: in_store(self._common, files.data, seq, number)
        )
        if not as_mp3:
            return data, file.mime_type
        return await self._cached(
            (seq, number, "mp3"), lambda: asyncio.to_thread(_mp3, data)
        ), "audio/mpeg"

    async def _cached(self, key: Hashable, make: Callable[[], Awaitable[bytes]]) -> bytes:
        async with self._fetching:
            if key not in self._kept:
                while sum(map(len, self._kept.values())) > MAX_KEPT_BYTES:
                    self._kept.popitem(last=False)
                self._kept[key] = await make()
            return self._kept[key]


def _mp3(data: bytes) -> bytes:
    from noroshi.protocols.sound.files import read_sound, write_mp3

    return write_mp3(read_sound(data))
