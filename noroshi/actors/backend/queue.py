"""Each station's queue: a message stays in it until that station says that it has stored it."""

import base64
from collections.abc import Iterable, Sequence
from datetime import datetime
from typing import Annotated, Any

import sqlalchemy as sa
import trio
from pydantic import BaseModel, Field

from noroshi.actors.common import Common
from noroshi.actors.runtime.log import log
from noroshi.actors.runtime.supervisor import Bell, Part, Ready
from noroshi.actors.store import ledger
from noroshi.actors.store.database import Db, Row
from noroshi.actors.store.tables import deliveries, messages, stations
from noroshi.protocols.municipality import overlap
from noroshi.protocols.trust.identity import BACKEND, Identity

BATCH_MESSAGES = 50
BATCH_BYTES = 256 * 1024
POLL_S = 5


class Poll(BaseModel):
    # A new value means a new disk, and all that is in force is sent again.
    store_id: Annotated[str, Field(max_length=64)]
    # By ID: null if it is stored, or else why it is refused.
    answers: Annotated[dict[str, str | None], Field(max_length=BATCH_MESSAGES)] = {}


class Queue:
    def __init__(self, common: Common, queued: Bell) -> None:
        self.part = Part("queue", self._run)
        self._common, self._queued = common, queued

    async def _run(self, ready: Ready) -> None:
        ready()
        while True:
            for row in await self._common.store.run(
                ledger.expire_queued, BACKEND, self._common.clock.now()
            ):
                log.error("alert expired before a station took it", alert=row.id)
            await trio.sleep(1)

    async def feed(self, station: Identity, poll: Poll) -> list[dict[str, Any]]:
        """Note the station's answers, and wait a while for something to give it."""
        store, clock = self._common.store, self._common.clock
        await store.run(_note_poll, station, poll, clock.now())
        for identifier, refusal in poll.answers.items():
            if refusal is None:
                log.info("alert routed", alert=identifier, station=station.name)
            else:
                log.error("alert refused", alert=identifier, station=station.name, detail=refusal)
        deadline = trio.current_time() + POLL_S
        while True:
            wait = self._queued.listen()
            batch = await store.run(_batch, station.name, clock.now())
            if batch or trio.current_time() >= deadline:
                return batch
            await wait(deadline - trio.current_time())


def route(db: Db, seq: int, areas: Sequence[str], earlier: Sequence[Row]) -> None:
    """Queue a message for each station that serves its areas or has carried what it changes."""
    areas = [*areas, *(code for row in earlier for code in row.areas)]
    for station in db.execute(stations.select()).all():
        if _serves(station.municipalities, areas):
            _enqueue(db, seq, station.name)


def _serves(municipalities: Iterable[str], areas: Sequence[str]) -> bool:
    return any(overlap(served, area) for served in municipalities for area in areas)


def _enqueue(db: Db, seq: int, station: str) -> None:
    db.execute(deliveries.insert(), {"seq": seq, "station": station, "state": ledger.State.QUEUED})


def _note_poll(db: Db, station: Identity, poll: Poll, now: datetime) -> None:
    seen = (station.name, sorted(station.municipalities), poll.store_id)
    this = stations.c.name == station.name
    if db.execute(stations.select().where(this)).first() != seen:
        db.execute(stations.delete().where(this))
        db.execute(stations.insert().values(seen))
        db.execute(deliveries.delete().where(deliveries.c.station == station.name))
        served: set[str] = set()
        in_force = ledger.of_role(BACKEND).where(messages.c.needed_until > now)
        for row in db.execute(in_force.order_by(messages.c.seq)).all():
            if row.document in served or _serves(station.municipalities, row.areas):
                served.add(row.document)
                _enqueue(db, row.seq, station.name)
    for identifier, refusal in poll.answers.items():
        if answered := ledger.find(db, BACKEND, identifier):
            state = ledger.State.ROUTED if refusal is None else ledger.State.REFUSED
            its = deliveries.c.seq == answered.seq, deliveries.c.station == station.name
            changed = db.execute(deliveries.update().where(*its).values(state=state)).rowcount
            if changed and answered.state != ledger.State.ROUTED:
                ledger.set_state(db, answered.seq, state, now, refusal)


def _batch(db: Db, station: str, now: datetime) -> list[dict[str, Any]]:
    query = (
        sa.select(messages.c.seq, messages.c.id, messages.c.priority)
        .join(deliveries)
        .where(deliveries.c.station == station, deliveries.c.state == ledger.State.QUEUED)
        .where(messages.c.needed_until > now)
        .order_by(messages.c.priority, messages.c.seq)
        .limit(BATCH_MESSAGES)
    )
    batch: list[dict[str, Any]] = []
    size = 0
    for row in db.execute(query).all():
        signed = ledger.original(db, row.seq)
        size += len(signed)
        if batch and size > BATCH_BYTES:
            break
        encoded = base64.b64encode(signed).decode()
        batch.append({"id": row.id, "priority": row.priority, "signed": encoded})
    return batch
