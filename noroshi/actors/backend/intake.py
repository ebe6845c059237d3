"""Takes a town's message: verify, validate, store and queue, and only then say yes."""

from datetime import datetime

from noroshi.actors.backend import leases, queue
from noroshi.actors.common import Common
from noroshi.actors.runtime.clock import TOLERANCE
from noroshi.actors.runtime.log import log
from noroshi.actors.runtime.supervisor import Bell
from noroshi.actors.store import ledger
from noroshi.actors.store.database import Db
from noroshi.protocols.edxl.message import EdxlError
from noroshi.protocols.edxl.priority import priority_of
from noroshi.protocols.edxl.rules import validate
from noroshi.protocols.errors import BadInput
from noroshi.protocols.trust.identity import BACKEND, Identity
from noroshi.protocols.trust.signature import Verified

_VERDICTS = {
    ledger.Verdict.ID_REUSED: "another message has had this ID",
    ledger.Verdict.OLD_REVISION: "the document has a revision as new or newer",
    ledger.Verdict.CANCELLED: "the document is cancelled",
}


class Refusal(BadInput):
    def __init__(self, rule: str, detail: str) -> None:
        super().__init__(f"{rule}: {detail}")
        self.rule, self.detail = rule, detail


class Intake:
    def __init__(self, common: Common, queued: Bell) -> None:
        self._common, self._queued = common, queued

    async def accept(self, sender: Identity, signed: bytes) -> str:
        """The message's ID, once it is stored. Sending it again does no harm."""
        verified = await self._common.verifier.verify(signed)
        message = verified.message
        try:
            new = await self._common.store.run(_accept, sender, verified, self._common.clock.now())
        except Refusal as refusal:
            self._common.verifier.note_refusal(message.id, refusal.rule, refusal.detail)
            raise
        log.info(
            "alert accepted" if new else "alert already held", alert=message.id, town=sender.name
        )
        self._queued.ring()
        return message.id


def _accept(db: Db, sender: Identity, verified: Verified, now: datetime) -> bool:
    message = verified.message
    admission = ledger.admit(db, BACKEND, verified, now, priority_of(message), ledger.State.QUEUED)
    if admission.verdict is ledger.Verdict.REPEAT:
        return False
    # A refusal from here on rolls the admission back.
    if admission.verdict is not ledger.Verdict.NEW:
        raise Refusal(admission.verdict, _VERDICTS[admission.verdict])
    try:
        validate(message)
    except EdxlError as error:
        raise Refusal("invalid", str(error)) from None
    _check_sender(db, sender, verified)
    if message.sent_at > now + TOLERANCE:
        raise Refusal("clock", "the message is dated in the future; set the town hall's clock")
    if max([message.expires_at, *(row.needed_until for row in admission.earlier)]) <= now:
        raise Refusal("expired", "the message has expired; check the town hall's clock")
    queue.route(db, admission.seq, message.municipalities, admission.earlier)
    return True


def _check_sender(db: Db, sender: Identity, verified: Verified) -> None:
    message = verified.message
    if verified.signer.name != sender.name:
        raise Refusal("sender", f"{sender.name} sent what {verified.signer.name} signed")
    if leases.holder(db, message.id) != sender.name:
        raise Refusal("id", f"the distributionID is not one leased to {sender.name}")
    if message.return_id.lower() not in ("", message.id[-6:]):
        raise Refusal("id", "the return ID is not the one leased with the distributionID")
    owners = {row.signer for row in ledger.of_document(db, BACKEND, message.document)}
    if owners != {sender.name} or leases.holder(db, message.document) not in (None, sender.name):
        raise Refusal("document", "the documentID belongs to another sender")
