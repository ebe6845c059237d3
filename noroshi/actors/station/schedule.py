"""Which of a station's stored messages belong on air now."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime

import sqlalchemy as sa

from noroshi.actors.station import stops
from noroshi.actors.store import audit, ledger
from noroshi.actors.store.audit import Step
from noroshi.actors.store.database import Db, Row
from noroshi.actors.store.ledger import Ended, State
from noroshi.actors.store.tables import messages
from noroshi.protocols.edxl.priority import WARNING
from noroshi.protocols.trust.identity import STATION

_HELD = (State.QUEUED, State.STANDBY, State.SCHEDULED, State.STOPPED)
_COLUMNS = ("seq", "id", "document", "priority", "state", "ended", "speech_for")
_TIME_AND_PLACE = ("needed_until", "air_at", "areas", "reach")

# Whether this station is the one to air a message for these areas.
Carries = Callable[[Sequence[str]], bool]


@dataclass(frozen=True)
class Slot:
    row: Row
    fresh: bool


@dataclass(frozen=True)
class Schedule:
    slots: list[Slot]  # by priority, then in order of arrival
    stops: list[str]
    next_change: datetime | None


def rank(row: Row) -> float:
    """Speech goes after the text of every warning and of its own priority, gravest first."""
    priority: int = row.priority
    return max(priority, WARNING) + min(1 + priority, 9) / 10 if row.speech_for else priority


def state_for(row: Row, stopped: Collection[str], carries: Carries, now: datetime) -> State:
    if row.needed_until <= now:
        return State.EXPIRED
    if stops.holds(stopped, row):
        wanted = State.STOPPED
    elif not carries(row.reach):
        wanted = State.STANDBY
    elif row.air_at and row.air_at > now:
        wanted = State.SCHEDULED
    else:
        wanted = State.ON_AIR if row.state == State.ON_AIR else State.QUEUED
    # What an Update replaces keeps its place in the queue for one pass, so that neither overtakes
    # the other. What is cancelled or revoked was an error, and must not be heard at all.
    in_line = row.ended == Ended.UPDATED and row.state == wanted == State.QUEUED
    in_line = in_line and not row.speech_for
    return State.WITHDRAWN if row.ended and not in_line else wanted


def settle(db: Db, aired: Mapping[str, datetime], carries: Carries, now: datetime) -> Schedule:
    """Record what has aired, bring each message's state up to date, and list what is to air."""
    for identifier, at in aired.items():
        if row := ledger.find(db, STATION, identifier):
            ledger.set_state(db, row.seq, State.ON_AIR, at)
            record(db, row, Step.ON_AIR, at)
    stopped, slots, changes = stops.current(db), [], []
    ours = sa.select(*messages.c[_COLUMNS], *messages.c[_TIME_AND_PLACE]).where(
        messages.c.role == STATION
    )
    held = ours.where(messages.c.state.in_(_HELD))
    repeating = ours.where(
        messages.c.needed_until > now, messages.c.state == State.ON_AIR, messages.c.ended.is_(None)
    )
    rows = [*db.execute(held), *db.execute(repeating)]
    held_back = {row.document for row in rows if f"alert {row.id}" in stopped and not row.ended}
    with_speech = {*stopped, *(f"alert {row.id}" for row in rows if row.document in held_back)}
    for row in sorted(rows, key=lambda row: (rank(row), row.seq)):
        state = state_for(row, with_speech if row.speech_for else stopped, carries, now)
        if state != row.state:
            _move(db, row, state, now)
        if state in (State.QUEUED, State.ON_AIR):
            slots.append(Slot(row, fresh=state is State.QUEUED))
            changes.append(row.needed_until)
        elif state is State.SCHEDULED:
            changes.append(row.air_at)
    return Schedule(slots, stopped, min(changes, default=None))


def _move(db: Db, row: Row, state: State, now: datetime) -> None:
    ledger.set_state(db, row.seq, state, now)
    # What befalls a standby copy is no news: another station speaks for that alert.
    unaired = state in (State.EXPIRED, State.WITHDRAWN) and row.state in (
        State.QUEUED,
        State.SCHEDULED,
    )
    if (unaired or state is State.STOPPED) and (whole := ledger.find(db, STATION, row.id)):
        record(db, whole, Step(state), now)


def record(db: Db, row: Row, step: Step, at: datetime) -> None:
    audit.append(db, at, STATION, step, alert=row.id, town=row.signer, detail=ledger.described(row))
