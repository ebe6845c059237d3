"""The settings of the automatic inputs, and the rules that judge what they bring."""

import re
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, IPvAnyNetwork, model_validator

from noroshi.config.outlets import OutletClass
from noroshi.config.values import (
    AreaCode,
    Category,
    Code,
    Listen,
    LocalPath,
    Municipality,
    Name,
    Number,
    Password,
    Section,
    Url,
    Validity,
    Whole,
    digits,
)

SEVERITIES = ("information", "advisory", "warning", "danger", "emergency")
FIELDS = ("text", "title", "town", "time", "level", "intensity", "headline", "subject", "body")
FIELD = re.compile(r"\{(\w+)\}")


def _known_fields(text: str) -> str:
    if unknown := [name for name in FIELD.findall(text) if name not in FIELDS]:
        raise ValueError(f"{{{unknown[0]}}} is no field; the fields are {', '.join(FIELDS)}")
    return text


Wording = Annotated[str, Field(max_length=10_000), AfterValidator(_known_fields)]
Silence = Annotated[Number, Field(ge=1)]
Source = Literal[
    "mail", "jalert", "contact", "http", "folder", "atom", "qzss", "jma", "lalert", "cap", "spf"
]
Topic = Literal[
    "civil-protection",
    "earthquake-warning",
    "earthquake",
    "nankai-trough",
    "tsunami",
    "volcano",
    "eruption",
    "weather",
    "flood",
    "tornado",
    "heavy-rain",
    "evacuation",
    "notice",
]


class Regions(Section):
    seismic: list[Annotated[Code, digits(3)]] = []
    """JMA's seismic regions. Without any, every region of the prefecture counts."""
    tsunami: list[Annotated[Code, digits(3)]] = []
    """JMA's tsunami regions. Without any, no tsunami warning concerns the town."""
    weather: list[Annotated[Code, digits(6)]] = []
    """JMA's six-digit weather areas, at every scale. Without any, the whole prefecture."""
    rivers: list[Annotated[Code, digits(12)]] = []
    """Flood forecast sections, for telegrams that do not list the town."""
    early_warning: list[Code] = []
    """QZSS's names for part of a prefecture, such as 伊豆諸島. Without any, all of it."""
    nankai_trough: bool = False
    """Whether the Nankai Trough's information concerns the town."""
    position: (
        tuple[Annotated[Number, Field(ge=-90, le=90)], Annotated[Number, Field(ge=-180, le=180)]]
        | None
    ) = None
    """Latitude and longitude, for CAP's shapes and QZSS's ellipses."""


class Rule(Section):
    action: Literal["send", "hold", "ignore"]
    """`send` at once, `hold` for approval, or `ignore`."""
    sources: list[Source] = []
    """Only these inputs or formats."""
    kinds: list[Topic] = []
    """Only these kinds."""
    statuses: list[Literal["Actual", "Exercise", "Test"]] = ["Actual"]
    """Only these statuses."""
    min_severity: Literal["information", "advisory", "warning", "danger", "emergency"] = (
        "information"
    )
    """Only this or graver. A change below it does not sound again."""
    min_level: Annotated[Whole, Field(ge=1, le=5)] | None = None
    """Only a stated alert level of this or above."""
    min_intensity: Literal["1", "2", "3", "4", "5-", "5+", "6-", "6+", "7"] | None = None
    """Only this seismic intensity or above."""
    to: Code | None = None
    """Only mail to this address."""
    contains: str | None = None
    """Only if the title or text has these words."""
    template: Name | None = None
    """The template to send it with."""


class Template(Section):
    title: Wording = "{title}"
    """The heading."""
    text: dict[str, Wording] = {}
    """The text by language. A language that is not given keeps the source's."""
    category: Category | None = None
    """Without it, the source's."""
    level: Annotated[Whole, Field(ge=1, le=5)] | None = None
    """Without it, the source's."""
    urgent: bool | None = None
    """Without it, true for civil protection and for earthquake and tsunami warnings."""
    area_codes: list[AreaCode] = []
    """Only these districts."""
    group_ids: list[Code] = []
    """Only these groups."""
    key_box: Literal["unlock", "lock"] | None = None
    """What key boxes are to do."""
    light: Literal["on", "off"] | None = None
    """What the shelters' lights are to do."""
    siren: Annotated[Whole, Field(ge=0, le=12)] | None = None
    """The motor sirens' pattern."""
    valid_for_s: Validity | None = None
    """Without it, the source's expiry or a time that suits the kind."""
    outlets: list[OutletClass] | None = None
    """Without it, `town_hall.outlets`."""
    event_areas: list[Municipality] = []
    """For J-Alert's own messages: the wide area for which the backend may air them once."""


class Listener(Section):
    listen: Listen
    """Where to listen."""
    users: dict[Code, Password] = {}
    """Passwords by user name."""
    trusted_networks: list[IPvAnyNetwork] = []
    """Networks whose senders need no password."""
    certificate: LocalPath | None = None
    """A key and its certificate in one PEM file. Without it, a self-signed one."""
    silent_after_s: Silence | None = None
    """Hearing nothing for this long is a fault."""

    @model_validator(mode="after")
    def _admits_someone(self) -> Self:
        if not self.users and not self.trusted_networks:
            raise ValueError("needs users or trusted_networks")
        return self


class Mail(Listener):
    senders: Annotated[list[Code], Field(min_length=1)]
    """The envelope senders that are taken: addresses, or `@domain`."""
    recipients: Annotated[list[Code], Field(min_length=1)]
    """The addresses that mail is taken for."""


class Http(Listener):
    tls: bool = True
    """Whether to use TLS."""


class Jalert(Section):
    listen: list[Listen] = []
    """The ports for real messages."""
    drill_listen: list[Listen] = []
    """The ports for drills. All that comes on them is a drill, dated now."""
    networks: list[IPvAnyNetwork] = ["127.0.0.1/32"]  # type: ignore[list-item]
    """Where the receiver may connect from. The procedure has no password."""
    drill_flag: Annotated[Whole, Field(ge=0, le=1)]
    """The value of `TrainingFlg` that means a drill. Ask the receiver's maker."""
    silent_after_s: Silence | None = 900
    """Hearing nothing, not even a health check, for this long is a fault."""

    @model_validator(mode="after")
    def _has_a_port(self) -> Self:
        if not self.listen and not self.drill_listen:
            raise ValueError("needs listen or drill_listen")
        return self


class Line(Section):
    input: Annotated[Whole, Field(ge=1, le=8)]
    """The board's input."""
    template: Name
    """What to send when it closes."""
    drill: bool = False
    """Whether that is a drill."""


class Contacts(Section):
    port: Annotated[str, Field(min_length=1)]
    """The serial port of a Modbus board with inputs."""
    baud: Annotated[Whole, Field(ge=1200, le=256_000)] = 9600
    """The port's speed."""
    unit: Annotated[Whole, Field(ge=1, le=247)] = 1
    """The board's Modbus address."""
    lines: Annotated[list[Line], Field(min_length=1)]


class Folder(Section):
    path: LocalPath
    """Files that appear here are read, then moved into `taken` inside it."""
    silent_after_s: Silence | None = None
    """No file for this long is a fault."""


class Atom(Section):
    url: Url
    """The feed's address. Only entries on the same host are fetched."""
    every_s: Annotated[Number, Field(ge=1)] = 60
    """The time between polls."""
    titles: list[str] = []
    """Fetch only entries whose title has one of these. Without any, all."""
    silent_after_s: Silence | None = 3600
    """A feed that has not been updated for this long is a fault."""


class Qzss(Section):
    port: Annotated[str, Field(min_length=1)]
    """The GNSS receiver's serial port."""
    baud: Annotated[Whole, Field(ge=1200, le=921_600)] = 9600
    """The port's speed."""
    ublox: bool = False
    """Whether to send a u-blox module its settings at each start."""
    key_box: bool = False
    """Whether a template may move a lock on QZSS's word, which is unsigned."""
    silent_after_s: Silence | None = 300
    """No frame, not even a null message, for this long is a fault."""


class Inputs(Section):
    max_age_s: Validity = 3600
    """An alert that was issued longer ago is not sent. A lift or a cancel is."""
    max_attachment_kb: Annotated[Whole, Field(ge=0, le=5000)] = 500
    """Attachments past this total are left out. The text waits for their airtime."""
    regions: Regions = Regions()
    rules: list[Rule] = []
    templates: dict[Name, Template] = {}
    mail: Mail | None = None
    jalert: Jalert | None = None
    contacts: Contacts | None = None
    http: Http | None = None
    folder: Folder | None = None
    atom: list[Atom] = []
    qzss: Qzss | None = None

    @model_validator(mode="after")
    def _templates_exist(self) -> Self:
        lines = self.contacts.lines if self.contacts else []
        named = {one.template for one in self.rules if one.template} | {
            one.template for one in lines
        }
        if unknown := sorted(named - self.templates.keys()):
            raise ValueError(f"{', '.join(unknown)} is not in inputs.templates")
        if silent := [
            one.template for one in lines if "ja" not in self.templates[one.template].text
        ]:
            raise ValueError(
                f"a contact brings no words, so the template {silent[0]} needs text.ja"
            )
        return self
