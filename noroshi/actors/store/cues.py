"""A cue is one output's stored duty for one message, so a restart neither loses nor repeats it."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Protocol

import sqlalchemy as sa

from noroshi.actors.store import audit
from noroshi.actors.store.database import Db, Row
from noroshi.actors.store.tables import cues, messages
from noroshi.config.settings import Receiver
from noroshi.protocols.edxl.addressing import Address
from noroshi.protocols.edxl.descriptors import Recipient
from noroshi.protocols.edxl.message import Message, Status


@dataclass(frozen=True)
class Cue:
    starts_at: datetime
    ends_at: datetime
    detail: Sequence[str] = ()


class Output(Protocol):
    name: str

    def cue(self, message: Message, presented_before: bool, now: datetime) -> Cue | str:
        """What to do about a verified message, or the reason to do nothing."""


def address_of(settings: Receiver, device_class: str, **thing: str | None) -> Address:
    codes, groups = frozenset(settings.area_codes), frozenset(settings.group_ids)
    return Address(settings.municipality, device_class, codes, groups, **thing)


def status_allows(status: str, *, drills: bool) -> bool:
    return status == Status.ACTUAL or (drills and status == Status.EXERCISE)


def withheld(message: Message, recipient: Recipient, *, drills: bool) -> str:
    """Why a receiver's output must not act on a message that is addressed to it, or nothing."""
    if not status_allows(message.status, drills=drills):
        return f"status-{message.status}"
    return "store-only" if recipient.store_operation == "storeOnly" else ""


def timed(message: Message, recipient: Recipient, detail: Sequence[str] = ()) -> Cue:
    ends_at = min(message.expires_at, recipient.valid_date_time or message.expires_at)
    return Cue(recipient.reproduction_date_time or message.sent_at, ends_at, detail)


def plan(
    db: Db,
    outputs: Sequence[Output],
    message: Message,
    seq: int,
    earlier: Sequence[Row],
    now: datetime,
) -> dict[str, str]:
    """Store each output's cue. For those that will do nothing, give the reason."""
    reasons = {}
    for output in outputs:
        cue = output.cue(message, any_started(db, output.name, [row.seq for row in earlier]), now)
        if isinstance(cue, str):
            reasons[output.name] = cue
            continue
        # It is stored even if it seems to have expired, in case the clock is at fault.
        db.execute(cues.insert(), {"seq": seq, "output": output.name, **vars(cue)})
        if cue.ends_at <= now:
            reasons[output.name] = "expired"
    return reasons


def in_force(db: Db, output: str, now: datetime) -> Sequence[Row]:
    """An output's cues that have not ended, future ones included, each with its message."""
    query = (
        sa.select(messages, *cues.c["starts_at", "ends_at", "detail", "started_at"])
        .join(cues)
        .where(cues.c.output == output, cues.c.ends_at > now, messages.c.ended.is_(None))
        .order_by(cues.c.starts_at, messages.c.seq)
    )
    return db.execute(query).all()


def mark_started(db: Db, output: str, rows: Sequence[Row], step: str, now: datetime) -> None:
    for row in rows:
        db.execute(
            cues.update()
            .where(cues.c.output == output, cues.c.seq == row.seq)
            .values(started_at=now)
        )
        detail = " ".join([output, *row.detail])
        audit.append(db, now, row.role, step, alert=row.id, town=row.signer, detail=detail)


def any_started(db: Db, output: str, seqs: Sequence[int]) -> bool:
    these = cues.c.output == output, cues.c.seq.in_(seqs), cues.c.started_at.is_not(None)
    return bool(seqs and db.execute(cues.select().where(*these).limit(1)).first())


def seconds_to_change(rows: Sequence[Row], now: datetime, at_most_s: float) -> float:
    times = (row.starts_at if row.starts_at > now else row.ends_at for row in rows)
    return min([at_most_s, *((time - now).total_seconds() for time in times)])
