"""What monitoring is told of a site's messages."""

from datetime import datetime, timedelta

import sqlalchemy as sa

from noroshi.actors.store.database import Db
from noroshi.actors.store.ledger import State
from noroshi.actors.store.listing import SCREEN
from noroshi.actors.store.tables import cues, messages
from noroshi.protocols.edxl.priority import BULK
from noroshi.protocols.trust.identity import BACKEND, RECEIVER, STATION, TOWN_HALL

RECENT = timedelta(minutes=15)

# Each hop's role, the column that has its time, and when that holds.
_HOPS = {
    "backend": (BACKEND, messages.c.received_at, sa.true()),
    "station": (STATION, messages.c.received_at, sa.true()),
    "on-air": (STATION, messages.c.state_at, messages.c.state == State.ON_AIR),
    "receiver": (RECEIVER, messages.c.received_at, sa.true()),
    "screen": (
        RECEIVER,
        cues.c.started_at,
        (cues.c.seq == messages.c.seq) & (cues.c.output == SCREEN),
    ),
}


def depths(db: Db, roles: set[str], now: datetime) -> dict[str, int]:
    """By role, the messages in force that wait for the next hop."""
    waiting = messages.c.state == State.QUEUED, messages.c.needed_until > now
    count = sa.select(sa.func.count()).where(*waiting, messages.c.merged_into.is_(None))
    return {
        role: db.execute(count.where(messages.c.role == role)).scalar_one()
        for role in sorted(roles & {TOWN_HALL, BACKEND, STATION})
    }


def delays(db: Db, now: datetime) -> dict[str, float]:
    """By hop, the longest time from signing, among recent texts that were to air at once."""
    texts = messages.c.speech_for.is_(None), messages.c.air_at.is_(None), messages.c.priority < BULK
    found = {}
    for hop, (role, at, holds) in _HOPS.items():
        recent = messages.c.role == role, messages.c.needed_until > now - RECENT, at > now - RECENT
        spans = db.execute(sa.select(at, messages.c.sent_at).where(*recent, *texts, holds))
        if seconds := [(end - start).total_seconds() for end, start in spans]:
            found[hop] = max(seconds)
    return found
