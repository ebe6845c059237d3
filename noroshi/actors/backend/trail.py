"""Each alert's trail. It is the audit log's entries about the alert, and goes back to its town."""

from datetime import datetime
from typing import Annotated, Any

import sqlalchemy as sa
from pydantic import AwareDatetime, BaseModel, Field

from noroshi.actors.reports import MAX_ENTRIES
from noroshi.actors.store import audit, ledger, tables
from noroshi.actors.store.audit import Step
from noroshi.actors.store.database import Db, Row, get_fact, set_fact
from noroshi.actors.store.tables import messages
from noroshi.protocols.municipality import overlap
from noroshi.protocols.trust.identity import BACKEND, RECEIVER, STATION, Identity

MAX_NEWS = 200

_RELAYS = messages.select().where(messages.c.merged_into == sa.bindparam("seq"))
# What each role can know.
_REPORTABLE: dict[str, set[str]] = {
    STATION: {Step.ON_AIR, Step.HEARD, Step.STOPPED, Step.WITHDRAWN, "stop-set", "stop-released"},
    RECEIVER: {Step.PLAYED, Step.KEY_BOX, Step.REPORTED, Step.UPDATED, Step.ANSWERED},
}


class Entry(BaseModel):
    seq: int
    at: AwareDatetime
    role: str
    event: str
    alert: Annotated[str, Field(max_length=128)]
    detail: str


class Reports(BaseModel):
    store_id: Annotated[str, Field(max_length=64)]
    entries: Annotated[list[Entry], Field(max_length=MAX_ENTRIES)]


def record(db: Db, at: datetime, row: Row, event: str, site: str = "", detail: str = "") -> None:
    """What happens to a wide-area broadcast happens to each alert merged into it."""
    for one in (row, *(db.execute(_RELAYS, {"seq": row.seq}).all() if row.event else ())):
        audit.append(
            db, at, BACKEND, event, alert=one.id, town=one.origin, site=site, detail=detail
        )
        ledger.advance(db, one, event, at, detail)


def catch_up(db: Db, relay: Row, wide: Row) -> None:
    """Give a late relay what has happened to the broadcast so far."""
    for entry in audit.search(db, audit.Search(alert=wide.id), 0, MAX_NEWS):
        if entry.role == BACKEND and entry.event != Step.ACCEPTED:
            record(db, entry.at, relay, entry.event, entry.site, entry.detail)


def take_reports(db: Db, sender: Identity, reports: Reports) -> None:
    cursor = f"reported:{sender.name}"
    store_id, taken = get_fact(db, cursor, ("", 0))
    taken = taken if store_id == reports.store_id else 0
    for entry in reports.entries:
        allowed = entry.role in sender.links_as and entry.event in _REPORTABLE.get(entry.role, ())
        if entry.seq > taken and allowed:
            row = ledger.find(db, BACKEND, entry.alert)
            if row and any(overlap(a, b) for a in sender.municipalities for b in row.reach):
                record(db, entry.at, row, entry.event, sender.name, entry.detail)
            else:
                facts = {"alert": entry.alert, "site": sender.name, "detail": entry.detail}
                audit.append(db, entry.at, BACKEND, entry.event, **facts)
        taken = max(taken, entry.seq)
    set_fact(db, cursor, (reports.store_id, taken))


def news(db: Db, town: str, cursor: str) -> tuple[list[dict[str, Any]], str]:
    """A town's entries after `cursor`, and the cursor for those that follow."""
    store_id, log = get_fact(db, "store_id"), tables.audit
    theirs, _, seq = cursor.partition(":")
    after = int(seq) if theirs == store_id and seq.isdecimal() else 0
    # A store restored from a backup numbers its entries again from an earlier point.
    after = min(after, audit.last_seq(db))
    query = log.select().where(log.c.town == town, log.c.role == BACKEND, log.c.seq > after)
    rows = db.execute(query.order_by(log.c.seq).limit(MAX_NEWS)).all()
    return [audit.as_json(row) for row in rows], f"{store_id}:{rows[-1].seq if rows else after}"


def expire(db: Db, now: datetime) -> list[str]:
    """Report what ran out with no word that it had aired."""
    unaired = messages.c.state.in_((ledger.State.QUEUED, ledger.State.ROUTED))
    rows = db.execute(ledger.of_role(BACKEND).where(unaired, ledger.has_run_out(now))).all()
    for row in rows:
        if row.ended:
            record(db, now, row, Step.WITHDRAWN, detail=f"{row.ended} before it aired")
        else:
            record(db, now, row, Step.EXPIRED, detail="no station has reported airing it")
    return [row.id for row in rows if not row.ended]


def changes(db: Db, after: int | None) -> tuple[int, set[str], set[str]]:
    """The log's end, and the events and towns in it since `after`, from whichever process."""
    log, end = tables.audit, audit.last_seq(db)
    if after is None or after == end:
        return end, set(), set()
    rows = db.execute(sa.select(log.c.event, log.c.town).where(log.c.seq > after).distinct()).all()
    return end, {row.event for row in rows}, {row.town for row in rows}
