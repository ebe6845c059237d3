"""The settings of answer-back, check-in and the ferry."""

from typing import Annotated

from pydantic import Field, SecretStr

from noroshi.config.devices import Port, Tower
from noroshi.config.outlets import MailServer
from noroshi.config.values import (
    Address,
    Cron,
    Https,
    Listen,
    LocalPath,
    Number,
    Section,
    Token,
    Whole,
)

Days = Annotated[Whole, Field(ge=1, le=366)]
Line = Annotated[str, Field(pattern=r"^[^\x00-\x1f]*$")]


class Sigfox(Section):
    port: Port
    """The modem's serial port."""
    per_day: Annotated[Whole, Field(ge=2, le=140)] = 140
    """The plan's messages a day. A fifth of them is kept for "need help"."""


class AnswerBack(Section):
    key: SecretStr
    """This receiver's line from `noroshi fleet key`."""
    backends: Annotated[list[Https], Field(max_length=8)] = []
    """The backend's addresses. Without any, those of `link.backends`."""
    every_h: Annotated[Number, Field(gt=0, le=168)] = 3
    """The time between reports of its condition. A change is reported at once."""
    spread_s: Annotated[Number, Field(ge=0, le=3600)] = 300
    """A reply waits a random time up to this, so that a town does not answer all at once."""
    sigfox: Sigfox | None = None


class Household(Section):
    name: Annotated[Line, Field(min_length=1, max_length=60)]
    """The name that its QR code gives a shelter."""
    size: Annotated[Whole, Field(ge=1, le=99)] = 1
    """How many people."""
    needs: Annotated[Line, Field(max_length=200)] = ""
    """Care, medicine or diet that a shelter should know of."""


class Bluetooth(Section):
    detect: bool = False
    """Whether to report the beacons that pass by. Its own is sent after "evacuating"."""
    adapter: Annotated[str, Field(pattern="^[a-z0-9]+$")] = "hci0"
    """BlueZ's name for the adapter."""
    bus: Port = "SYSTEM"
    """The D-Bus address."""


class CheckIn(Section):
    reader: Port | None = None
    """The serial port of the QR reader at the entrance."""
    exit_reader: Port | None = None
    """That of one at the exit."""
    keep_days: Days = 30
    """A household's records are erased this long after it has left, or last been recorded."""


class Dtn(Section):
    listen: Listen = "127.0.0.1:4556"  # type: ignore[assignment]
    """Where ferries connect."""
    peers: Annotated[list[Listen], Field(max_length=64)] = []
    """Addresses to try all the time. A ferry lists its sites here, unless it uses `mdns`."""
    mdns: bool = False
    """Whether to announce this site and, on a ferry, to look for others."""
    sticks: list[LocalPath] = []
    """Where USB sticks are mounted, as in `/media/*`. One with a `noroshi-ferry` folder is used."""
    store_mb: Annotated[Number, Field(gt=0, le=100_000)] = 256
    """Room for what is carried for others. One sender may fill a quarter of it."""


class FleetMail(MailServer):
    to: Annotated[list[Address], Field(max_length=100)] = []
    """Who is told of an alarm."""
    drills: bool = False
    """Whether supporters are mailed in a drill too, marked 【訓練】."""


class Fleet(Section):
    silent_after_h: Annotated[Number, Field(gt=0, le=1000)] = 7
    """A receiver that has not been heard from for this long is an alarm."""
    test_at: Cron | None = None
    """When to test the whole chain silently, in Japan time, as in `0 10 * * 3`."""
    answer_within_s: Annotated[Whole, Field(ge=1, le=86_400)] = 900
    """How long a receipt may take. Keep it above the receivers' `spread_s`."""
    keep_days: Days = 30
    """Answers and rosters are erased this long after a household was last recorded."""
    mail: FleetMail | None = None
    tower: Tower | None = None


class SigfoxCallback(Section):
    listen: Listen
    """Where Sigfox's cloud posts, in TLS."""
    secret: Token
    """What it must send as `X-Noroshi-Secret`."""
    certificate: LocalPath | None = None
    """A key and its certificate in one PEM file. Sigfox will not trust a self-signed one."""
