"""Carries each alert to one outlet, and tries again for as long as the alert is in force.

An outlet may get an alert twice, if this process dies between sending and recording. Each copy
has the alert's ID, by which the far end can tell.
"""

from collections.abc import Awaitable, Callable, Collection
from datetime import datetime

import trio

from noroshi.actors.common import Common
from noroshi.actors.runtime.bridge import first_line
from noroshi.actors.runtime.supervisor import Bell, Part, Ready
from noroshi.actors.store import cues, ledger
from noroshi.actors.store.audit import Step
from noroshi.actors.store.database import Row
from noroshi.protocols.edxl.message import Kind, Message
from noroshi.protocols.edxl.read import read_message

FIRST_PAUSE_S, LONGEST_PAUSE_S = 1, 60

# Raises OSError if the alert did not get there.
Deliver = Callable[[Message], Awaitable[None]]


class Courier:
    def __init__(
        self,
        common: Common,
        name: str,
        classes: Collection[str],
        drills: bool,
        deliver: Deliver,
        issued: Bell,
    ) -> None:
        self.name, self.part = name, Part(name, self._run, essential=False)
        self._common, self._classes, self._drills = common, classes, drills
        self._deliver, self._issued = deliver, issued
        # For each alert that has failed: the pause, when to try again, and why.
        self._failed: dict[int, tuple[float, float, str]] = {}

    def cue(self, message: Message, presented_before: bool, now: datetime) -> cues.Cue | str:
        recipient = next(
            (one for one in message.recipients if one.device_class in self._classes), None
        )
        if recipient is None:
            return "not-addressed"
        if not cues.status_allows(message.status, drills=self._drills):
            return f"status-{message.status}"
        if message.kind is Kind.CANCEL and not presented_before:
            return "nothing-to-correct"
        return cues.timed(message, recipient)

    async def _run(self, ready: Ready) -> None:
        common = self._common
        ready()
        while True:
            wait, now = self._issued.listen(), common.clock.now()
            rows = [
                row
                for row in await common.store.run(cues.in_force, self.name, now)
                if row.started_at is None and cues.status_allows(row.status, drills=self._drills)
            ]
            self._failed = {
                row.seq: self._failed[row.seq] for row in rows if row.seq in self._failed
            }
            common.health.set_fault(
                self.name, next((why for *_, why in self._failed.values()), None)
            )
            again = {seq: at - trio.current_time() for seq, (_, at, _) in self._failed.items()}
            if due := [row for row in rows if row.starts_at <= now and again.get(row.seq, 0) <= 0]:
                await self._carry(min(due, key=lambda row: (row.priority, row.seq)))
            else:
                await wait(cues.seconds_to_change(rows, now, min([60, *again.values()])))

    async def _carry(self, row: Row) -> None:
        store = self._common.store
        message = await trio.to_thread.run_sync(
            read_message, await store.run(ledger.original, row.seq)
        )
        try:
            await self._deliver(message)
        except OSError as error:
            pause_s = (
                min(2 * self._failed[row.seq][0], LONGEST_PAUSE_S)
                if row.seq in self._failed
                else FIRST_PAUSE_S
            )
            self._failed[row.seq] = (
                pause_s,
                trio.current_time() + pause_s,
                f"{row.id}: {first_line(error)}",
            )
        else:
            await store.run(
                cues.mark_started, self.name, [row], Step.SENT_OUT, self._common.clock.now()
            )
