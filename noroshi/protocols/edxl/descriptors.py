"""The recipient (A-1 to A-31) and consumer (B-1 to B-7) descriptors, which are JSON in the XML.

Reading checks types and ranges. Unknown properties and unknown members of a list of choices are
kept, so that a newer sender cannot silence a receiver; `rules` refuses them from an originator.
"""

import json
import re
from datetime import datetime
from typing import Annotated, TypeVar

import json5
from pydantic import (
    AfterValidator,
    AliasChoices,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    ValidationError,
)
from pydantic.alias_generators import to_camel

from noroshi.protocols.errors import BadInput, quoted
from noroshi.protocols.text import format_time, narrow, parse_time

MAX_DESCRIPTOR_CHARS = 32_768
MAX_BRACKETS = 32
FOR_EVER = 999


def _time(value: object) -> datetime:
    return parse_time(value.isoformat() if isinstance(value, datetime) else str(value))


def _listed(value: object) -> object:
    return [value] if isinstance(value, str | int) else value


def _code(value: object) -> object:
    return narrow(str(value)) if isinstance(value, str | int) else value


def _area_code(code: str) -> str:
    if not re.fullmatch(r"[0-9]{4}|[0-9]{9}", code):
        raise ValueError(f"{quoted(code)} is not an area code of 4 or 9 digits")
    return code


Time = Annotated[datetime, BeforeValidator(_time), PlainSerializer(format_time, when_used="json")]
Code = Annotated[str, BeforeValidator(_code), Field(min_length=1)]
Codes = Annotated[tuple[Code, ...], BeforeValidator(_listed)]
AreaCodes = Annotated[
    tuple[Annotated[Code, AfterValidator(_area_code)], ...], BeforeValidator(_listed)
]


class Descriptor(BaseModel):
    model_config = ConfigDict(
        frozen=True,
        extra="allow",
        alias_generator=to_camel,
        validate_by_name=True,
        allow_inf_nan=False,
    )


class Recipient(Descriptor):
    """Which kind of device should act, for which consumers, and how."""

    device_class: str
    consumer_descriptor_id: str | None = None
    wake_up: bool = False
    action: Code | None = None
    valid_date_time: Time | None = None
    reproduction_class: Codes = ()
    reproduction_time: Annotated[int | float, Field(ge=0, le=10**8)] | None = None
    reproduction_count: Annotated[int, Field(ge=0, le=FOR_EVER)] | None = None
    store_operation: str | None = None
    report: bool = False
    reproduction_speed: Annotated[float, Field(ge=0.1, le=10)] | None = None
    reproduction_volume: Annotated[int, Field(ge=0, le=100)] | None = None
    reproduction_date_time: Time | None = None
    reproduction_media: Codes = ()
    reproduction_repeat: str | None = None
    reproduction_type: str | None = None
    reproduction_version: str | None = None


class Consumer(Descriptor):
    """A group of people or things. Every property that is given narrows it."""

    id: str
    group_ids: Codes = ()
    area_codes: Annotated[
        AreaCodes, Field(validation_alias=AliasChoices("areaCodes", "areaCode"))
    ] = ()
    consumer_class: str | None = None
    receptor: Annotated[str | None, Field(alias="Receptor")] = None


D = TypeVar("D", bound=Descriptor)


def read_descriptor(kind: type[D], text: str) -> D:
    if len(text) > MAX_DESCRIPTOR_CHARS:
        raise BadInput(f"is longer than the limit of {MAX_DESCRIPTOR_CHARS} characters")
    if text.count("[") + text.count("{") > MAX_BRACKETS:
        raise BadInput(f"has more than the limit of {MAX_BRACKETS} arrays and objects")
    try:
        return kind.model_validate(_parse_json(text))
    except ValidationError as error:
        raise BadInput("; ".join(problems_of(error))) from None


def _parse_json(text: str) -> object:
    try:
        return json.loads(text)  # far faster, and all that our own descriptors need
    except ValueError:
        try:
            return json5.loads(text)
        except (ValueError, RecursionError) as error:
            raise BadInput(f"is not JSON5: {quoted(str(error))}") from None


def write_descriptor(descriptor: Descriptor) -> str:
    return descriptor.model_dump_json(by_alias=True, exclude_defaults=True)


def problems_of(error: ValidationError) -> list[str]:
    """Each of pydantic's findings as "where: what"."""
    return [
        ".".join(str(step)[:40] for step in found["loc"] or ["the value"])
        + ": "
        + found["msg"].removeprefix("Value error, ")
        for found in error.errors()
    ]
