"""The roster's records, at a shelter and at headquarters."""

from collections.abc import Iterable
from datetime import datetime

import sqlalchemy as sa

from noroshi.actors.store.database import Db, Row
from noroshi.actors.store.tables import records
from noroshi.protocols.roster import Record, Standing, merge

_FIELDS = sa.select(*records.c[tuple(Record.model_fields)])


def add(db: Db, new: Iterable[Record], now: datetime) -> None:
    unique = {record.id: record for record in new}
    known = set(db.scalars(sa.select(records.c.id).where(records.c.id.in_(unique))))
    rows = [one.model_dump() | {"stored_at": now} for one in unique.values() if one.id not in known]
    if rows:
        db.execute(records.insert(), rows)


def rows(db: Db, site: str | None = None, households: Iterable[str] | None = None) -> list[Row]:
    query = _FIELDS if site is None else _FIELDS.where(records.c.site == site)
    return list(
        db.execute(
            query if households is None else query.where(records.c.household.in_(households))
        )
    )


def standings(found: Iterable[Row]) -> dict[str, Standing]:
    """Slow for a large roster, so it is done outside the store."""
    return merge(Record.model_construct(**row._asdict()) for row in found)


def erase(db: Db, before: datetime) -> None:
    """A household at a time, so that what is left never tells a different story."""
    last = sa.select(records.c.household).group_by(records.c.household)
    db.execute(
        records.delete().where(
            records.c.household.in_(last.having(sa.func.max(records.c.stored_at) < before))
        )
    )
