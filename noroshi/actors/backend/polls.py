"""Holds stations' and towns' polls until there is something for them.

The audit log is how a process learns what another process, or a command, has done.
"""

from collections import defaultdict
from typing import Annotated, Any

import trio
from pydantic import BaseModel, Field

from noroshi.actors.backend import queue, rules, trail
from noroshi.actors.backend.policy import get_policy
from noroshi.actors.common import Common
from noroshi.actors.link import HOLD_S
from noroshi.actors.runtime.supervisor import Bell, Part, Ready
from noroshi.actors.store.audit import Step
from noroshi.actors.store.database import Db
from noroshi.protocols.text import stamp
from noroshi.protocols.trust.identity import Identity
from noroshi.protocols.trust.notices import TRUST

# How often the log is read for what others wrote: other processes, or only commands.
SHARED_LOOK_S, SOLE_LOOK_S = 0.1, 1.0


class Poll(BaseModel):
    hold_s: Annotated[float, Field(ge=0, le=HOLD_S)] = 0
    notices: dict[str, int] = {}  # by kind, the serial that the site has


class FeedPoll(Poll):
    store_id: Annotated[str, Field(max_length=64)]
    answers: Annotated[dict[str, str | None], Field(max_length=queue.BATCH_MESSAGES)] = {}


class NewsPoll(Poll):
    cursor: Annotated[str, Field(max_length=64)] = ""


class Polls:
    def __init__(self, common: Common, queued: Bell, *, shared: bool) -> None:
        self.part = Part("polls", self._run)
        self._common, self._queued = common, queued
        self._look_s = SHARED_LOOK_S if shared else SOLE_LOOK_S
        self._towns: defaultdict[str, Bell] = defaultdict(Bell)

    async def _run(self, ready: Ready) -> None:
        store, notices = self._common.store, self._common.notices
        end, events, towns = await store.run(trail.changes, None)
        events.add("notice-published")
        while True:
            wait = store.audited.listen()
            if "notice-published" in events:
                before = notices.held.get(TRUST)
                await notices.reload()
                towns |= self._towns.keys() if notices.held.get(TRUST) != before else set()
            if events & {Step.ACCEPTED, "notice-published", "settings-changed"}:
                self._queued.ring()
            for town in towns & self._towns.keys():
                self._towns[town].ring()
            ready()
            end, events, towns = await store.run(trail.changes, end)
            if not events:
                await wait(self._look_s)

    async def feed(self, station: Identity, poll: FeedPoll) -> dict[str, Any]:
        common, deadline = self._common, trio.current_time() + poll.hold_s
        answers = poll.answers

        def look(db: Db) -> list[dict[str, Any]]:
            now = common.clock.now()
            queue.fill_if_changed(db, station, poll.store_id, now)
            queue.note_answers(db, station.name, answers, common.notices.routes, now)
            return queue.batch(db, station.name, now)

        while True:
            wait = self._queued.listen()
            batch, answers = await common.store.run(look), {}
            notices = common.notices.newer_than(poll.notices)
            if batch or notices or trio.current_time() >= deadline:
                return {"messages": batch, "notices": notices}
            await wait(deadline - trio.current_time())

    async def news(self, town: Identity, poll: NewsPoll) -> dict[str, Any]:
        common, deadline = self._common, trio.current_time() + poll.hold_s

        def look(db: Db) -> dict[str, Any]:
            entries, cursor = trail.news(db, town.name, poll.cursor)
            reserved = rules.reservations(get_policy(db), common.clock.now())
            return {"entries": entries, "cursor": cursor, "reservations": reserved}

        while True:
            wait = self._towns[town.name].listen()
            found = await common.store.run(look)
            if not (found["entries"] or common.notices.newer_than(poll.notices)):
                await wait(deadline - trio.current_time())
                if trio.current_time() < deadline:
                    continue
            notices = common.notices.newer_than(poll.notices)
            return found | {"notices": notices, "time": stamp(common.clock.now())}
