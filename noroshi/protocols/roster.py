"""Who is in which shelter.

A roster is a set of records that are never changed, so merging two is their union, in any order.
Within one shelter, records count by their number, which needs no clock. Only between shelters
does the time decide, and there only a check-in counts: a late check-out from the first shelter
cannot take a household out of the second.
"""

import base64
import hashlib
import hmac
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime
from typing import Annotated, Literal

import cbor2
from pydantic import AwareDatetime, BaseModel, ConfigDict, Field, ValidationError

from noroshi.protocols.dtn.cbor import read_cbor
from noroshi.protocols.edxl.descriptors import problems_of
from noroshi.protocols.errors import BadInput
from noroshi.protocols.text import narrow

CODE_PREFIX = "NOROSHI1-"
MAX_CODE_CHARS = 2000
BEACON_S = 900

_LINE = r"^[^\x00-\x1f]*$"


class Household(BaseModel):
    model_config = ConfigDict(frozen=True)

    household: Annotated[str, Field(min_length=1, max_length=64, pattern=_LINE)]  # its ID
    name: Annotated[str, Field(max_length=60, pattern=_LINE)] = ""
    size: Annotated[int, Field(ge=0, le=99)] = 0
    needs: Annotated[str, Field(max_length=200, pattern=_LINE)] = ""


class Record(Household):
    id: Annotated[str, Field(pattern="^[0-9a-f]{1,32}$")]
    site: Annotated[str, Field(max_length=64, pattern=_LINE)]
    number: Annotated[int, Field(ge=0, lt=2**62)]
    kind: Literal["in", "out", "seen"]
    at: AwareDatetime


@dataclass(frozen=True)
class Standing:
    known: Record  # the last that has its name
    shelter: str | None
    trail: list[Record]


def merge(records: Iterable[Record]) -> dict[str, Standing]:
    """By household."""
    grouped = defaultdict(list)
    for record in sorted(set(records), key=lambda one: (one.at, one.site, one.number, one.id)):
        grouped[record.household].append(record)
    return {household: _standing(trail) for household, trail in sorted(grouped.items())}


def _standing(trail: list[Record]) -> Standing:
    by_number = sorted(trail, key=lambda one: one.number)
    arrivals = {one.site: one for one in by_number if one.kind == "in"}
    lasts = {one.site: one for one in by_number if one.kind != "seen"}
    latest = max(arrivals.values(), key=lambda one: (one.at, one.site), default=None)
    present = latest and lasts[latest.site].kind == "in"
    return Standing(latest or trail[-1], latest.site if latest and present else None, trail)


def steps(trail: Iterable[Record]) -> list[Record]:
    """A beacon is seen anew in every period. Of those at one place only the last is a step, and
    none while the household is checked in there."""
    kept: list[Record] = []
    for record in trail:
        before = kept[-1].kind if kept and kept[-1].site == record.site else None
        if record.kind == before == "seen":
            kept[-1] = record
        elif (record.kind, before) != ("seen", "in"):
            kept.append(record)
    return kept


def walk_in(name: str, contact: str, size: str, needs: str, shelter: str) -> Household:
    """The same name and telephone number are the same household, at any shelter."""
    digits = "".join(filter(str.isalnum, narrow(contact)))
    same = "".join(narrow(name).lower().split()), digits or shelter
    if not same[0] or not (narrow(size).isdecimal() and narrow(size).strip("0")):
        raise BadInput("a name and the number of people are needed")
    identifier = "+" + hashlib.sha256(ascii(same).encode()).hexdigest()[:16]
    return _checked(identifier, " ".join(name.split()), narrow(size), " ".join(needs.split()))


def _checked(*values: object) -> Household:
    try:
        return Household.model_validate(dict(zip(Household.model_fields, values, strict=False)))
    except ValidationError as error:
        raise BadInput("; ".join(problems_of(error))) from None


def write_code(household: Household) -> str:
    """Capitals and digits only, which every reader and keyboard layout passes on unchanged."""
    packed = cbor2.dumps([getattr(household, name) for name in Household.model_fields])
    checked = packed + hashlib.sha256(packed).digest()[:3]
    return CODE_PREFIX + base64.b32encode(checked).decode().rstrip("=")


def read_code(text: str) -> Household:
    body = narrow(text[:MAX_CODE_CHARS]).upper().partition(CODE_PREFIX)[2]
    try:
        data = base64.b32decode(body + "=" * (-len(body) % 8))
    except ValueError:
        data = b""
    if hashlib.sha256(data[:-3]).digest()[:3] != data[-3:] or not isinstance(
        values := read_cbor(data[:-3]), list
    ):
        raise BadInput("this is not a household's code, or it was misread")
    return _checked(*values)


def beacon_period(time: datetime) -> int:
    return int(time.timestamp()) // BEACON_S


def beacon_id(key: bytes, period: int) -> bytes:
    """Only the town hall can tell whose it is, or link it to the next."""
    return hmac.digest(key, b"beacon %d" % period, "sha256")[:8]
