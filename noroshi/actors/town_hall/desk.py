"""Where a request becomes a signed, stored message."""

import contextlib
import functools
import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime

import sqlalchemy as sa
import trio

from noroshi.actors.common import Common
from noroshi.actors.runtime.bridge import Worker
from noroshi.actors.runtime.supervisor import Bell, Unavailable
from noroshi.actors.speech.voice import Voice
from noroshi.actors.store import audit, cues, files, ledger
from noroshi.actors.store.accounts import SITE_TOKEN
from noroshi.actors.store.database import Db
from noroshi.actors.store.tables import messages, requests, spare_ids
from noroshi.actors.town_hall import draft
from noroshi.actors.town_hall.compose import Compose, Receipt, Stamp, cancel, compose
from noroshi.actors.town_hall.replay import replay
from noroshi.config.inputs import Inputs
from noroshi.config.settings import TownHall
from noroshi.protocols.edxl.message import Kind, Media, Message, Status
from noroshi.protocols.edxl.priority import GRAVE, priority_of
from noroshi.protocols.edxl.read import read_message
from noroshi.protocols.edxl.write import write_message
from noroshi.protocols.errors import BadInput, quoted
from noroshi.protocols.trust.identity import TOWN_HALL
from noroshi.protocols.trust.signature import Verified, sign

Recordings = Mapping[str, bytes]  # by language

_NO_ID = "00000000-0000-4000-8000-000000000000"
_NONE: Recordings = {}


class NoSuchDocument(BadInput):
    pass


class KeyReused(BadInput):
    pass


class NeedsApproval(BadInput):
    pass


@dataclass(frozen=True)
class Authority:
    """On whose word a message goes. The inputs' rules need none."""

    sender: str
    approver: str = ""
    override: str = ""  # why there was no second person


def needs_approval(settings: TownHall, message: Message) -> bool:
    """A correction never waits."""
    real = message.status is Status.ACTUAL and message.kind is not Kind.CANCEL
    return settings.second_approver and real and priority_of(message) <= GRAVE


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
        self,
        common: Common,
        settings: TownHall,
        issued: Bell,
        outlets: Sequence[cues.Output],
        voice: Voice,
    ) -> None:
        self._common, self._settings, self._issued = common, settings, issued
        # The signing actor: it reads the key for each message, so a renewal takes effect at once.
        self._signer = Worker("signer", contextlib.nullcontext)
        self._outlets, self._voice = list(outlets), voice
        self._turn = trio.Lock()
        self.part = self._signer.part

    def add_outlet(self, outlet: cues.Output) -> None:
        self._outlets.append(outlet)

    async def send(self, asked: draft.Draft, key: str | None, sender: str) -> Receipt:
        make, once = functools.partial(compose, asked), Once.of(key, _canonical(asked))
        return await self._issue(
            make,
            asked.updates,
            once,
            asked.recordings,
            Authority(sender, override=asked.override.strip()),
        )

    async def send_rehearsed(
        self, xml: bytes, recordings: Recordings, key: str, by: Authority
    ) -> Receipt:
        """Sign what was previewed. Only its IDs and the time of sending are new."""
        shown = await trio.to_thread.run_sync(read_message, xml)

        def make(stamp: Stamp, previous: Message | None) -> Message:
            if previous and previous.revision != shown.previous_revision:
                raise BadInput("the alert has been changed since this preview; start again")
            return stamp.on(shown, previous, shown.kind)

        document = None if shown.kind is Kind.REPORT else shown.document
        return await self._issue(make, document, Once(f"\t{key}", ""), recordings, by)

    async def rehearse(
        self, make: Compose, document: str | None, recordings: Recordings = _NONE
    ) -> bytes:
        """The bytes that would be signed now, but for the ID, which only sending takes."""
        previous = await self._common.store.run(_previous, document)
        stamp = self._stamp(_NO_ID, _NO_ID[-6:])
        return await self._signer.call(self._write, make, stamp, previous, recordings)

    async def cancel(self, document: str, asked: draft.Cancellation, key: str | None) -> Receipt:
        make = functools.partial(cancel, asked.text)
        return await self._issue(make, document, Once.of(key, document, _canonical(asked)))

    async def replay(
        self, xml: bytes, drill: bool, areas: list[str], key: str | None, by: Authority
    ) -> Receipt:
        def make(stamp: Stamp, _previous: Message | None) -> Message:
            return replay(
                xml, stamp, self._common.settings.inputs or Inputs(), drill=drill, areas=areas
            )

        return await self._issue(make, None, Once.of(key, xml, drill, areas), by=by)

    async def relay(self, make: Compose, document: str | None, key: str) -> Receipt:
        """For the inputs. The tab keeps their keys apart from the API's, which are printable."""
        return await self._issue(make, document, Once(f"\t{key}", ""))

    async def _issue(
        self,
        make: Compose,
        document: str | None,
        once: Once | None,
        recordings: Recordings = _NONE,
        by: Authority | None = None,
    ) -> Receipt:
        store = self._common.store
        # One at a time, so that an ID, a revision or a key is never used twice.
        async with self._turn:
            if once and (receipt := await store.run(_earlier_receipt, once)):
                return receipt
            identifier, return_id, previous = await store.run(_next_id_and_previous, document)
            stamp = self._stamp(identifier, return_id)

            def write_and_sign(_nothing: None) -> bytes:
                xml = self._write(None, make, stamp, previous, recordings)
                return sign(xml, self._common.keyring.credential("sign"))

            # What every receiver will check is checked here, while the officer is still present.
            verified = await self._common.verifier.verify(await self._signer.call(write_and_sign))
            grave = needs_approval(self._settings, verified.message)
            if by and grave and not (by.approver or by.override):
                raise NeedsApproval(
                    "a grave alert needs a second approver, or an override with a reason"
                )

            def put(db: Db) -> None:
                _put_in_outbox(db, verified, once, self._outlets, recordings, stamp.now)
                if by and (grave or by.sender != SITE_TOKEN):
                    _record_authority(db, identifier, by, stamp.now, grave=grave)

            await store.run(put)
        message = verified.message
        self._issued.ring()
        return Receipt(message.id, message.document, message.speech_follows)

    def _stamp(self, identifier: str, return_id: str) -> Stamp:
        now = self._common.clock.now()
        now = now.replace(microsecond=now.microsecond // 1000 * 1000)
        return Stamp(identifier, return_id, self._common.settings.name, now, self._settings)

    def _write(
        self,
        _nothing: None,
        make: Compose,
        stamp: Stamp,
        previous: bytes | None,
        recordings: Recordings,
    ) -> bytes:
        message = make(stamp, read_message(previous) if previous else None)
        _check_recordings(recordings)
        # Receivers wait for what is promised, so promise only what can be made.
        promised = tuple(
            language
            for language in message.speech_follows
            if language in recordings or self._voice.script(message, language)
        )
        return write_message(replace(message, speech_follows=promised))


def _record_authority(db: Db, alert: str, by: Authority, now: datetime, *, grave: bool) -> None:
    step, detail = audit.Step.AUTHORISED, by.approver and f"approved by {by.approver}"
    if grave and not by.approver:
        step, detail = audit.Step.OVERRIDDEN, by.override
    audit.append(db, now, TOWN_HALL, step, alert=alert, site=by.sender, detail=detail)


def _check_recordings(recordings: Recordings) -> None:
    for language, data in recordings.items():
        from noroshi.protocols.sound.files import check_sound

        try:
            check_sound(data)
        except BadInput as error:
            raise BadInput(f"recordings.{language}: {error}") from None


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


def _previous(db: Db, document: str | None) -> bytes | None:
    if document is None:
        return None
    chain = ledger.of_document(db, TOWN_HALL, document)
    if not chain:
        raise NoSuchDocument(f"this town hall has sent no document {quoted(document)}")
    if chain[-1].kind == Kind.CANCEL:
        raise BadInput(f"the document {document} is cancelled; send a new alert")
    return ledger.original(db, chain[-1].seq)


def _next_id_and_previous(db: Db, document: str | None) -> tuple[str, str, bytes | None]:
    previous = _previous(db, document)
    spare = db.execute(spare_ids.select().order_by(spare_ids.c.id).limit(1)).first()
    if spare is None:
        raise Unavailable(
            "no leased ID is left and the backend cannot be reached; nothing was sent"
        )
    return spare.id, spare.return_id, previous


def _put_in_outbox(
    db: Db,
    verified: Verified,
    once: Once | None,
    outlets: Sequence[cues.Output],
    recordings: Recordings,
    now: datetime,
) -> None:
    message = verified.message
    admission = ledger.admit(
        db, TOWN_HALL, verified, now, priority_of(message), ledger.State.QUEUED
    )
    if (row := admission.row) is None:
        if message.speech_for:
            raise BadInput("its text has been replaced")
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
    given = (Media("audio/*", data, language=language) for language, data in recordings.items())
    files.keep(db, row.seq, given, by_id=False)
    cues.plan(db, outlets, message, row.seq, admission.earlier, now)
    db.execute(spare_ids.delete().where(spare_ids.c.id == message.id))
    if once:
        db.execute(requests.insert(), {"seq": row.seq, "key": once.key, "digest": once.digest})
