"""What the console has previewed: the bytes that wait to be sent, or to be approved."""

import secrets
from collections.abc import Mapping, Sequence
from datetime import datetime, timedelta
from enum import StrEnum
from typing import Any

import sqlalchemy as sa

from noroshi.actors.store.database import Db, Row
from noroshi.actors.store.tables import proposals

# A preview that has lain for longer may describe a situation that is over.
LIFE = timedelta(hours=1)
MAX_KEPT = 50


class State(StrEnum):
    SHOWN = "shown"
    WAITING = "waiting"  # for a second person
    DROPPED = "dropped"
    SENT = "sent"


def add(db: Db, author: str, title: str, form: Mapping[str, Any], xml: bytes, now: datetime) -> str:
    spare = sa.select(proposals.c.id).where(proposals.c.state != State.WAITING)
    oldest = spare.order_by(proposals.c.made_at.desc()).offset(MAX_KEPT)
    db.execute(
        proposals.delete().where(
            proposals.c.id.in_(oldest) | (proposals.c.made_at < now - 24 * LIFE)
        )
    )
    identifier = secrets.token_hex(12)
    values = {"id": identifier, "author": author, "title": title, "form": form, "xml": xml}
    db.execute(proposals.insert(), values | {"made_at": now, "state": State.SHOWN})
    return identifier


def find(db: Db, identifier: str) -> Row | None:
    return db.execute(proposals.select().where(proposals.c.id == identifier)).first()


def is_open(row: Row, now: datetime) -> bool:
    return row.state in (State.SHOWN, State.WAITING) and now - row.made_at < LIFE


def waiting(db: Db, now: datetime) -> Sequence[Row]:
    query = sa.select(*proposals.c["id", "author", "title", "made_at"]).order_by(
        proposals.c.made_at
    )
    return db.execute(
        query.where(proposals.c.state == State.WAITING, proposals.c.made_at > now - LIFE)
    ).all()


def move(db: Db, identifier: str, state: State, alert: str | None = None) -> None:
    this = proposals.c.id == identifier, proposals.c.state != State.SENT
    db.execute(proposals.update().where(*this).values(state=state, alert=alert))
