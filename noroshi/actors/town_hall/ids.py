"""Keeps a stock of IDs from the backend, so that the town can sign while the line is down."""

import sqlalchemy as sa
import trio

from noroshi.actors.common import Common
from noroshi.actors.link import RETRY_S, BackendLink, LineDown
from noroshi.actors.runtime.supervisor import Bell, Part, Ready
from noroshi.actors.store.database import Db
from noroshi.actors.store.tables import spare_ids

LOW_STOCK = 500


class IdStock:
    def __init__(self, common: Common, link: BackendLink, issued: Bell) -> None:
        self.part = Part("ids", self._run)
        self._common, self._link, self._issued = common, link, issued

    async def _run(self, ready: Ready) -> None:
        while True:
            wait = self._issued.listen()
            stock = await self._restock([])
            ready()
            if stock >= LOW_STOCK:
                await wait(3600)
                continue
            try:
                await self._restock((await self._link.post("ids", {}))["ids"])
            except LineDown:
                await trio.sleep(RETRY_S)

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
