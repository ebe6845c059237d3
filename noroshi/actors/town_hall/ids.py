"""Keeps a stock of IDs from the backend, so that the town can sign while the line is down."""

import sqlalchemy as sa
import trio

from noroshi.actors.common import Common
from noroshi.actors.link import RETRY_S, BackendLink, LineDown
from noroshi.actors.runtime.clock import TOLERANCE
from noroshi.actors.runtime.supervisor import Bell, Part, Ready
from noroshi.actors.store.database import Db
from noroshi.actors.store.tables import spare_ids
from noroshi.protocols.text import parse_time

LOW_STOCK = 500
# The backend is asked this often even with a full stock, so that a dead line is seen early.
CHECK_S = 5


class IdStock:
    def __init__(self, common: Common, link: BackendLink, issued: Bell) -> None:
        self.part = Part("ids", self._run)
        self._common, self._link, self._issued = common, link, issued

    async def _run(self, ready: Ready) -> None:
        check_at = trio.current_time()
        while True:
            wait = self._issued.listen()
            stock = await self._restock([])
            ready()
            if stock < LOW_STOCK or trio.current_time() >= check_at:
                try:
                    await self._call_backend(stock < LOW_STOCK)
                except LineDown:
                    await trio.sleep(RETRY_S)
                    continue
                check_at = trio.current_time() + CHECK_S
            await wait(check_at - trio.current_time())

    async def _call_backend(self, lease: bool) -> None:
        if lease:
            await self._restock((await self._link.post("ids", {}))["ids"])
        theirs = parse_time((await self._link.post("time", {}))["time"])
        if abs(gap := self._common.clock.now() - theirs) > TOLERANCE / 5:
            detail = f"this clock differs from the backend's by {gap.total_seconds():.0f} s"
            self._common.health.fault("town hall's clock", detail)
        else:
            self._common.health.clear("town hall's clock")

    async def _restock(self, leased: list[dict[str, str]]) -> int:
        health = self._common.health
        health.readings["spare IDs"] = stock = await self._common.store.run(_add, leased)
        if stock:
            health.clear("IDs")
        else:
            health.fault("IDs", "none is leased, so nothing can be signed", disabling=True)
        return stock


def _add(db: Db, leased: list[dict[str, str]]) -> int:
    if leased:
        db.execute(spare_ids.insert(), leased)
    return db.execute(sa.select(sa.func.count()).select_from(spare_ids)).scalar_one()
