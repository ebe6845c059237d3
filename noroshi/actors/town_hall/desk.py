"""Where a request becomes a signed, stored message."""

import contextlib
import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

import sqlalchemy as sa
import trio

from noroshi.actors.common import Common
from noroshi.actors.runtime.bridge import Worker
from noroshi.actors.runtime.supervisor import Bell, Unavailable
from noroshi.actors.store import audit, cues, ledger
from noroshi.actors.store.database import Db
from noroshi.actors.store.tables import messages, requests, spare_ids
from noroshi.actors.town_hall import draft
from noroshi.actors.town_hall.draft import Compose, Receipt
from noroshi.actors.town_hall.replay import replay
from noroshi.config.inputs import Inputs
from noroshi.config.settings import TownHall
from noroshi.protocols.edxl.message import Kind, Message
from noroshi.protocols.edxl.priority import priority_of
from noroshi.protocols.edxl.read import read_message
from noroshi.protocols.edxl.write import write_message
from noroshi.protocols.errors import BadInput, quoted
from noroshi.protocols.trust.identity import TOWN_HALL
from noroshi.protocols.trust.signature import Verified, sign


class NoSuchDocument(BadInput):
    pass


class KeyReused(BadInput):
    pass


@dataclass(frozen=True)
class Once:
    """An idempotency key, and a digest of what was asked under it."""

    key: str
    digest: str

    @classmethod
    def of(cls, key: str | None, *asked: object) -> "Once | None":
        return cls(key, hashlib.sha256(repr(asked).encode()).hexdigest()) if key else None


class Desk:
    role = TOWN_HALL

    def __init__(
        self, common: Common, settings: TownHall, issued: Bell, outlets: Sequence[cues.Output]
    ) -> None:
        self._common, self._settings, self._issued = common, settings, issued
        # The signing actor: it reads the key for each message, so a renewal takes effect at once.
        self._signer = Worker("signer", contextlib.nullcontext)
        self._outlets = outlets
        self._turn = trio.Lock()
        self.part = self._signer.part

    async def send(self, asked: draft.Draft, key: str | None) -> Receipt:
        def compose(stamp: draft.Stamp, previous: Message | None) -> Message:
            return draft.compose(asked, stamp, previous)

        return await self._issue(compose, asked.updates, Once.of(key, _canonical(asked)))

    async def cancel(self, document: str, asked: draft.Cancellation, key: str | None) -> Receipt:
        def compose(stamp: draft.Stamp, previous: Message | None) -> Message:
            assert previous
            return draft.cancel(asked.text, stamp, previous)

        return await self._issue(compose, document, Once.of(key, document, _canonical(asked)))

    async def replay(self, xml: bytes, drill: bool, areas: list[str], key: str | None) -> Receipt:
        def compose(stamp: draft.Stamp, _previous: Message | None) -> Message:
            return replay(
                xml, stamp, self._common.settings.inputs or Inputs(), drill=drill, areas=areas
            )

        return await self._issue(compose, None, Once.of(key, xml, drill, areas))

    async def relay(self, compose: Compose, document: str | None, key: str) -> Receipt:
        """For the inputs. The tab keeps their keys apart from the API's, which are printable."""
        return await self._issue(compose, document, Once(f"\t{key}", ""))

    async def _issue(self, compose: Compose, document: str | None, once: Once | None) -> Receipt:
        store = self._common.store
        # One at a time, so that an ID, a revision or a key is never used twice.
        async with self._turn:
            if once and (receipt := await store.run(_earlier_receipt, once)):
                return receipt
            identifier, return_id, previous = await store.run(_next_id_and_previous, document)
            now = self._common.clock.now()
            now = now.replace(microsecond=now.microsecond // 1000 * 1000)
            stamp = draft.Stamp(
                identifier, return_id, self._common.settings.name, now, self._settings
            )

            def compose_and_sign(_nothing: None) -> bytes:
                message = compose(stamp, read_message(previous) if previous else None)
                return sign(write_message(message), self._common.keyring.credential("sign"))

            # What every receiver will check is checked here, while the officer is still present.
            verified = await self._common.verifier.verify(await self._signer.call(compose_and_sign))
            await store.run(_put_in_outbox, verified, once, self._outlets, now)
        message = verified.message
        self._issued.ring()
        return Receipt(message.id, message.document)


def _canonical(asked: draft.Request) -> object:
    """The same for the same request, in whatever order its languages came."""
    fields = asked.model_dump(exclude_defaults=True)
    return sorted(fields.pop("text", {}).items()), fields


def _earlier_receipt(db: Db, once: Once) -> Receipt | None:
    query = sa.select(requests.c.digest, messages.c.id, messages.c.document).select_from(
        requests.join(messages)
    )
    row = db.execute(query.where(requests.c.key == once.key)).first()
    if row and row.digest != once.digest:
        raise KeyReused(f"this Idempotency-Key was used for another request, alert {row.id}")
    return Receipt(row.id, row.document) if row else None


def _next_id_and_previous(db: Db, document: str | None) -> tuple[str, str, bytes | None]:
    previous = None
    if document is not None:
        chain = ledger.of_document(db, TOWN_HALL, document)
        if not chain:
            raise NoSuchDocument(f"this town hall has sent no document {quoted(document)}")
        if chain[-1].kind == Kind.CANCEL:
            raise BadInput(f"the document {document} is cancelled; send a new alert")
        previous = ledger.original(db, chain[-1].seq)
    spare = db.execute(spare_ids.select().order_by(spare_ids.c.id).limit(1)).first()
    if spare is None:
        raise Unavailable(
            "no leased ID is left and the backend cannot be reached; nothing was sent"
        )
    return spare.id, spare.return_id, previous


def _put_in_outbox(
    db: Db, verified: Verified, once: Once | None, outlets: Sequence[cues.Output], now: datetime
) -> None:
    message = verified.message
    admission = ledger.admit(
        db, TOWN_HALL, verified, now, priority_of(message), ledger.State.QUEUED
    )
    if (row := admission.row) is None:
        raise RuntimeError(f"our own new message was judged {admission.verdict}")
    audit.append(
        db,
        now,
        TOWN_HALL,
        audit.Step.SIGNED,
        alert=row.id,
        town=row.signer,
        detail=ledger.described(row),
    )
    cues.plan(db, outlets, message, row.seq, admission.earlier, now)
    db.execute(spare_ids.delete().where(spare_ids.c.id == message.id))
    if once:
        db.execute(requests.insert(), {"seq": row.seq, "key": once.key, "digest": once.digest})
