"""Keeps the carousel equal to what the store says is in force, and paces the stream."""

import contextlib
from collections.abc import Sequence
from datetime import datetime

import sqlalchemy as sa
import trio

from noroshi.actors.common import Common
from noroshi.actors.runtime.bridge import Worker
from noroshi.actors.runtime.log import log
from noroshi.actors.runtime.supervisor import Bell, Part, Ready
from noroshi.actors.station.outputs import Output
from noroshi.actors.store import ledger
from noroshi.actors.store.database import Db, Row
from noroshi.actors.store.tables import messages
from noroshi.config.settings import Ipdc, Station
from noroshi.protocols.flute.sender import Coding, File, transmission
from noroshi.protocols.ipdc.carousel import Carousel
from noroshi.protocols.ipdc.multiplexer import PACKETS_A_DATAGRAM, Multiplexer
from noroshi.protocols.ipdc.profile import Profile
from noroshi.protocols.trust.identity import STATION

# After a longer stall the stream starts again from now, rather than flood the multiplexer.
MAX_CATCH_UP_S = 0.5


def profile_of(ipdc: Ipdc, bit_rate: int) -> Profile:
    coding = Coding(ipdc.tsi, ipdc.fec, ipdc.repair_percent, ipdc.symbol_bytes, ipdc.gzip)
    return Profile(
        **ipdc.model_dump(exclude={*vars(coding), "descriptors"}),
        bit_rate=bit_rate,
        descriptors=None if ipdc.descriptors is None else bytes.fromhex(ipdc.descriptors),
        coding=coding,
    )


class Playout:
    """The pump needs neither the store nor the backend, so the stream outlives both."""

    def __init__(
        self, common: Common, settings: Station, outputs: Sequence[Output], changed: Bell
    ) -> None:
        self._common, self._settings = common, settings
        self._outputs, self._changed = outputs, changed
        self._profile = profile_of(common.settings.ipdc, settings.bit_rate)
        self._carousel = Carousel()
        self._aired: dict[str, datetime] = {}
        self._encoder = Worker("encoder", contextlib.nullcontext)
        self.parts = [self._encoder.part, Part("pump", self._pump), Part("playout", self._follow)]

    async def _pump(self, ready: Ready) -> None:
        multiplexer, start = Multiplexer(self._profile, self._carousel), trio.current_time()
        ready()
        while True:
            now = self._common.clock.now()
            packets = multiplexer.packets(PACKETS_A_DATAGRAM, now)
            for output in self._outputs:
                output.offer(packets)
            if aired := self._carousel.take_aired():
                self._aired.update(dict.fromkeys(aired, now))
                self._changed.ring()
            start = max(start, trio.current_time() - multiplexer.elapsed_s - MAX_CATCH_UP_S)
            await trio.sleep_until(start + multiplexer.elapsed_s)

    async def _follow(self, ready: Ready) -> None:
        ready()
        while True:
            wait, now, aired = self._changed.listen(), self._common.clock.now(), dict(self._aired)
            wanted = await self._common.store.run(_settle_and_list, aired, now)
            for identifier in aired:
                del self._aired[identifier]
            await self._load(wanted)
            await wait(min([5, *((row.needed_until - now).total_seconds() for row in wanted)]))

    async def _load(self, wanted: Sequence[Row]) -> None:
        loaded = self._carousel.priorities()
        for identifier in loaded.keys() - {row.id for row in wanted}:
            self._carousel.remove(identifier)
        for row in wanted:
            if row.id not in loaded:
                file = File(
                    f"{row.id}.xml",
                    await self._common.store.run(ledger.original, row.seq),
                    "application/xml",
                )
                packets = await self._encoder.call(
                    lambda _: transmission(file, row.seq, row.needed_until, self._profile.coding)  # noqa: B023
                )
                repeat_s = self._settings.repeat_s[
                    min(row.priority, len(self._settings.repeat_s) - 1)
                ]
                fresh = row.state == ledger.State.QUEUED
                self._carousel.add(row.id, packets, row.priority, repeat_s, fresh=fresh)
            elif row.priority < loaded[row.id]:
                self._carousel.promote(row.id, row.priority)
        self._common.health.readings["messages on air"] = len(wanted)


def _settle_and_list(db: Db, aired: dict[str, datetime], now: datetime) -> Sequence[Row]:
    """Record what has aired, expired or been withdrawn, and list what belongs on air."""
    ours, queued = messages.c.role == STATION, messages.c.state == ledger.State.QUEUED
    for identifier, time in aired.items():
        change = messages.update().where(ours, messages.c.id == identifier)
        db.execute(change.values(state=ledger.State.ON_AIR, state_at=time))
        log.info("alert on air", alert=identifier)
    for row in ledger.expire_queued(db, STATION, now):
        log.error("alert expired before its turn on air", alert=row.id)
    # What an Update replaces still has its one pass, in order. What was an error has none.
    withdrawn = messages.update().where(ours, queued, messages.c.ended != ledger.Ended.UPDATED)
    withdrawn = withdrawn.values(state=ledger.State.WITHDRAWN, state_at=now)
    for identifier in db.scalars(withdrawn.returning(messages.c.id)).all():
        log.info("alert withdrawn before its turn on air", alert=identifier)
    repeating = (messages.c.state == ledger.State.ON_AIR) & messages.c.ended.is_(None)
    columns = messages.c["seq", "id", "priority", "state", "needed_until"]
    query = sa.select(*columns).where(ours, messages.c.needed_until > now, queued | repeating)
    return db.execute(query.order_by(messages.c.priority, messages.c.seq)).all()
