"""Answer-backs that wait to leave, and the three ways out.

A form is done with once the backend has it. Until then it goes once by Sigfox and once to the
ferry's hold, neither of which can say that it has arrived.
"""

from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import sqlalchemy as sa
import trio

from noroshi.actors.common import Common
from noroshi.actors.receiver.devices.device import serial_driver
from noroshi.actors.receiver.homeward import FIRST_PAUSE_S, LONGEST_PAUSE_S, Homeward
from noroshi.actors.runtime.bridge import first_line
from noroshi.actors.runtime.supervisor import Bell, Part, Ready, Unavailable
from noroshi.actors.store.database import Db, Row, get_fact, set_fact
from noroshi.actors.store.tables import outgoing
from noroshi.config import way_back
from noroshi.hardware.sigfox.driver import SigfoxModem
from noroshi.hardware.sigfox.simulator import SimulatedSigfox
from noroshi.protocols.answer_back import Form, next_counter, write_form
from noroshi.protocols.dtn.parcel import HELP, MAX_ITEMS, STATUS, Contents

KEPT = timedelta(days=7)
LOOK_S = 5


def add(db: Db, form: Form, key: bytes, rank: int, now: datetime, due_at: datetime) -> None:
    set_fact(db, "answer counter", counter := next_counter(get_fact(db, "answer counter", 0), now))
    stale = (outgoing.c.made_at < now - KEPT) | (outgoing.c.counter == counter)
    db.execute(
        outgoing.delete().where(stale | (outgoing.c.rank == rank) if rank == STATUS else stale)
    )
    values = {
        "counter": counter,
        "form": write_form(replace(form, counter=counter), key),
        "rank": rank,
    }
    db.execute(
        outgoing.insert(),
        values | {"made_at": now, "due_at": due_at, "packed": False, "radioed": False},
    )


def _waiting(
    db: Db, now: datetime, *conditions: sa.ColumnElement[bool]
) -> tuple[Sequence[Row], float]:
    """Those that are due, the most pressing first, and the time until the next is."""
    due = (outgoing.c.due_at <= now) | (outgoing.c.made_at > now)  # or the clock has gone back
    query = outgoing.select().where(due, *conditions).order_by(outgoing.c.rank, outgoing.c.counter)
    following = db.scalar(sa.select(sa.func.min(outgoing.c.due_at)).where(outgoing.c.due_at > now))
    return db.execute(query.limit(MAX_ITEMS)).all(), min(
        LOOK_S, (following - now).total_seconds()
    ) if following else LOOK_S


def _these(rows: Sequence[Row]) -> sa.ColumnElement[bool]:
    return outgoing.c.counter.in_([row.counter for row in rows])


def _done(db: Db, rows: Sequence[Row]) -> None:
    db.execute(outgoing.delete().where(_these(rows)))


def _radioed(db: Db, row: Row) -> None:
    db.execute(outgoing.update().where(_these([row])).values(radioed=True))


class Replies:
    """By HTTPS and by ferry."""

    def __init__(self, common: Common, homeward: Homeward, queued: Bell) -> None:
        self.part = Part("replies", self._run, essential=False)
        self._common, self._homeward, self._queued = common, homeward, queued

    async def _run(self, ready: Ready) -> None:
        common, homeward, pause_s = self._common, self._homeward, FIRST_PAUSE_S
        ready()
        while True:
            wait, now = self._queued.listen(), common.clock.now()
            if homeward.has_ferry:
                unpacked, _ = await common.store.run(_waiting, now, outgoing.c.packed.is_(False))
                if unpacked:
                    await common.store.run(self._pack, unpacked)
                    homeward.packed()
            rows, wait_s = await common.store.run(_waiting, now)
            ages_s = [max(0, int((now - row.made_at).total_seconds())) for row in rows]
            if rows and await homeward.post([row.form for row in rows], ages_s):
                await common.store.run(_done, rows)
                pause_s = FIRST_PAUSE_S
                continue
            pause_s = min(2 * pause_s, LONGEST_PAUSE_S) if rows else FIRST_PAUSE_S
            await wait(pause_s if rows and wait_s == LOOK_S and rows[0].rank != HELP else wait_s)

    def _pack(self, db: Db, rows: Sequence[Row]) -> None:
        contents = Contents(forms=[(row.form.hex(), row.made_at) for row in rows])
        self._homeward.pack(db, contents, rows[0].rank, posted=True)  # they go by HTTPS as they are
        db.execute(outgoing.update().where(_these(rows)).values(packed=True))


class SigfoxRadio:
    name = "sigfox"
    # Time for a working line to make the message needless.
    LINE_FIRST_S = 1

    def __init__(self, common: Common, settings: way_back.Sigfox, queued: Bell) -> None:
        self.part = Part(self.name, self._run, essential=False)
        self._common, self._settings, self._queued = common, settings, queued
        self._modem = serial_driver("sigfox modem", settings.port, SimulatedSigfox, SigfoxModem)
        self.drivers: Sequence[Part] = [self._modem.part]

    async def _run(self, ready: Ready) -> None:
        common = self._common
        ready()
        while True:
            wait = self._queued.listen()
            rows, wait_s = await common.store.run(
                _waiting, common.clock.now(), outgoing.c.radioed.is_(False)
            )
            try:
                common.health.readings["sigfox id"] = await self._modem.call(SigfoxModem.identity)
                if rows and rows[0].rank != HELP:
                    await trio.sleep(self.LINE_FIRST_S)
                row, left = (
                    await common.store.run(self._spend, common.clock.now())
                    if rows
                    else (None, None)
                )
                if left is not None:
                    common.health.readings["sigfox messages left today"] = left
                if row:
                    await self._modem.call(SigfoxModem.send, row.form)
                    await common.store.run(_radioed, row)
            except Unavailable as error:
                common.health.fault(self.name, first_line(error))
                await trio.sleep(LOOK_S)
                continue
            common.health.clear(self.name)
            await wait(0 if row else wait_s)

    def _spend(self, db: Db, now: datetime) -> tuple[Row | None, int]:
        """The next form that the quota allows, and what is then left. It counts at once."""
        today, most = now.astimezone(UTC).toordinal(), self._settings.per_day
        day, used = get_fact(db, "sigfox quota", [0, 0])
        used = 0 if today > day or today < day - 2 else used
        rows, _ = _waiting(db, now, outgoing.c.radioed.is_(False))
        if not rows or most - used <= (0 if rows[0].rank == HELP else max(1, most // 5)):
            return None, most - used
        set_fact(db, "sigfox quota", [today if not used else day, used + 1])
        return rows[0], most - used - 1

    async def test(self, *, move: bool) -> str:
        return f"its ID is {await self._modem.call(SigfoxModem.identity)}; nothing was sent"
