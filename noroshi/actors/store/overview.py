"""What the pages list: a role's messages, and how far each has got."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

import sqlalchemy as sa

from noroshi.actors.store import ledger
from noroshi.actors.store.database import Db, Row
from noroshi.actors.store.tables import audit, messages

MAX_ROWS = 100


@dataclass(frozen=True)
class Progress:
    row: Row
    steps: dict[str, Row]  # by event: `at`, when it first happened, and at how many `sites`


def in_states(db: Db, role: str, now: datetime, *states: str) -> tuple[Sequence[Row], int]:
    """The first of those in force, in the order in which they air, and how many there are."""
    these = (
        messages.c.role == role,
        messages.c.state.in_(states),
        messages.c.needed_until > now,
        messages.c.ended.is_(None),
        messages.c.merged_into.is_(None),
    )
    query = messages.select().where(*these).order_by(messages.c.priority, messages.c.seq)
    count = db.execute(sa.select(sa.func.count()).where(*these)).scalar_one()
    return db.execute(query.limit(MAX_ROWS)).all(), count


def progress(db: Db, role: str, now: datetime, recent: int) -> list[Progress]:
    """Every text in force, newest first, and then the most recent of the others."""
    texts = (
        ledger.of_role(role).where(messages.c.speech_for.is_(None)).order_by(messages.c.seq.desc())
    )
    standing = texts.where(messages.c.needed_until > now, messages.c.ended.is_(None))
    rows = [*db.execute(standing.limit(MAX_ROWS)), *db.execute(texts.limit(recent))]
    return with_steps(db, list({row.seq: row for row in rows}.values()))


def with_steps(db: Db, rows: Sequence[Row]) -> list[Progress]:
    found = {row.id: Progress(row, {}) for row in rows}
    first, sites = sa.func.min(audit.c.at).label("at"), sa.func.count(audit.c.site.distinct())
    query = sa.select(audit.c.alert, audit.c.event, first, sites.label("sites"))
    for step in db.execute(
        query.where(audit.c.alert.in_(found)).group_by(audit.c.alert, audit.c.event)
    ):
        found[step.alert].steps[step.event] = step
    return list(found.values())
