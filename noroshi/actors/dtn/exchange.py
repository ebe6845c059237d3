"""What two sites say to each other for as long as they are in contact.

Each first sends a list of all that it has, and then whatever the other lacks, and goes on doing so
as news comes. Whenever it has nothing more, it says how many of the other's bundles it had dealt
with by then. When both counts are level, nothing is on its way and the ferry can walk on.
"""

from datetime import timedelta

import cbor2
import trio

from noroshi.actors.common import Common
from noroshi.actors.dtn import hold
from noroshi.actors.dtn.cargo import ALERT, PARCEL, Cargo, Item
from noroshi.actors.dtn.line import Line
from noroshi.actors.runtime.log import log
from noroshi.actors.runtime.supervisor import Unavailable
from noroshi.protocols.dtn import bundle as bp
from noroshi.protocols.dtn.cbor import read_cbor
from noroshi.protocols.dtn.tcpcl import Refusal
from noroshi.protocols.errors import BadInput
from noroshi.protocols.municipality import overlap
from noroshi.protocols.trust.identity import FERRY, Identity

LOOK_S = 5
RETRY_S = 30
# After sending for this long it looks again, in case an alert has come.
ROUND_S = 2
SYNC = "sync"
HAVE, RECEIPTS, LEVEL = range(3)

_SYNC_LIFE = timedelta(minutes=10)


class Exchange:
    def __init__(
        self, common: Common, cargo: Cargo, peer: Identity, stream: trio.abc.Stream
    ) -> None:
        self.peer, self._common, self._cargo = peer, common, cargo
        self._line = Line(stream, hold.node_of(cargo.name), hold.node_of(peer.name), self._take)
        self._theirs: set[bytes] = set()  # IDs and receipts
        self._wants_alerts = False
        self._listed = trio.Event()
        self._refused: dict[bytes, float] = {}  # for want of room, with when to try again
        self._turned_away = False
        self._sent = self._taken = 0
        self._they_took: int | None = None
        self._reported: int | None = None
        self._busy = True
        self._looking_s = 0.0

    @property
    def state(self) -> str:
        level = self._they_took == self._sent and self._reported == self._taken
        if self._busy or self._line.is_receiving or not level:
            return "exchanging"
        return "full" if self._refused or self._turned_away else "done"

    async def run(self) -> None:
        async with trio.open_nursery() as nursery:
            nursery.start_soon(self._line.run)
            manifest = await self._cargo.manifest()
            have = [*(item.id for item in manifest.offered), *manifest.spent, *manifest.receipts]
            await self._tell(HAVE, int(self._cargo.wants_alerts), have)
            await self._listed.wait()
            while True:
                wait, taken = self._cargo.changed.listen(), self._taken
                sent = await self._round()
                if not sent and (self._busy or self._reported != taken):
                    await self._tell(LEVEL, taken)
                    self._busy, self._reported = False, taken
                # However much is held, looking through it takes little of the store's time.
                await trio.sleep(min(3 * self._looking_s, ROUND_S))
                await wait(0 if sent else LOOK_S)

    async def _round(self) -> bool:
        """Whether anything was sent."""
        began_s = trio.current_time()
        manifest, now_s = await self._cargo.manifest(), trio.current_time()
        self._looking_s = now_s - began_s
        self._refused = {
            item.id: self._refused[item.id] for item in manifest.offered if item.id in self._refused
        }
        items = [
            item
            for item in manifest.offered
            if self._lacks(item) and self._refused.get(item.id, 0) <= now_s
        ]
        receipts = [one for one in manifest.receipts.items() if one[0] not in self._theirs]
        if not items and not receipts:
            return False
        self._busy = True
        # Receipts make room, so they go before parcels; but after alerts.
        for item in items:
            if receipts and item.kind == PARCEL:
                break
            await self._hand_over(item)
            if trio.current_time() - now_s > ROUND_S:
                return True
        if receipts:
            self._theirs.update(secret for secret, _ in receipts)
            self._sent += 1
            await self._tell(RECEIPTS, receipts)
        return True

    def _lacks(self, item: Item) -> bool:
        if item.id in self._theirs:
            return False
        if item.kind == PARCEL:
            return FERRY in self.peer.links_as or item.town == self.peer.name
        there = any(
            overlap(one, theirs) for one in item.areas for theirs in self.peer.municipalities
        )
        return item.kind != ALERT or (self._wants_alerts and there)

    async def _hand_over(self, item: Item) -> None:
        refusal: int | None = Refusal.COMPLETED
        if bundle := await self._cargo.fetch(item):
            self._sent += 1
            refusal = await self._line.send(bp.write_bundle(bundle))
        self._refused.pop(item.id, None)
        if refusal in (Refusal.NO_RESOURCES, Refusal.RETRANSMIT):
            self._refused[item.id] = trio.current_time() + RETRY_S
            return
        self._theirs.add(item.id)
        if refusal is None:
            await self._cargo.handed(item, self.peer.name)

    async def _tell(self, *words: object) -> None:
        to = hold.node_of(self.peer.name) + SYNC
        await self._line.send(
            bp.write_bundle(await self._cargo.bundle(to, cbor2.dumps(words), _SYNC_LIFE))
        )

    async def _take(self, data: bytes) -> Refusal | None:
        counts = True
        try:
            bundle = await trio.to_thread.run_sync(bp.read_bundle, data)
            if bundle.destination == hold.node_of(self._cargo.name) + SYNC:
                counts = await self._told(read_cbor(bundle.payload))
            else:
                self._theirs.add(await self._cargo.take(bundle))
        except (hold.NoRoom, Unavailable) as error:
            self._turned_away = True
            self._common.health.fault("ferry full", str(error))
            return Refusal.NO_RESOURCES
        except BadInput as error:
            log.warning("bundle refused", peer=self.peer.name, detail=str(error))
            self._common.health.counts["bundles refused"] += 1
            return Refusal.NOT_ACCEPTABLE
        finally:
            if counts:
                self._taken += 1
                self._cargo.changed.ring()
        return None

    async def _told(self, words: object) -> bool:
        """Whether it counts as a bundle that we have dealt with."""
        match words:
            case [0, int(wants_alerts), list(have)]:
                self._wants_alerts = bool(wants_alerts)
                self._theirs.update(one for one in have if isinstance(one, bytes))
                self._listed.set()
            case [1, list(listed)]:
                receipts = hold.receipts_in(listed)
                self._theirs.update(secret for secret, _ in receipts)
                await self._cargo.clear(receipts)
                return True
            case [2, int(count)]:
                self._they_took = count
        return False
