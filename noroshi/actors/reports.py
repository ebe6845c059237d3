"""Sends a station's or receiver's audit entries to the backend: in order, and each once."""

from collections.abc import Sequence

import trio

from noroshi.actors.common import Common
from noroshi.actors.link import RETRY_S, BackendLink, LineDown
from noroshi.actors.runtime.supervisor import Part, Ready
from noroshi.actors.store import audit, tables
from noroshi.actors.store.database import Db, Row, get_fact, set_fact
from noroshi.protocols.trust.identity import RECEIVER, STATION

MAX_ENTRIES = 50


def reports_part(common: Common, link: BackendLink) -> Part:
    async def run(ready: Ready) -> None:
        ready()
        while True:
            wait = common.store.audited.listen()
            if rows := await common.store.run(_unreported):
                entries = [audit.as_json(row) for row in rows]
                store_id = await common.store.run(get_fact, "store_id")
                try:
                    await link.post("reports", {"store_id": store_id, "entries": entries})
                except LineDown:
                    await trio.sleep(2 * RETRY_S)
                else:
                    await common.store.run(set_fact, "reported", rows[-1].seq)
            else:
                await wait(60)

    return Part("reports", run, essential=False)


def _unreported(db: Db) -> Sequence[Row]:
    log = tables.audit
    new = log.c.seq > get_fact(db, "reported", 0), log.c.role.in_((STATION, RECEIVER))
    return db.execute(log.select().where(*new).order_by(log.c.seq).limit(MAX_ENTRIES)).all()
