"""The parcels that a site holds, its own or others', and the receipts that clear them.

Their ages are kept on a clock of the site's running time. It needs no date, and after a power
cut it only errs towards keeping a parcel longer.
"""

import hashlib
from collections.abc import Iterable, Sequence
from dataclasses import replace

import sqlalchemy as sa

from noroshi.actors.store.database import Db, Row, get_fact, set_fact
from noroshi.actors.store.tables import parcels, receipts
from noroshi.protocols.dtn import bundle as bp
from noroshi.protocols.dtn.parcel import SECRET_BYTES, Parcel, lock_of, read_parcel
from noroshi.protocols.errors import BadInput

LIFE_S = 30 * 86_400
MAX_RECEIPTS = 50_000
MAX_PARCELS = 50_000
HOME = "home"


class NoRoom(BadInput):
    pass


def node_of(name: str) -> str:
    return f"dtn://{name}/"


def identity(payload: bytes) -> bytes:
    return hashlib.sha256(payload).digest()[:16]


def uptime_s(db: Db) -> int:
    return int(get_fact(db, "uptime", 0))


def age(db: Db, by_s: int) -> None:
    set_fact(db, "uptime", now_s := uptime_s(db) + by_s)
    for table in (parcels, receipts):
        db.execute(table.delete().where(table.c.ends_s < now_s))


def next_sequence(db: Db, count: int = 1) -> int:
    """With no clock, this alone tells a site's bundles apart, so it must outlive a restart."""
    first: int = get_fact(db, "bundles made", 0)
    set_fact(db, "bundles made", first + count)
    return first


def post(db: Db, parcel: Parcel, created_ms: int, *, posted: bool) -> None:
    """One of this site's own, which is never dropped for room."""
    made = bp.Bundle(
        source=node_of(parcel.sender),
        destination=node_of(parcel.town) + HOME,
        created_ms=created_ms,
        sequence=next_sequence(db),
        lifetime_ms=1000 * LIFE_S,
        age_ms=0,
        payload=bytes(parcel),
    )
    _insert(db, made, parcel, own=True, posted=posted)


def carry(db: Db, bundle: bp.Bundle, room_bytes: int) -> None:
    """Dropping a lesser parcel for it loses nothing, since its sender keeps a copy."""
    parcel = read_parcel(bundle.payload)
    cleared = db.scalar(sa.select(receipts.c.lock).where(receipts.c.lock == parcel.lock))
    if cleared or db.scalar(
        sa.select(parcels.c.id).where(parcels.c.id == identity(bundle.payload))
    ):
        return
    if (bundle.age_ms or 0) > bundle.lifetime_ms or (
        bundle.hops and bundle.hops[1] > bundle.hops[0]
    ):
        raise BadInput("the parcel is too old, or has been through too many hands")
    others, size = parcels.c.own.is_(False), len(bundle.payload)
    for among, room in (
        (others & (parcels.c.sender == parcel.sender), room_bytes // 4),
        (others, room_bytes),
    ):
        count, used = db.execute(
            sa.select(sa.func.count(), sa.func.sum(parcels.c.size)).where(among)
        ).one()
        over = (used or 0) + size - room if count < MAX_PARCELS else size
        lesser = sa.select(parcels.c.id, parcels.c.size).where(among, parcels.c.rank > parcel.rank)
        for one in (
            db.execute(lesser.order_by(parcels.c.rank.desc(), parcels.c.born_s)).all()
            if over > 0
            else ()
        ):
            if over > 0:
                over -= one.size
                db.execute(parcels.delete().where(parcels.c.id == one.id))
        if over > 0:
            raise NoRoom(f"there is no room for a parcel from {parcel.sender}")
    _insert(db, bundle, parcel, own=False)


def _insert(db: Db, bundle: bp.Bundle, parcel: Parcel, *, own: bool, posted: bool = False) -> None:
    born_s = uptime_s(db) - min((bundle.age_ms or 0) // 1000, LIFE_S)
    values = {
        "id": identity(bundle.payload),
        "lock": parcel.lock,
        "town": parcel.town,
        "sender": parcel.sender,
        "rank": parcel.rank,
        "size": len(bundle.payload),
        "born_s": born_s,
        "ends_s": born_s + min(bundle.lifetime_ms // 1000, LIFE_S),
        "own": own,
        "posted": posted,
        "bundle": bp.write_bundle(replace(bundle, unknown=())),
    }
    db.execute(parcels.insert(), values)


def listed(db: Db) -> Sequence[Row]:
    query = sa.select(*parcels.c["id", "town", "size"]).order_by(parcels.c.rank, parcels.c.born_s)
    return db.execute(query).all()


def fetch(db: Db, identifier: bytes, by: str) -> bp.Bundle | None:
    """As it is to be handed on."""
    row = db.execute(parcels.select().where(parcels.c.id == identifier)).first()
    if row is None:
        return None
    return bp.read_bundle(row.bundle).forwarded(node_of(by), 1000 * (uptime_s(db) - row.born_s))


def held_receipts(db: Db) -> dict[bytes, int]:
    """Each with the seconds that it has left."""
    now_s = uptime_s(db)
    return {row.secret: max(0, row.ends_s - now_s) for row in db.execute(receipts.select())}


def receipts_in(listed: object) -> list[tuple[bytes, int]]:
    pairs = (one for one in listed if isinstance(one, list)) if isinstance(listed, list) else ()
    return [(one[0], one[1]) for one in pairs if list(map(type, one)) == [bytes, int]]


def clear(db: Db, given: Iterable[tuple[bytes, int]]) -> bool:
    """Whether any receipt was new. Each is kept, so that no carrier brings its parcel back."""
    now_s = uptime_s(db)
    new = {
        lock_of(secret): (secret, left_s) for secret, left_s in given if len(secret) == SECRET_BYTES
    }
    for known in db.scalars(sa.select(receipts.c.lock).where(receipts.c.lock.in_(new))).all():
        del new[known]
    if new:
        rows = [
            {"lock": lock, "secret": secret, "ends_s": now_s + min(left_s, LIFE_S)}
            for lock, (secret, left_s) in new.items()
        ]
        db.execute(receipts.insert(), rows)
        db.execute(parcels.delete().where(parcels.c.lock.in_(new)))
        oldest = sa.select(receipts.c.lock).order_by(receipts.c.ends_s.desc()).offset(MAX_RECEIPTS)
        db.execute(receipts.delete().where(receipts.c.lock.in_(oldest)))
    return bool(new)
