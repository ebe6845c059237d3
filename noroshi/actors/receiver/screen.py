"""Decides what the signage page shows."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

from noroshi.actors.common import Common
from noroshi.actors.runtime.supervisor import Bell, Part, Ready
from noroshi.actors.store import cues
from noroshi.actors.store.audit import Step
from noroshi.actors.store.database import Row
from noroshi.actors.store.listing import SCREEN
from noroshi.config.settings import Receiver
from noroshi.protocols.edxl.addressing import select
from noroshi.protocols.edxl.message import Kind, Message, Status

CORRECTION_SHOWN = timedelta(minutes=30)


@dataclass(frozen=True)
class View:
    alerts: Sequence[Row]
    now: datetime
    hearing: bool
    working: bool


class Screen:
    name = SCREEN

    def __init__(self, common: Common, settings: Receiver, cued: Bell) -> None:
        self.part = Part(SCREEN, self._run)
        self._common, self._drills, self._cued = common, settings.drills, cued
        default = "publicSignage" if "shelter" in common.settings.roles else "radio"
        self._address = cues.address_of(settings, settings.device_class or default)
        self._showing: list[Row] = []
        self._changes = 0
        self._changed = Bell()

    def cue(self, message: Message, presented_before: bool, now: datetime) -> cues.Cue | str:
        recipient = select(message, self._address)
        if recipient is None:
            return "not-addressed"
        if reason := cues.withheld(message, recipient, drills=self._drills):
            return reason
        if recipient.reproduction_class and "text" not in recipient.reproduction_class:
            return "no-text"
        cue = cues.timed(message, recipient)
        if message.kind is Kind.CANCEL:
            # A correction of something never shown here would only alarm.
            shown = replace(cue, ends_at=min(cue.ends_at, now + CORRECTION_SHOWN))
            return shown if presented_before else "nothing-to-correct"
        return cue

    async def view(self, after: int | None = None, wait_s: float = 0) -> tuple[int, View]:
        """What to show, and a number to pass as `after` so as to wait for the next change."""
        if after == self._changes:
            await self._changed.listen()(wait_s)
        now, health = self._common.clock.now(), self._common.health
        alerts = [row for row in self._showing if row.ends_at > now]
        hearing = "signal" not in health.faults
        return self._changes, View(alerts, now, hearing, health.summary != "down")

    async def _run(self, ready: Ready) -> None:
        store = self._common.store
        while True:
            wait, now = self._cued.listen(), self._common.clock.now()
            rows = await store.run(cues.in_force, SCREEN, now)
            showing = [
                row
                for row in rows
                if row.starts_at <= now and cues.status_allows(row.status, drills=self._drills)
            ]
            showing.sort(key=_gravity)
            if [row.seq for row in showing] != [row.seq for row in self._showing]:
                self._showing = showing
                self._changes += 1
                self._changed.ring()
            if new := [row for row in showing if row.started_at is None]:
                await store.run(cues.mark_started, SCREEN, new, Step.PLAYED, now)
            ready()
            await wait(cues.seconds_to_change(rows, now, 5))


def _gravity(row: Row) -> tuple[object, ...]:
    return row.status != Status.ACTUAL, row.priority, -(row.level or 0), -row.sent_at.timestamp()
