"""A receiver's way home: its keys, its parcels, and the line to the backend when there is one."""

import base64

import sqlalchemy as sa
import trio

from noroshi.actors.common import Common
from noroshi.actors.dtn import hold
from noroshi.actors.dtn.cargo import Cargo
from noroshi.actors.link import BackendLink, LineDown, Refused
from noroshi.actors.runtime.supervisor import Part, Ready
from noroshi.actors.store.database import Db
from noroshi.actors.store.tables import parcels
from noroshi.protocols.answer_back import ReceiverKey, voucher
from noroshi.protocols.dtn import parcel
from noroshi.protocols.dtn.bundle import read_bundle

FIRST_PAUSE_S, LONGEST_PAUSE_S = 1, 300
PATIENCE_S = 5
PARCELS_A_POST = 3
FAULT = "answer-back"


class Homeward:
    def __init__(
        self, common: Common, key: ReceiverKey, cargo: Cargo, link: BackendLink | None
    ) -> None:
        self.parts = [Part("parcel post", self._run, essential=False)] if link else []
        self.key, self.has_ferry = key, bool(common.settings.dtn)
        self._common, self._cargo, self._link = common, cargo, link

    def pack(self, db: Db, contents: parcel.Contents, rank: int, *, posted: bool = False) -> None:
        """Call `packed` once the transaction is over."""
        sealed = parcel.seal(contents, self.key.town, self.key.name, rank, self.key.parcels)
        hold.post(db, sealed, self._cargo.created_ms(), posted=posted)

    def packed(self) -> None:
        self._cargo.changed.ring()

    async def post(self, items: list[bytes], ages_s: list[int]) -> bool:
        """Whether the backend has stored them."""
        if self._link is None:
            return False
        body = {
            "town": self.key.town,
            "sender": self.key.name,
            "items": [base64.b64encode(item).decode() for item in items],
            "ages_s": ages_s,
            "voucher": voucher(self.key.forms, items),
        }
        try:
            await self._link.post("answers", body, PATIENCE_S)
        except LineDown:
            return False
        except Refused as refusal:
            self._common.health.fault(FAULT, str(refusal))
            return False
        self._common.health.clear(FAULT)
        return True

    async def _run(self, ready: Ready) -> None:
        store, pause_s = self._common.store, FIRST_PAUSE_S
        waiting = parcels.select().where(parcels.c.own, parcels.c.posted.is_(False))
        query = waiting.order_by(parcels.c.rank, parcels.c.born_s).limit(PARCELS_A_POST)
        ready()
        while True:
            wait, rows = (
                self._cargo.changed.listen(),
                await store.run(lambda db: db.execute(query).all()),
            )
            if not rows:
                await wait(60)
            elif await self.post([read_bundle(row.bundle).payload for row in rows], []):
                await store.run(self._posted, [row.id for row in rows])
                pause_s = FIRST_PAUSE_S
            else:
                await trio.sleep(FIRST_PAUSE_S)
                await wait(pause_s)
                pause_s = min(2 * pause_s, LONGEST_PAUSE_S)

    def _posted(self, db: Db, identifiers: list[bytes]) -> None:
        """A ferry still takes them, since the town hall's own line may be the one that is down."""
        these = parcels.c.id.in_(identifiers)
        change: sa.Executable = parcels.update().where(these).values(posted=True)
        db.execute(change if self.has_ferry else parcels.delete().where(these))
