"""The 12 bytes of an answer-back, which is all that Sigfox carries, and a receiver's keys.

    kind and value (4 bits each) | counter (3) | subject (3) | HMAC-SHA-256, cut to 5

The subject is an alert's return ID, or a status. A counter only rises, so an old form that is
played again changes nothing.
"""

import base64
import hmac
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from enum import IntEnum, IntFlag

from noroshi.protocols.errors import BadInput
from noroshi.protocols.text import narrow

FORM_BYTES, KEY_BYTES = 12, 16
MAX_COUNTER = 2**24 - 1
UNKNOWN, NO_SIGNAL, UNMEASURED = 255, 254, 253
HOURS_A_STEP = 4
# Before a modem's ID, where the backend knows a sender by nothing else.
SIGFOX = "sigfox:"

_COUNTS_FROM = datetime(2026, 1, 1, tzinfo=UTC)


class Kind(IntEnum):
    STATUS = 1
    RECEIPT = 2  # its value is 1 if the alert was presented or was a check, else 0
    RESULT = 3  # `Result`
    ANSWER = 4  # the answer's place in `names.ANSWERS`


class Result(IntFlag):
    DONE = 1
    UNLOCKED = 2
    LIGHT_ON = 4


class Trouble(IntFlag):
    MAINS_OUT = 1
    BATTERY_LOW = 2
    SIGNAL = 4
    CLOCK = 8
    SPEAKER = 16
    KEY_BOX = 32
    OTHER = 64
    DOWN = 128


@dataclass(frozen=True)
class Form:
    kind: Kind
    value: int
    counter: int
    subject: bytes


@dataclass(frozen=True)
class Condition:
    trouble: Trouble
    signal: int  # C/N in dB, `UNMEASURED` or `NO_SIGNAL`
    percent: int | None = None
    hours: int | None = None

    def as_form(self, counter: int) -> Form:
        steps = 15 if self.hours is None else min(14, self.hours // HOURS_A_STEP)
        percent = UNKNOWN if self.percent is None else min(self.percent, 100)
        return Form(Kind.STATUS, steps, counter, bytes([self.trouble, self.signal, percent]))

    @classmethod
    def of(cls, form: Form) -> "Condition":
        trouble, signal, percent = form.subject
        hours = None if form.value == 15 else form.value * HOURS_A_STEP
        return cls(Trouble(trouble), signal, None if percent == UNKNOWN else percent, hours)


def next_counter(last: int, now: datetime) -> int:
    """At least the minutes since 2026, so that a receiver that has lost its store is heard."""
    minutes = (now - _COUNTS_FROM) // timedelta(minutes=1)
    # A clock that is years ahead must not use the counter up.
    plausible = minutes < (last + 366 * 1440 if last else MAX_COUNTER * 3 // 4)
    return min(max(last + 1, minutes if plausible else 0), MAX_COUNTER)


def write_form(form: Form, key: bytes) -> bytes:
    body = bytes([form.kind << 4 | form.value]) + form.counter.to_bytes(3) + form.subject
    return body + hmac.digest(key, b"form" + body, "sha256")[:5]


def read_form(data: bytes, key: bytes) -> Form:
    if len(data) != FORM_BYTES or data[0] >> 4 not in tuple(Kind):
        raise BadInput("this is not an answer-back")
    form = Form(Kind(data[0] >> 4), data[0] & 15, int.from_bytes(data[1:4]), data[4:7])
    if not hmac.compare_digest(write_form(form, key), data):
        raise BadInput("the answer-back was not made with that receiver's key")
    return form


def derived(master: bytes, name: str) -> bytes:
    return hmac.digest(master, name.encode(errors="replace"), "sha256")[:KEY_BYTES]


def voucher(key: bytes, items: list[bytes]) -> str:
    """Shows the backend, which cannot read parcels, that they come from a receiver."""
    framed = b"".join(len(item).to_bytes(4) + item for item in items)
    return hmac.digest(key, b"post" + framed, "sha256").hex()


@dataclass(frozen=True)
class ReceiverKey:
    """What a town hall gives one receiver. The backend can derive `forms`, but not `parcels`."""

    town: str
    name: str
    forms: bytes
    parcels: bytes

    def as_text(self) -> str:
        secret = self.forms + self.parcels
        check = derived(secret, f"{self.town}/{self.name}")[:3]
        return f"{self.town}/{self.name}/{base64.b32encode(secret + check).decode()}"

    @classmethod
    def read(cls, text: str) -> "ReceiverKey":
        try:
            town, name, encoded = narrow(text).split("/")
            secret = base64.b32decode(encoded, casefold=True)
            key = cls(town, name, secret[:KEY_BYTES], secret[KEY_BYTES : 2 * KEY_BYTES])
            if key.as_text() == f"{town}/{name}/{encoded.upper()}":
                return key
        except ValueError:
            pass
        raise BadInput("answer_back.key is not a whole line from `noroshi fleet key`")
