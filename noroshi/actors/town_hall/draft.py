"""What an officer or a program asks to send, and the message that says it."""

import base64
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from typing import Annotated, Literal

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    StrictBool,
    ValidationError,
)

from noroshi.config.outlets import OutletClass
from noroshi.config.settings import TownHall
from noroshi.config.values import Number, Whole
from noroshi.protocols.edxl import names
from noroshi.protocols.edxl.descriptors import (
    AreaCodes,
    Code,
    Codes,
    Consumer,
    Recipient,
    Time,
    problems_of,
)
from noroshi.protocols.edxl.message import (
    Area,
    Event,
    FmTuning,
    Kind,
    Media,
    Message,
    OperationRequest,
    Publisher,
    Status,
    Task,
)
from noroshi.protocols.errors import BadInput
from noroshi.protocols.municipality import municipality_code, municipality_names
from noroshi.protocols.text import format_time

MAX_TEXT_CHARS = 10_000
CANCEL_TEXT = "先ほどの「{title}」は誤りです。取り消します。"

_FOR_PEOPLE = ("radio", "publicSignage", "loudSpealer", "personalTerminal")
_LEVEL_TITLES = {3: "高齢者等避難", 4: "避難指示", 5: "緊急安全確保"}


def _base64(text: object) -> bytes:
    try:
        return base64.b64decode("".join(str(text).split()), validate=True)
    except ValueError:
        raise ValueError("is not base64") from None


Texts = Annotated[dict[str, Annotated[str, Field(max_length=MAX_TEXT_CHARS)]], Field(max_length=32)]


class Request(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


class Attachment(Request):
    path: str
    mime_type: str
    data: Annotated[bytes, BeforeValidator(_base64)] | None = None
    uri: str = ""
    media_id: str = ""


Municipalities = Annotated[
    list[Annotated[Code, AfterValidator(municipality_code)]], Field(min_length=1, max_length=300)
]


class RelayedEvent(Request):
    id: Annotated[str, Field(min_length=1, max_length=128)]
    areas: Municipalities  # all that the event names, beyond this town too


class FmRequest(Request):
    mhz: Annotated[Number, Field(ge=76, le=108)]
    for_s: Annotated[Whole, Field(ge=1, le=86_400)] = 600
    at: Time | None = None


class Draft(Request):
    # Status and areas have no default: a forgotten one has caused false alerts elsewhere.
    category: str
    status: Literal["Actual", "Exercise", "Test"]
    areas: Municipalities
    text: Texts
    title: Annotated[str, Field(max_length=200)] = ""
    level: Annotated[Whole, Field(ge=1, le=5)] | None = None
    urgent: StrictBool = False
    speech: StrictBool = False
    valid_for_s: Annotated[Whole, Field(ge=1, le=400 * 86_400)] | None = None
    area_codes: Annotated[AreaCodes, Field(max_length=2000)] = ()
    group_ids: Annotated[Codes, Field(max_length=200)] = ()
    key_box: Literal["unlock", "lock"] | None = None
    attachments: Annotated[list[Attachment], Field(max_length=32)] = []
    outlets: list[OutletClass] | None = None
    fm: FmRequest | None = None
    air_at: Time | None = None
    event: RelayedEvent | None = None
    updates: str | None = None  # the document that this replaces


class Cancellation(Request):
    text: Texts = {}


@dataclass(frozen=True)
class Stamp:
    """What the town hall adds to every message."""

    id: str
    return_id: str
    sender: str
    now: datetime
    town: TownHall

    def area(self, code: str) -> Area:
        name = self.town.names.get(code) or municipality_names().get(code)
        if name is None:
            raise BadInput(f"no municipality has the code {code}; a new one needs town_hall.names")
        return Area(code, name)

    def life(self, status: str) -> timedelta:
        real = status == Status.ACTUAL
        return timedelta(seconds=self.town.valid_for_s if real else self.town.drill_valid_for_s)

    def on(self, message: Message, previous: Message | None, kind: Kind = Kind.UPDATE) -> Message:
        """`message` as this town's, now: a new document, or the revision after `previous`."""
        name = self.area(self.town.municipality).name
        return replace(
            message,
            id=self.id,
            return_id=self.return_id,
            sender=self.sender,
            sent_at=self.now,
            publisher=Publisher(self.town.municipality, self.town.office or name, name),
            kind=kind if previous else Kind.REPORT,
            document=previous.document if previous else self.id,
            revision=previous.revision + 1 if previous else 1,
            previous_revision=previous.revision if previous else None,
            first_created_at=previous.first_created_at if previous else self.now,
        )


@dataclass(frozen=True)
class Receipt:
    id: str
    document: str


# Makes a message, given the one that it is to change.
Compose = Callable[[Stamp, Message | None], Message]


def checked(fields: Mapping[str, object]) -> Draft:
    try:
        return Draft.model_validate(fields)
    except ValidationError as error:
        raise BadInput("; ".join(problems_of(error))) from None


def compose(draft: Draft, stamp: Stamp, previous: Message | None) -> Message:
    if previous and previous.status != draft.status:
        raise BadInput(
            f"status: the document is {previous.status}, and an update cannot change that"
        )
    start = _start(draft, stamp.now, previous)
    people = Consumer(id="people", area_codes=draft.area_codes, group_ids=draft.group_ids)
    recipients = [
        Recipient(
            device_class=kind,
            consumer_descriptor_id=people.id,
            wake_up=draft.urgent,
            reproduction_date_time=draft.air_at,
        )
        for kind in (
            *_FOR_PEOPLE,
            *dict.fromkeys(stamp.town.outlets if draft.outlets is None else draft.outlets),
        )
    ]
    operations = []
    if draft.key_box:
        boxes = people.model_copy(update={"id": "boxes", "consumer_class": names.SHELTER_MANAGER})
        recipients.append(
            Recipient(
                device_class="IoTConcent",
                consumer_descriptor_id=boxes.id,
                reproduction_date_time=draft.air_at,
            )
        )
        operations.append(OperationRequest((boxes,), (Task(draft.key_box, ("buildingLock",)),)))
    life = timedelta(seconds=draft.valid_for_s) if draft.valid_for_s else stamp.life(draft.status)
    # The guideline wants the sender's own town last (item 15).
    codes = sorted(dict.fromkeys(draft.areas), key=lambda code: code == stamp.town.municipality)
    title = draft.title or _default_title(draft)
    message = Message(
        id="",
        document="",
        sender="",
        sent_at=stamp.now,
        status=Status(draft.status),
        category=draft.category,
        areas=tuple(map(stamp.area, codes)),
        recipients=tuple(recipients),
        title=title,
        description=title,
        text=draft.text,
        level=draft.level,
        valid_until=start + life,
        air_at=draft.air_at,
        event=Event(draft.event.id, tuple(draft.event.areas))
        if draft.event
        else _amending(previous),
        fm=FmTuning(round(fm.mhz * 1000), fm.for_s, fm.at) if (fm := draft.fm) else None,
        consumers=(people,),
        media=tuple(
            Media(one.mime_type, one.data, one.uri, path=one.path, media_id=one.media_id)
            for one in draft.attachments
        ),
        operations=tuple(operations),
    )
    return stamp.on(message, previous)


def _start(draft: Draft, now: datetime, previous: Message | None) -> datetime:
    if draft.air_at is None:
        return now
    if draft.air_at < now:
        raise BadInput(f"air_at: {format_time(draft.air_at)} has passed; leave it out to send now")
    if previous and (previous.air_at or now) <= now:
        raise BadInput("air_at: an update of what is in force cannot wait; send a new alert")
    return draft.air_at


def _amending(previous: Message | None) -> Event | None:
    """An event with no areas marks a town's own change to what it relayed."""
    return Event(previous.event.id, ()) if previous and previous.event else None


def _default_title(draft: Draft) -> str:
    if draft.category == "EvacuationOrder" and draft.level in _LEVEL_TITLES:
        return _LEVEL_TITLES[draft.level]
    return names.CATEGORIES.get(draft.category, "")


def cancel(text: Mapping[str, str], stamp: Stamp, previous: Message) -> Message:
    """The correction goes to the same devices as the mistake, and moves nothing."""
    groups = {one.id for one in previous.consumers} | {None}
    message = replace(
        previous,
        text=text or {"ja": CANCEL_TEXT.format(title=previous.title)},
        valid_until=stamp.now + stamp.life(previous.status),
        recipients=tuple(
            Recipient(
                device_class=one.device_class,
                consumer_descriptor_id=one.consumer_descriptor_id,
                wake_up=one.wake_up,
            )
            for one in previous.recipients
            if one.consumer_descriptor_id in groups
        ),
        air_at=None,
        event=_amending(previous),
        fm=None,
        body=b"",
        media=(),
        operations=(),
    )
    return stamp.on(message, previous, Kind.CANCEL)
