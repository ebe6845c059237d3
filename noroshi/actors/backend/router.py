"""Follows the stations' heartbeats, and publishes the routing table whenever it changes."""

import asyncio
import itertools
from collections.abc import Sequence
from dataclasses import asdict
from datetime import UTC, datetime, timedelta
from enum import StrEnum
from typing import Annotated

import trio
from pydantic import BaseModel, Field

from noroshi.actors import notices
from noroshi.actors.backend import queue, routing, trail
from noroshi.actors.backend.ca import Ca
from noroshi.actors.backend.policy import get_policy, occurrences
from noroshi.actors.common import Common
from noroshi.actors.runtime.supervisor import Part, Ready
from noroshi.actors.store import audit
from noroshi.actors.store.database import Db, Row, get_fact, set_fact
from noroshi.actors.store.tables import stations
from noroshi.config.backend import Policy, StationEntry
from noroshi.protocols.routing import Route, RoutingTable, Transmitter
from noroshi.protocols.trust.identity import BACKEND, Identity
from noroshi.protocols.trust.notices import ROUTES

TICK_S = 1.0
LATE = timedelta(seconds=0.5)
WINDOWS_AHEAD = timedelta(days=7)
MAX_WINDOWS = 32

_LONG_AGO = datetime.fromtimestamp(0, UTC)


class StationState(StrEnum):
    WELL = "well"
    UNABLE = "unable"
    DEAD = "dead"


class Heartbeat(BaseModel):
    # Why the station cannot air, if it cannot.
    unable: Annotated[str, Field(max_length=200)] = ""
    backlog_s: Annotated[float, Field(ge=0, le=1e9)] = 0


def note_heartbeat(db: Db, station: Identity, beat: Heartbeat, now: datetime) -> None:
    row = queue.register(db, station)
    this = stations.c.name == row.name
    db.execute(stations.update().where(this).values(seen_at=now, backlog_s=beat.backlog_s))
    _set_state(db, row, StationState.UNABLE if beat.unable else StationState.WELL, now, beat.unable)


def _set_state(db: Db, row: Row, state: StationState, now: datetime, detail: str) -> None:
    if row.state != state:
        # A station seen for the first time has no bad record to live down.
        since = now if row.state else _LONG_AGO
        change = stations.update().where(stations.c.name == row.name)
        db.execute(change.values(state=state, state_since=since))
        audit.append(db, now, BACKEND, f"station-{state}", site=row.name, detail=detail)


def steer(db: Db, ca: Ca, now: datetime, listening_since: datetime) -> tuple[Sequence[Row], float]:
    """Bring the table up to date. Gives the stations, and the time until one might be dead."""
    policy, wait_s = get_policy(db), TICK_S
    for row in db.execute(stations.select().where(stations.c.state != StationState.DEAD)).all():
        # Silence says nothing about a station while the backend itself was not listening.
        silent_s = (now - max(row.seen_at, listening_since)).total_seconds()
        if silent_s >= policy.dead_after_s:
            _set_state(db, row, StationState.DEAD, now, f"no heartbeat for {silent_s:.1f} s")
        else:
            wait_s = min(wait_s, policy.dead_after_s - silent_s)
    rows = db.execute(stations.select().order_by(stations.c.name)).all()
    table = _table(db, policy, rows, now)
    held = notices.stored(db).get(ROUTES)
    before = held.body.routes if held else None
    if table != before:
        ca.publish(db, now, table)
        for route in set(table.routes) - set(before.routes if before else ()):
            detail = f"{routing.key(route.municipalities)}: {', '.join(route.stations)}"
            audit.append(db, now, BACKEND, "route-changed", site=route.stations[0], detail=detail)
    return rows, wait_s


def _table(db: Db, policy: Policy, rows: Sequence[Row], now: datetime) -> RoutingTable:
    well = {
        row.name: routing.Condition((now - row.state_since).total_seconds(), row.backlog_s)
        for row in rows
        if row.state == StationState.WELL
    }
    before = routing.Choices(**get_fact(db, "choices", {}))
    if (after := routing.choose(policy, well, before, now.timestamp())) != before:
        set_fact(db, "choices", asdict(after))
    serves = {row.name: tuple(row.municipalities) for row in rows}
    return RoutingTable(
        stations={
            name: _transmitter(entry, serves.get(name, ()), now)
            for name, entry in policy.stations.items()
        },
        routes=tuple(
            Route(
                municipalities=tuple(route.municipalities),
                stations=routing.order(
                    route.stations, after.stations[routing.key(route.municipalities)], well
                ),
            )
            for route in policy.routes
        ),
    )


def _transmitter(entry: StationEntry, serves: tuple[str, ...], now: datetime) -> Transmitter:
    windows = (
        window
        for period in entry.off_air
        for window in itertools.islice(occurrences(period, now, now + WINDOWS_AHEAD), MAX_WINDOWS)
    )
    off_air = tuple(sorted(windows)[:MAX_WINDOWS])
    return Transmitter(channel=entry.channel, municipalities=serves, off_air=off_air)


class Router:
    def __init__(self, common: Common, ca: Ca) -> None:
        self.part = Part("router", self._run)
        self._common, self._ca = common, ca

    async def _run(self, ready: Ready) -> None:
        common = self._common
        listening_since = due = common.clock.now()
        while True:
            # Heartbeats come through the asyncio thread, so its delays count as not listening.
            await common.asyncio.in_asyncio(lambda: asyncio.sleep(0))
            now = common.clock.now()
            if abs(now - due) > LATE:
                listening_since = now  # this process has stalled, or its clock has jumped
            rows, wait_s = await common.store.run(steer, self._ca, now, listening_since)
            if expired := await common.store.run(trail.expire, now):
                common.health.counts["expired unaired"] += len(expired)
            self._show(rows, now)
            ready()
            due = now + timedelta(seconds=wait_s)
            await trio.sleep(min(wait_s, max(0, (due - common.clock.now()).total_seconds())))

    def _show(self, rows: Sequence[Row], now: datetime) -> None:
        health, table = self._common.health, self._common.notices.routes
        states = dict.fromkeys(table.stations, "never heard") | {
            row.name: row.state for row in rows
        }
        for name, state in states.items():
            off_air = table.is_off_air(name, now)
            health.readings[f"station {name}"] = (
                f"{state}{', off air as planned' if off_air else ''}"
            )
            if state == StationState.WELL or off_air:
                health.clear(f"station {name}")
            else:
                health.fault(f"station {name}", state or "never heard")
        for route in table.routes:
            using = table.on_air(route.stations, now)[:1] or ["none"]
            health.readings[f"route {routing.key(route.municipalities)}"] = using[0]
