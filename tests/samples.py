"""Messages and certificates for tests."""

import uuid
from datetime import UTC, datetime, timedelta

from noroshi.protocols import Area, Consumer, Message, OperationRequest, Recipient, Status, Task
from noroshi.protocols.edxl.write import write_message
from noroshi.protocols.trust import authority
from noroshi.protocols.trust.chain import Trust
from noroshi.protocols.trust.identity import TOWN_HALL, Identity
from noroshi.protocols.trust.signature import sign

KAKOGAWA, HIMEJI, HYOGO, KOBE, KOBE_NADA = "282103", "282014", "280003", "281000", "281026"
NOW = datetime(2026, 7, 1, 3, 0, tzinfo=UTC)


def message(**changes):
    identifier = str(uuid.uuid4())
    sent_at = changes.get("sent_at", NOW)
    fields = {
        "id": identifier,
        "document": identifier,
        "sender": "hall.example",
        "sent_at": sent_at,
        "first_created_at": sent_at,
        "valid_until": sent_at + timedelta(hours=1),
        "status": Status.ACTUAL,
        "category": "GeneralInformation",
        "areas": (Area(KAKOGAWA, "加古川市"),),
        "title": "お知らせ",
        "text": {"ja": "避難所を開設しました。"},
    }
    return Message(**fields | changes)


def lock_request(operation="unlock", **consumer):
    """The fields that make a message ask a key box to move."""
    group = Consumer(id="box", consumer_class="automaticShelterManager", **consumer)
    return {
        "recipients": (
            Recipient(device_class="publicSignage"),
            Recipient(device_class="IoTConcent", consumer_descriptor_id="box"),
        ),
        "operations": (OperationRequest((group,), (Task(operation, ("buildingLock",)),)),),
    }


class Ca:
    def __init__(self, now=NOW, root=None):
        self.now = now
        self.root = root or authority.new_root(now)
        self.roots = [self.root.certificate]
        self.trust = Trust(self.roots)
        self.pem = authority.certificates_pem(self.roots)

    def credential(self, *municipalities, signs_as=TOWN_HALL, links_as=None, name="hall", **more):
        key = authority.new_key()
        identity = Identity(
            name,
            frozenset() if links_as else frozenset({signs_as}),
            frozenset({links_as} if links_as else ()),
            frozenset(municipalities or [KAKOGAWA]),
        )
        certificate = authority.issue(self.root, key.public_key(), identity, self.now, **more)
        return authority.Credential(key, certificate)

    def signed(self, value, *municipalities, **rights):
        return sign(write_message(value), self.credential(*municipalities, **rights))
