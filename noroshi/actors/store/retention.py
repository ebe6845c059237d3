"""Removes what is older than the retention setting."""

from datetime import datetime, timedelta

import sqlalchemy as sa
import trio

from noroshi.actors.runtime.clock import Clock
from noroshi.actors.runtime.supervisor import Part, Ready
from noroshi.actors.store import audit
from noroshi.actors.store.database import Db
from noroshi.actors.store.keeper import Store
from noroshi.actors.store.tables import files, messages

# Small steps, so that no alert waits long for the store.
ROWS_A_STEP = 200


def retention_part(store: Store, clock: Clock, days: int) -> Part:
    async def run(ready: Ready) -> None:
        ready()
        while True:
            more = await store.run(prune, clock.now(), timedelta(days=days))
            await trio.sleep(0.2 if more else 3600)

    return Part("retention", run, essential=False)


def prune(db: Db, now: datetime, kept: timedelta) -> bool:
    """Whether there may be more to remove."""
    # Age counts back from the newest message, so a clock that jumps ahead erases nothing. That
    # message stays, and keeps the time from falling back to when the removed ones were in force.
    newest = db.scalar(sa.select(sa.func.max(messages.c.sent_at)))
    if newest is None:
        return False
    before = min(now, newest) - kept
    # A stored melody is played for years after the message that brought it has expired.
    sounds = files.c.media_id.is_not(None), files.c.mime_type.startswith("audio/")
    named = sa.select(files.c.seq).where(*sounds)
    past = messages.c.needed_until < before, messages.c.seq.not_in(named)
    old = sa.select(messages.c.seq).where(*past).limit(ROWS_A_STEP)
    removed = db.execute(messages.delete().where(messages.c.seq.in_(old))).rowcount
    return ROWS_A_STEP in (removed, audit.prune(db, before, now, ROWS_A_STEP))
