"""Keeps the alerts in the carousel equal to the schedule."""

import contextlib
import functools
from collections.abc import Sequence
from datetime import datetime

import trio

from noroshi.actors.common import Common
from noroshi.actors.runtime.bridge import Worker
from noroshi.actors.runtime.supervisor import Bell, Part, Ready
from noroshi.actors.station import schedule, stops
from noroshi.actors.station.pump import Pump
from noroshi.actors.store import ledger
from noroshi.actors.store.database import Row
from noroshi.config.settings import Station
from noroshi.protocols.edxl.priority import ROUTINE
from noroshi.protocols.flute.sender import File, Transmission, transmission
from noroshi.protocols.routing import RoutingTable

LOOK_AT_LEAST_EVERY_S = 5
# After loading for this long, the schedule is read again in case something graver has come.
LOAD_FOR_S = 0.1


class Playout:
    def __init__(self, common: Common, settings: Station, pump: Pump, changed: Bell) -> None:
        self._common, self._settings, self._pump, self._changed = common, settings, pump, changed
        self._encoder = Worker("encoder", contextlib.nullcontext)
        self._loaded: dict[str, float] = {}  # each alert's rank
        self.parts = [self._encoder.part, Part("playout", self._run)]
        self.stops: list[str] = []
        # With no line to the backend, the routing table may be out of date.
        self.cut_off = False
        self.news_at = common.clock.now()  # when an alert was last put into the carousel

    async def switch(self, stop: stops.Stop, *, on: bool) -> list[str]:
        now = self._common.clock.now()
        self.stops = await self._common.store.run(stops.switch, stop, now, on=on)
        self._changed.ring()
        return self.stops

    async def _run(self, ready: Ready) -> None:
        common = self._common
        while True:
            wait, now, table = self._changed.listen(), common.clock.now(), common.notices.routes
            carries = functools.partial(self._carries, table, now)
            aired = dict(self._pump.aired)
            planned = await common.store.run(schedule.settle, aired, carries, now)
            for identifier in aired:
                del self._pump.aired[identifier]
            self._show(planned)
            ready()
            if await self._load(planned.slots):
                times = filter(None, (planned.next_change, table.next_change(now)))
                waits = ((time - common.clock.now()).total_seconds() for time in times)
                await wait(min([LOOK_AT_LEAST_EVERY_S, *waits]))

    def _carries(self, table: RoutingTable, now: datetime, areas: Sequence[str]) -> bool:
        name = self._common.settings.name
        # Two stations airing an alert do no harm, and none airing it does.
        unsure = self.cut_off and not table.is_off_air(name, now)
        return self._pump.has_outlet and (unsure or table.carries(name, areas, now))

    def _show(self, planned: schedule.Schedule) -> None:
        health, self.stops = self._common.health, planned.stops
        health.readings["messages on air"] = len(planned.slots)
        health.set_fault("stop switch", ", ".join(self.stops))

    async def _load(self, slots: Sequence[schedule.Slot]) -> bool:
        """Whether all are loaded."""
        carousel = self._pump.carousel
        for identifier in self._loaded.keys() - {slot.row.id for slot in slots}:
            carousel.remove(identifier)
            del self._loaded[identifier]
        deadline = trio.current_time() + LOAD_FOR_S
        for slot in slots:
            row, rank = slot.row, schedule.rank(slot.row)
            if row.id not in self._loaded:
                if trio.current_time() > deadline:
                    return False
                rests = self._settings.repeat_s
                rests_as = max(row.priority, ROUTINE) if row.speech_for else row.priority
                repeat_s = rests[min(rests_as, len(rests) - 1)]
                carousel.add(row.id, await self._encode(row), rank, repeat_s, fresh=slot.fresh)
                self.news_at = self._common.clock.now()
            elif rank < self._loaded[row.id]:
                carousel.promote(row.id, rank)
            self._loaded[row.id] = rank
        return True

    async def _encode(self, row: Row) -> Transmission:
        signed = await self._common.store.run(ledger.original, row.seq)
        file, coding = File(f"{row.id}.xml", signed, "application/xml"), self._pump.profile.coding
        return await self._encoder.call(
            lambda _: transmission(file, row.seq, row.needed_until, coding)
        )
