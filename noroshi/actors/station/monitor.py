"""Confirms each alert through an off-air receiver: "on air" says only that it left this box."""

from datetime import datetime, timedelta

import sqlalchemy as sa
import trio

from noroshi.actors.common import Common
from noroshi.actors.runtime.supervisor import Part, Ready
from noroshi.actors.station import schedule
from noroshi.actors.store import ledger
from noroshi.actors.store.audit import Step
from noroshi.actors.store.database import Db
from noroshi.actors.store.tables import audit, messages
from noroshi.actors.stream_input import StreamInput, udp_source
from noroshi.config.values import Endpoint
from noroshi.protocols.flute.sender import File
from noroshi.protocols.trust.identity import STATION

_HEARD = sa.exists().where(
    audit.c.alert == messages.c.id, audit.c.role == STATION, audit.c.event == Step.HEARD
)


class Monitor:
    def __init__(self, common: Common, source: Endpoint, wait_s: float) -> None:
        self._common, self._wait = common, timedelta(seconds=wait_s)
        self._input = StreamInput(
            common, "monitor", udp_source(source), None, self._take, essential=False
        )
        self.parts = [*self._input.parts, Part("monitor", self._run, essential=False)]

    async def _take(self, file: File) -> None:
        await self._common.store.run(_confirm, file, self._common.clock.now())

    async def _run(self, ready: Ready) -> None:
        common = self._common
        ready()
        while True:
            await trio.sleep(min(5, self._wait.total_seconds()))
            unheard = await common.store.run(_unheard, common.clock.now(), self._wait)
            common.health.set_fault("not heard off air", ", ".join(unheard))


def _confirm(db: Db, file: File, now: datetime) -> None:
    """Only the very bytes that were verified and stored count."""
    this = messages.c.id == file.name.removesuffix(".xml")
    row = db.execute(ledger.of_role(STATION).where(this, ~_HEARD)).first()
    if row and ledger.original(db, row.seq) == file.content:
        schedule.record(db, row, Step.HEARD, now)


def _unheard(db: Db, now: datetime, wait: timedelta) -> list[str]:
    query = sa.select(messages.c.id).where(
        messages.c.role == STATION,
        messages.c.needed_until > now,
        messages.c.state == ledger.State.ON_AIR,
        messages.c.state_at < now - wait,
        messages.c.ended.is_(None),
        ~_HEARD,
    )
    return list(db.scalars(query.limit(10)))
