"""Hands stored messages to the backend, gravest first, until each is accepted or refused."""

import contextlib
from datetime import datetime

import trio

from noroshi.actors.common import Common
from noroshi.actors.link import RETRY_S, BackendLink, LineDown, Refused
from noroshi.actors.runtime.log import log
from noroshi.actors.runtime.supervisor import Bell, Part, Ready
from noroshi.actors.store import audit, ledger
from noroshi.actors.store.database import Db, Row
from noroshi.actors.store.tables import messages
from noroshi.protocols.trust.identity import TOWN_HALL

GREET_EVERY_S = 10

_UNREACHED = "the backend could not be reached in time"


class Outbox:
    def __init__(self, common: Common, link: BackendLink, issued: Bell) -> None:
        self.part = Part("outbox", self._run)
        self._common, self._link, self._issued = common, link, issued

    async def _run(self, ready: Ready) -> None:
        ready()
        async with trio.open_nursery() as nursery:
            nursery.start_soon(self._keep_a_line_open)
            await self._send_each()

    async def _keep_a_line_open(self) -> None:
        """Beside those that polls hold. A TLS handshake costs more than an alert does."""
        while True:
            await trio.sleep(GREET_EVERY_S)
            with contextlib.suppress(LineDown, Refused):
                await self._link.post("roots", {})

    async def _send_each(self) -> None:
        while True:
            wait = self._issued.listen()
            waiting, expired = await self._common.store.run(_next, self._common.clock.now())
            for identifier in expired:
                self._note_failure(identifier, f"expired: {_UNREACHED}")
            if waiting is None:
                await wait(60)
                continue
            try:
                await self._hand_over(*waiting)
            except LineDown:
                await trio.sleep(RETRY_S)

    async def _hand_over(self, row: Row, signed: bytes) -> None:
        state, note = ledger.State.ACCEPTED, ""
        try:
            await self._link.post("alerts", signed)
        except Refused as refusal:
            state, note = ledger.State.REFUSED, str(refusal)
            self._note_failure(row.id, f"refused by the backend: {note}")
        else:
            self._common.health.clear("unsent alert")
        await self._common.store.run(ledger.advance, row, state, self._common.clock.now(), note)

    def _note_failure(self, identifier: str, cause: str) -> None:
        log.error("alert not sent", alert=identifier, detail=cause)
        self._common.health.fault("unsent alert", f"{identifier}: {cause}")


def _next(db: Db, now: datetime) -> tuple[tuple[Row, bytes] | None, list[str]]:
    queued = ledger.of_role(TOWN_HALL).where(messages.c.state == ledger.State.QUEUED)
    expired = db.execute(queued.where(ledger.has_run_out(now))).all()
    for one in expired:
        ledger.advance(db, one, ledger.State.EXPIRED, now, _UNREACHED)
        audit.append(db, now, TOWN_HALL, audit.Step.EXPIRED, alert=one.id, detail=_UNREACHED)
    row = db.execute(queued.order_by(messages.c.priority, messages.c.seq).limit(1)).first()
    return (row, ledger.original(db, row.seq)) if row else None, [one.id for one in expired]
