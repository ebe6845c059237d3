"""IDs, leased to towns in blocks.

An ID is a UUID whose last three bytes are its return ID (item 10), and whose random rest names
the lease. Return IDs count up over the whole system, and come round after 16.7 million.
"""

import re
import uuid

import sqlalchemy as sa

from noroshi.actors.store.database import Db, get_fact, set_fact
from noroshi.actors.store.tables import leases

LEASE_SIZE = 1024

_BY_PREFIX = leases.select().where(leases.c.prefix == sa.bindparam("prefix"))


def lease(db: Db, site: str, size: int = LEASE_SIZE) -> list[dict[str, str]]:
    first = get_fact(db, "next_return_id", 0)
    first = first if first + size <= 2**24 else 0
    set_fact(db, "next_return_id", first + size)
    prefix = str(uuid.uuid4())[:-6]
    db.execute(leases.insert(), {"prefix": prefix, "site": site, "first": first, "size": size})
    numbers = range(first, first + size)
    return [{"id": f"{prefix}{number:06x}", "return_id": f"{number:06X}"} for number in numbers]


def one_id(db: Db, site: str) -> tuple[str, str]:
    leased = lease(db, site, 1)[0]
    return leased["id"], leased["return_id"]


def holder(db: Db, identifier: str) -> str | None:
    """The site that an ID is leased to."""
    row = db.execute(_BY_PREFIX, {"prefix": identifier[:-6]}).first()
    if row is None or not re.fullmatch("[0-9a-f]{6}", identifier[-6:]):
        return None
    return str(row.site) if 0 <= int(identifier[-6:], 16) - row.first < row.size else None
