"""What a site has for others, and what it does with what they bring.

Alerts stay in the ledger, and are wrapped as bundles only as they leave. So what a Cancel or a
revocation has ended is never handed on, and what arrives passes the same gate as a broadcast.
"""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

import sqlalchemy as sa
import trio

from noroshi.actors.common import Common
from noroshi.actors.dtn import hold
from noroshi.actors.runtime.supervisor import Bell, Part, Ready
from noroshi.actors.store import audit, ledger
from noroshi.actors.store.database import Db, get_fact, set_fact
from noroshi.actors.store.tables import messages, originals
from noroshi.protocols.dtn import bundle as bp
from noroshi.protocols.edxl.priority import BULK, GRAVE, priority_of
from noroshi.protocols.errors import BadInput
from noroshi.protocols.municipality import overlap
from noroshi.protocols.trust.identity import FERRY, RECEIVER, TOWN_HALL, identity_of
from noroshi.protocols.trust.notices import TRUST, is_notice
from noroshi.protocols.trust.signature import Verified

ALERTS = "dtn://everyone/~alerts"
ALERT, NOTICE, PARCEL = "alert", "notice", "parcel"
AGE_EVERY_S = 60
MAX_ALERTS = 20_000


@dataclass(frozen=True)
class Item:
    id: bytes
    kind: str
    areas: tuple[str, ...] = ()  # of an alert
    town: str = ""  # of a parcel
    seq: int = 0


@dataclass(frozen=True)
class Manifest:
    offered: list[Item]  # in the order in which they are to go
    spent: set[bytes]  # alerts that it knows to be over, and would not take
    receipts: dict[bytes, int]


class Cargo:
    def __init__(self, common: Common, changed: Bell) -> None:
        self.part = Part("hold", self._run, essential=False)
        self.changed, self._common, settings = changed, common, common.settings
        self.name, self.is_ferry = settings.name, FERRY in settings.roles
        # Set by the roles that want them.
        self.to_receiver: Callable[[Verified], Awaitable[None]] | None = None
        self.to_headquarters: Callable[[bytes], Awaitable[None]] | None = None
        self._room = round(1e6 * settings.dtn.store_mb) if settings.dtn else 0
        self._sequences = iter(range(0))

    @property
    def wants_alerts(self) -> bool:
        return self.is_ferry or self.to_receiver is not None

    def created_ms(self) -> int:
        clock = self._common.clock
        return 0 if clock.doubt() else bp.dtn_time(clock.now())

    async def bundle(self, destination: str, payload: bytes, life: timedelta) -> bp.Bundle:
        while (sequence := next(self._sequences, None)) is None:
            first = await self._common.store.run(hold.next_sequence, 1000)
            self._sequences = iter(range(first, first + 1000))
        return bp.Bundle(
            source=hold.node_of(self.name),
            destination=destination,
            created_ms=self.created_ms(),
            sequence=sequence,
            lifetime_ms=max(1, life // timedelta(milliseconds=1)),
            age_ms=0,
            payload=payload,
        )

    async def manifest(self) -> Manifest:
        trust, now = self._common.notices.held.get(TRUST), self._common.clock.now()
        query = (
            sa.select(
                *messages.c["seq", "digest", "reach", "ended", "priority", "state", "needed_until"]
            )
            .where(
                messages.c.role.in_((TOWN_HALL, RECEIVER, FERRY)),
                messages.c.signer != ledger.UNSIGNED,
            )
            .where(messages.c.needed_until > now - timedelta(seconds=hold.LIFE_S))
            .order_by(
                messages.c.needed_until <= now,
                messages.c.speech_for.is_not(None),
                *messages.c["priority", "seq"],
            )
            .limit(MAX_ALERTS)
        )
        rows, parcels, receipts = await self._common.store.run(
            lambda db: (db.execute(query).all(), hold.listed(db), hold.held_receipts(db))
        )
        alerts: dict[bool, list[Item]] = {True: [], False: []}  # by whether they are bulk
        spent = set()
        for row in rows:
            identifier = bytes.fromhex(row.digest)[:16]
            if row.ended or row.needed_until <= now or row.state == ledger.State.REFUSED:
                spent.add(identifier)
            else:
                alerts[row.priority >= BULK].append(
                    Item(identifier, ALERT, tuple(row.reach), seq=row.seq)
                )
        # The trust list goes first: it may be what makes an alert's signer known, or revokes it.
        first = [Item(hold.identity(trust.signed), NOTICE)] if trust else []
        homeward = [Item(one.id, PARCEL, town=one.town) for one in parcels]
        return Manifest([*first, *alerts[False], *homeward, *alerts[True]], spent, receipts)

    async def fetch(self, item: Item) -> bp.Bundle | None:
        """None if it has gone since the manifest was made."""
        common = self._common
        if item.kind == PARCEL:
            return await common.store.run(hold.fetch, item.id, self.name)
        if item.kind == NOTICE:
            return await self.bundle(
                ALERTS, common.notices.held[TRUST].signed, timedelta(seconds=hold.LIFE_S)
            )
        query = sa.select(messages.c.needed_until, originals.c.signed).select_from(
            messages.join(originals)
        )
        this = query.where(messages.c.seq == item.seq, messages.c.ended.is_(None))
        row = await common.store.run(lambda db: db.execute(this).first())
        return row and await self.bundle(ALERTS, row.signed, row.needed_until - common.clock.now())

    async def handed(self, item: Item, carrier: str) -> None:
        """For the town hall's trail."""

        def record(db: Db) -> None:
            row = db.execute(ledger.of_role(TOWN_HALL).where(messages.c.seq == item.seq)).first()
            if row:
                audit.append(
                    db,
                    self._common.clock.now(),
                    TOWN_HALL,
                    audit.Step.FERRIED,
                    alert=row.id,
                    site=carrier,
                )

        if item.kind == ALERT and self._common.settings.town_hall:
            await self._common.store.run(record)

    async def take(self, bundle: bp.Bundle) -> bytes:
        """It is on disk when this returns its ID. Raises `BadInput` if it is not wanted."""
        identifier = None
        if bundle.fragment:
            raise BadInput("fragments are not joined here")
        if bundle.destination == ALERTS:
            identifier = await self._take_alert(bundle.payload)
        elif self.to_headquarters and bundle.destination == hold.node_of(self.name) + hold.HOME:
            await self.to_headquarters(bundle.payload)
        elif self.is_ferry and bundle.destination.endswith(f"/{hold.HOME}"):
            await self._common.store.run(hold.carry, bundle, self._room)
        else:
            raise BadInput(f"nothing here takes a bundle for {bundle.destination}")
        self.changed.ring()
        return identifier or hold.identity(bundle.payload)

    async def clear(self, receipts: list[tuple[bytes, int]]) -> None:
        for start in range(0, len(receipts), 500):
            if await self._common.store.run(hold.clear, receipts[start : start + 500]):
                self.changed.ring()

    async def _take_alert(self, signed: bytes) -> bytes | None:
        common = self._common
        if is_notice(signed):
            await common.notices.adopt(signed)
            return None
        if not self.wants_alerts:
            raise BadInput("this site takes no alerts")
        verified = await common.verifier.verify(signed)
        if self.to_receiver:
            await self.to_receiver(verified)
        if self.is_ferry:
            await self._carry(verified)
        return bytes.fromhex(verified.digest)[:16]

    async def _carry(self, verified: Verified) -> None:
        common, signed = self._common, verified.original
        message, serves = (
            verified.message,
            identity_of(common.keyring.credential("link").certificate),
        )
        if not any(
            overlap(ours, one)
            for ours in serves.municipalities
            for one in verified.signer.municipalities or message.municipalities
        ):
            raise BadInput("the alert is for a town that this ferry does not serve")
        common.clock.saw_verified(message.sent_at)
        now, priority = common.clock.now(), priority_of(message)

        def admit(db: Db) -> None:
            held = (
                messages.c.role == FERRY,
                messages.c.needed_until > now,
                messages.c.ended.is_(None),
            )
            size = sa.select(sa.func.sum(sa.func.length(originals.c.signed))).select_from(
                originals.join(messages)
            )
            grave = priority <= GRAVE and not message.speech_for
            if (
                not grave
                and message.revision == 1
                and (db.scalar(size.where(*held)) or 0) + len(signed) > self._room
            ):
                raise hold.NoRoom("there is no room for more than grave alerts and corrections")
            ledger.admit(db, FERRY, verified, now, priority, ledger.State.RECEIVED)

        await common.store.run(admit)

    async def _run(self, ready: Ready) -> None:
        """Saves the time that has passed, so that a site with no clock knows at least that."""
        common, clock = self._common, self._common.clock

        def save(db: Db, floor: float) -> None:
            hold.age(db, AGE_EVERY_S)
            set_fact(db, "floor", floor)

        for known in await common.store.run(_known_times):
            clock.saw_verified(known)
        ready()
        while True:
            await trio.sleep(AGE_EVERY_S)
            await common.store.run(save, clock.floor.timestamp())


def _known_times(db: Db) -> list[datetime]:
    saved = datetime.fromtimestamp(get_fact(db, "floor", 0), UTC)
    return [saved, *filter(None, [ledger.newest_sent(db, FERRY)])]
