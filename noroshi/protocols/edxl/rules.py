"""What an originator's message must satisfy. Item numbers are the appendix's.

The town hall and the backend apply these. Stations and receivers do not: a verified message
that they can read must get through, even from a sender whose rules are newer than theirs.
"""

import dataclasses
import difflib
import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping
from datetime import timedelta

from cronsim import CronSim, CronSimError

from noroshi.protocols.edxl import geometry, names
from noroshi.protocols.edxl.descriptors import Consumer, Descriptor, Recipient
from noroshi.protocols.edxl.message import (
    FM_KHZ,
    FM_SECONDS,
    LONGEST_LIFE,
    Area,
    EdxlError,
    Kind,
    Media,
    Message,
    OperationRequest,
    Status,
)
from noroshi.protocols.edxl.read import MAX_DESCRIPTORS, MAX_ID_CHARS
from noroshi.protocols.errors import BadInput, quoted
from noroshi.protocols.municipality import municipality_code, overlap
from noroshi.protocols.safexml import illegal_character

_LANGUAGE = re.compile(r"[a-z]{2,3}(-[A-Za-z0-9]{1,8}){0,4}")
MAX_SPOKEN = 32
THREE_BYTES = re.compile(r"[0-9A-Fa-f]{6}")


def validate(message: Message) -> None:
    """Raise `EdxlError` with every rule that the message breaks."""
    problems = [
        *_characters(message, "message"),
        *_envelope(message),
        *_document(message),
        *_content(message),
        *(problem for area in message.areas for problem in _area(area)),
        *(problem for one in message.recipients for problem in _recipient(one, message)),
        *_consumers(message),
        *_media(message.media),
        *(problem for request in message.operations for problem in _request(request)),
    ]
    if problems:
        raise EdxlError(list(dict.fromkeys(problems)))


def one_of(where: str, value: str | None, choices: Collection[str]) -> Iterator[str]:
    if value is not None and value not in choices:
        closest = difflib.get_close_matches(value[:80], choices, 1, 0)[0]
        yield f"{where}: {quoted(value)} is not defined; the closest is {closest}"


def _characters(value: object, where: str) -> Iterator[str]:
    if isinstance(value, str):
        if found := illegal_character(value):
            yield f"{where}: holds the control character {found}, which XML cannot carry"
    elif isinstance(value, tuple):
        for item in value:
            yield from _characters(item, where)
    elif isinstance(value, Mapping):
        yield from _characters(tuple(value.items()), where)
    elif dataclasses.is_dataclass(value) or isinstance(value, Descriptor):
        for name, item in vars(value).items():
            yield from _characters(item, name)


def _envelope(message: Message) -> Iterator[str]:
    for element, value in ("distributionID", message.id), ("documentID", message.document):
        if not 0 < len(value) <= MAX_ID_CHARS:
            yield f"{element}: must have 1 to {MAX_ID_CHARS} characters (item 68)"
    if not message.sender:
        yield "senderID: is required (item 4)"
    if message.sent_at.tzinfo is None:
        yield "dateTimeSent: must have a time zone (item 5)"
    if message.status is Status.SYSTEM and not message.revocation:
        yield "distributionStatus: an originator may not send System (item 20)"
    if message.kind is Kind.ERROR:
        yield "distributionType: an originator may not send Error (item 26)"
    if message.return_id and not THREE_BYTES.fullmatch(message.return_id):
        yield "senderRole: the return ID must be 3 bytes, as 6 hex digits (item 10)"
    if not message.areas:
        yield "targetArea: at least one is required (item 15)"
    for element in ("urgency", "severity", "certainty"):
        if getattr(message, element):
            yield f"{element}: an originator may not set it (items 70 to 83)"


def _document(message: Message) -> Iterator[str]:
    previous = message.previous_revision or 0
    if message.kind is Kind.REPORT and (message.revision != 1 or previous):
        yield "documentRevision: a Report is revision 1 and has none before it (items 66, 67)"
    if message.kind is not Kind.REPORT and message.revision <= max(1, previous):
        yield f"documentRevision: must be above the one that this {message.kind} changes (item 67)"
    yield from one_of("category", message.category, names.CATEGORIES)
    if message.category == "SedimentDisastersWarning":
        yield "category: send SedimentDisastersWarningFromJMA instead (item 101)"
    if (message.category == names.DOCUMENT_REVOCATION) != bool(message.revocation):
        yield "category: is DocumentRevocation when, and only when, the content is one (item 127)"
    if message.revocation and not message.revocation.description:
        yield "DocumentRevocation/description: is required (item 130)"


def _content(message: Message) -> Iterator[str]:
    if not message.revocation and not message.text.get("ja", "").strip():
        yield "Headline/Text: Japanese text is required"
    if message.speech_for and (message.operations or message.event or message.revocation):
        yield "speechFor: such a message carries sound and nothing else"
    if len(message.speech_follows) > MAX_SPOKEN:
        yield f"speechFollows: may name at most {MAX_SPOKEN} languages"
    for language in (*message.text, *message.speech_follows):
        if not _LANGUAGE.fullmatch(language):
            yield f"text: {quoted(language)} is not a language tag such as en or zh-Hans"
    if message.level not in (None, 1, 2, 3, 4, 5):
        yield "level: must be from 1 to 5"
    if message.air_at and message.air_at >= message.expires_at:
        yield "airAt: must be before the message expires"
    if (fm := message.fm) and (fm.khz not in FM_KHZ or fm.seconds not in FM_SECONDS):
        yield "fm: must be from 76 to 108 MHz, for a day at most"
    if (
        fm
        and fm.at
        and not message.sent_at - timedelta(seconds=fm.seconds) < fm.at < message.expires_at
    ):
        yield "fm: its time must not be over, and must begin before the message expires"
    if message.event and not 0 < len(message.event.id) <= MAX_ID_CHARS:
        yield f"event/id: must have 1 to {MAX_ID_CHARS} characters"
    if message.valid_until and message.sent_at.tzinfo:
        life = message.valid_until - message.sent_at
        if life.total_seconds() <= 0 or life > LONGEST_LIFE:
            yield f"ValidDateTime: must be within the {LONGEST_LIFE.days} days after dateTimeSent"


def _area(area: Area) -> Iterator[str]:
    if not area.name:
        yield "targetArea/areaName: is required (item 57)"
    try:
        if area.code is None:
            yield "targetArea/jisX0402: is required (item 59)"
        elif municipality_code(area.code) != area.code:
            yield "targetArea/jisX0402: must have six digits (item 59)"
        for circle in area.circles:
            geometry.read_circle(geometry.write_circle(circle))
        for polygon in area.polygons:
            geometry.read_polygon(geometry.write_polygon(polygon))
    except BadInput as error:
        yield f"targetArea: {error}"


def _unknown_properties(role: str, descriptor: Descriptor) -> Iterator[str]:
    known = [field.alias or name for name, field in type(descriptor).model_fields.items()]
    for name in descriptor.model_extra or ():
        yield from one_of(f"{role} property", name, known)


def _recipient(recipient: Recipient, message: Message) -> Iterator[str]:
    yield from _unknown_properties("recipientRole", recipient)
    yield from one_of("deviceClass (A-1)", recipient.device_class, names.DEVICE_CLASSES)
    yield from one_of("storeOperation (A-25)", recipient.store_operation, names.STORE_OPERATIONS)
    for kind in recipient.reproduction_class:
        yield from one_of("reproductionClass (A-16)", kind, names.REPRODUCTION_CLASSES)
    group = recipient.consumer_descriptor_id
    if group is not None and group not in (one.id for one in message.all_consumers):
        yield f"consumerDescriptorId (A-12): no consumer descriptor has the id {quoted(group)}"
    for media in recipient.reproduction_media:
        if not THREE_BYTES.fullmatch(media) and media not in map(str, range(13)):
            yield f"reproductionMedia (A-30): {quoted(media)} is no media ID and no preset, 0 to 12"
    if recipient.reproduction_repeat is not None:
        try:
            CronSim(recipient.reproduction_repeat, message.sent_at)
        except CronSimError as error:
            yield f"reproductionRepeat (A-31): is not a cron expression: {error}"


def _consumers(message: Message) -> Iterator[str]:
    consumers = message.all_consumers
    if len(consumers) + len(message.recipients) > MAX_DESCRIPTORS:
        yield f"consumerRole: a message may have at most {MAX_DESCRIPTORS} descriptors"
    first: dict[str, Consumer] = {}
    for consumer in consumers:
        yield from _unknown_properties("consumerRole", consumer)
        yield from one_of("consumerClass (B-4)", consumer.consumer_class, names.OPERATIONS)
        if first.setdefault(consumer.id, consumer) != consumer:
            yield f"id (B-1): {quoted(consumer.id)} names two different groups"
        for code in consumer.area_codes:
            if len(code) == 9 and not _within(code[:5], message.municipalities):
                yield f"areaCodes (B-3): {code} is in no targetArea"


def _within(five_digits: str, municipalities: Iterable[str]) -> bool:
    try:
        return any(overlap(municipality_code(five_digits), code) for code in municipalities)
    except BadInput:
        return False


def _media(files: tuple[Media, ...]) -> Iterator[str]:
    for path, count in Counter(media.path for media in files if media.path).items():
        if count > 1:
            yield f"attachmentPath: {quoted(path)} must be unique in the message (item 35)"
        if "\\" in path or {"", ".", ".."} & set(path.split("/")):
            yield f"attachmentPath: {quoted(path)} must be a relative path such as imgs/map.jpg"
    for media in files:
        if bool(media.path) == bool(media.consumers):
            yield "contentObject: needs an attachment path or a consumerRole, not both (item 16)"
        if not re.fullmatch(r"[\w.+-]+/[\w.+-]+(;[ -~]*)?", media.mime_type, re.ASCII):
            yield f"mimeType: {quoted(media.mime_type)} is not a MIME type (item 48)"
        if media.data is None and not media.uri:
            yield "nonXMLContent: needs contentData or a uri (item 52)"
        if media.media_id and not THREE_BYTES.fullmatch(media.media_id):
            yield f"monoMediaID: {quoted(media.media_id)} is not 6 hex digits (A-30)"
        if media.language and not _LANGUAGE.fullmatch(media.language):
            yield f"contentKeyword: {quoted(media.language)} is not a language tag"


def _request(request: OperationRequest) -> Iterator[str]:
    if not request.tasks:
        yield "process: needs at least one task"
    classes = {consumer.consumer_class for consumer in request.consumers}
    if not classes or None in classes:
        yield "process: each of its consumers, one or more, needs a consumerClass (B-4)"
    for kind in filter(None, classes & names.OPERATIONS.keys()):
        for task in request.tasks:
            for target in task.objects or [None]:
                allowed = names.OPERATIONS[kind].get(target, ())
                reports = task.operation is None and (allowed or target is None)
                if not reports and task.operation not in allowed:
                    asked = f"{quoted(task.operation or 'report')} on {quoted(target)}"
                    yield f"process/task: an {kind} cannot do {asked}"
