"""The settings of a receiver's devices. Wherever a port or an address goes, `simulator` may."""

import re
from dataclasses import dataclass
from typing import Annotated, Literal, Self

from pydantic import (
    AfterValidator,
    Field,
    PlainSerializer,
    PlainValidator,
    SecretStr,
    model_validator,
)

from noroshi.config.values import (
    Category,
    Code,
    Command,
    Endpoint,
    LocalPath,
    Number,
    Section,
    Url,
    Whole,
    endpoint,
    narrow,
)

SIMULATOR = "simulator"
KEY_BOX_BOARD = "key-box"


@dataclass(frozen=True)
class Terminal:
    """A relay or an input of a named board."""

    board: str
    number: int

    def __str__(self) -> str:
        return f"{self.board}:{self.number}"


def _terminal(value: object) -> Terminal:
    found = re.fullmatch(r"([a-z0-9.-]+):([1-8])", str(narrow(value)))
    if not found:
        raise ValueError('must be a board\'s name and a number from 1 to 8, such as "main:1"')
    return Terminal(found[1], int(found[2]))


def _hdmi_address(text: str) -> str:
    if not re.fullmatch(r"[1-9a-e](\.[0-9a-f]){3}", text.lower()):
        raise ValueError('must be like "1.0.0.0" for HDMI 1, or "1.2.0.0" for a switch\'s port 2')
    return text


def _host(value: object) -> Endpoint | str:
    return SIMULATOR if value == SIMULATOR else endpoint(value)


Wire = Annotated[Terminal, PlainValidator(_terminal), PlainSerializer(str)]
Host = Annotated[Endpoint | str, PlainValidator(_host), PlainSerializer(str)]
Port = Annotated[str, Field(pattern=r"^[^\x00]+$")]
Baud = Annotated[Whole, Field(ge=1200, le=256_000)]
Relay = Annotated[Whole, Field(ge=1, le=8)]
Bytes = Annotated[str, Field(pattern=r"^[\x00-\xff]{0,200}$")]
Pattern = Annotated[
    list[Annotated[Number, Field(ge=0.5, le=300)]], Field(min_length=1, max_length=40)
]
Action = Literal["replay", "stop", "louder", "softer", "language", "evacuating", "staying", "help"]


class Board(Section):
    port: Port
    """The relay board's serial port, or `simulator`."""
    kind: Literal["waveshare", "modbus", "numato", "lcus"] = "waveshare"
    """`waveshare` times its own pulses. `modbus` is any other Modbus RTU board."""
    baud: Baud = 9600
    """The port's speed, with 8N1."""
    unit: Annotated[Whole, Field(ge=1, le=247)] = 1
    """The board's Modbus address."""


class KeyBox(Board):
    unlock_relay: Relay = 1
    """The relay that releases the box."""
    lock_relay: Relay | None = None
    """The relay that locks a latching box. Without it, locking drops the unlock relay."""
    hold_s: Annotated[Number, Field(ge=0.5, le=3276)] = 5
    """How long a relay stays on, timed outside this process."""
    light: Wire | None = None
    """The lights' relay. This board's name is `key-box`, as in `key-box:3`."""
    open_input: Relay | None = None
    """The input that is on while the box is open, for reports of its state."""
    receptor: str | None = None
    """The name by which a request can single out this box."""
    drills: bool = False
    """Whether a drill may move the lock and the lights."""

    @model_validator(mode="after")
    def _is_safe(self) -> Self:
        if self.lock_relay == self.unlock_relay:
            raise ValueError("lock_relay and unlock_relay must differ")
        if self.kind == "lcus":
            raise ValueError("an lcus board cannot be read back, so it may not work a lock")
        return self


class Speaker(Section):
    device: Port = "default"
    """Part of the sound card's name, or `default`."""
    amplifier: Wire | None = None
    """The relay that powers the amplifier while there is sound."""
    warm_up_s: Annotated[Number, Field(ge=0, le=10)] = 0.5
    """The amplifier's time to come on."""
    volume: Annotated[Whole, Field(ge=10, le=100)] = 70
    """Where the volume stands until somebody changes it."""
    voice_after_s: Annotated[Number, Field(ge=0, le=120)] = 6
    """How long after the chime began to wait for the town's speech, before speaking the text."""
    drills: bool = False
    """Whether it plays drills, each after the word 訓練."""


class Rule(Section):
    categories: list[Category] = []
    """Only these categories."""
    min_level: Annotated[Whole, Field(ge=1, le=5)] | None = None
    """Only this level and above."""
    urgent: bool | None = None
    """Only alerts that wake receivers, or only those that do not."""
    for_s: Annotated[Whole, Field(ge=1)] | None = None
    """How long it keeps the display. Without it, while it is in force."""
    hold: bool = False
    """Whether it waits until the facility releases it."""


class Cec(Section):
    port: Port
    """`/dev/cec0`, or the Pulse-Eight adapter's serial port."""
    kind: Literal["kernel", "pulse-eight"] = "kernel"
    """Which of the two it is."""
    physical_address: Annotated[Code, AfterValidator(_hdmi_address)] | None = None
    """Our place in the HDMI tree. Without it, what the TV says; for Pulse-Eight, `1.0.0.0`."""
    hand_back: list[Literal["inactive-source", "active-source", "tuner-key"]] = [
        "inactive-source",
        "active-source",
        "tuner-key",
    ]
    """The steps that are tried, until the TV announces its earlier source."""


class Control(Section):
    kind: Literal["sharp", "sony", "nec", "pjlink"]
    """The display's protocol."""
    port: Port | None = None
    """The serial port, for all but PJLink."""
    baud: Baud = 9600
    """The port's speed."""
    address: Host | None = None
    """For PJLink, `host:4352`."""
    password: SecretStr = SecretStr("")
    """For PJLink."""
    input: Code | None = None
    """Our input, in the protocol's terms. Without it, HDMI 1: `1`, `0401`, `0011` or `31`."""
    usual_input: Code | None = None
    """Where to go back to: an input, or `tuner`. Without it, where the display says it was."""

    @model_validator(mode="after")
    def _fits_its_kind(self) -> Self:
        if not (self.address if self.kind == "pjlink" else self.port):
            raise ValueError(f"needs {'an address' if self.kind == 'pjlink' else 'a port'}")
        forms = {"sharp": "[1-9]|tuner", "sony": "[0-9a-f]{4}|tuner", "nec": "[0-9A-F]{4}"}
        for given in filter(None, (self.input, self.usual_input)):
            if not re.fullmatch(forms.get(self.kind, "[1-6][1-9A-Z]"), given):
                raise ValueError(f"{given!r} is not how {self.kind} names an input")
        return self


class Switcher(Section):
    port: Port
    """The HDMI switcher's serial port."""
    baud: Baud = 9600
    """The port's speed."""
    take: Annotated[Bytes, Field(min_length=1)]
    """What selects our input, with its line ending. Write a byte as `\\u00A5`."""
    take_answer: Bytes = ""
    """What it must answer."""
    give_back: Annotated[Bytes, Field(min_length=1)]
    """What selects the usual input."""
    give_back_answer: Bytes = ""
    """What it must answer. Without it, handing back is not confirmed."""


class Display(Section):
    end_s: Annotated[Whole, Field(ge=0, le=3600)] = 30
    """How long a lift or a correction is shown before the display is given back."""
    drills: bool = False
    """Whether a drill may take it. The screen must show drills too."""
    rules: list[Rule] | None = None
    cec: Cec | None = None
    control: Control | None = None
    switcher: Switcher | None = None

    @model_validator(mode="after")
    def _has_a_link(self) -> Self:
        if not (self.cec or self.control or self.switcher):
            raise ValueError("needs cec, control or switcher")
        return self


class Spf(Section):
    folder: LocalPath
    """Where each alert in force is kept as SPF-XML, with its media. It is served at `/spf/`."""
    url: Url | None = None
    """The address at which the signage server finds that folder. Without it, our own."""


class FmTransmitter(Section):
    enabled: bool = False
    """Set it only for a unit that has been measured, or that bears the 微弱無線適合マーク."""
    device: Port
    """Part of the name of the sound card that feeds it."""
    i2c: Port | None = None
    """An Si4713's bus, such as `/dev/i2c-1`."""
    i2c_address: Literal[0x63, 0x11] = 0x63
    """0x11 if its SEN pin is low."""
    reset: LocalPath | None = None
    """The `value` file of the GPIO pin that is wired to its reset."""
    mhz: Annotated[Number, Field(ge=76, le=108)] = 85.0
    """The Si4713's frequency, in steps of 0.05."""
    dbuv: Annotated[Whole, Field(ge=88, le=115)] = 88
    """The Si4713's output. No value proves that it is within the law."""
    relay: Wire | None = None
    """For a ready-made unit instead: the relay that powers it."""
    warm_up_s: Annotated[Number, Field(ge=0, le=30)] = 1
    """The time between keying and sound."""
    repeat_s: Annotated[Number, Field(ge=1, le=3600)] = 60
    """The rest between rounds of the alerts in force."""
    drills: bool = False
    """Whether it transmits drills, each after the word 訓練."""

    @model_validator(mode="after")
    def _is_one_unit(self) -> Self:
        if bool(self.i2c) == bool(self.relay):
            raise ValueError("needs either i2c or relay")
        if round(self.mhz * 1000) % 50:
            raise ValueError("mhz must be a multiple of 0.05")
        return self


class Lamp(Section):
    red: Wire
    """Lit for "leave now": level 4 or 5, or urgent."""
    yellow: Wire
    """Lit for any other warning."""
    green: Wire
    """Lit for a notice, a lift or a correction."""
    drills: bool = False
    """Whether a drill lights it. A lamp cannot say 訓練, so that is always green."""


class Tower(Section):
    address: Host
    """The PATLITE tower, as `host:10000`."""
    model: Literal["lr5", "la6", "nh"] = "lr5"
    """LR5-LAN, LA6-POE, or the older network towers."""
    buzzer_s: Annotated[Whole, Field(ge=0, le=600)] = 0
    """How long the buzzer sounds when it turns red."""
    drills: bool = False
    """Whether a drill lights it, in green."""


class Siren(Section):
    relay: Wire
    """The relay of the motor siren's contactor."""
    patterns: dict[Annotated[Whole, Field(ge=1, le=12)], Pattern] = {
        1: [60, 5, 60],
        2: [3, 2, 3, 2, 3],
        3: [5, 6, 5],
        4: [10, 2, 10],
    }
    """Seconds on and off in turn, by number."""
    late_s: Annotated[Whole, Field(ge=1, le=86_400)] = 600
    """A request that is older than this when it comes does not sound."""
    drills: bool = False
    """Whether a drill may sound it, once the speaker has had time to say 訓練."""


class Contact(Section):
    relay: Wire
    """The relay that starts the flash and the bed shaker."""
    pulse_s: Annotated[Number, Field(ge=0.1, le=600)] = 3
    """How long it closes."""
    lead_s: Annotated[Number, Field(ge=0, le=60)] = 3
    """How long the speaker waits after it. The screen does not wait."""
    notices: bool = False
    """Whether routine notices close it too."""
    drills: bool = False
    """Whether a drill closes it."""


class Buttons(Section):
    keypad: Port | None = None
    """An input device, such as `/dev/input/event0`."""
    keys: dict[Action, Annotated[Whole, Field(ge=1, le=767)]] = {
        "replay": 28,
        "stop": 1,
        "louder": 115,
        "softer": 114,
        "language": 15,
    }
    """Its key codes. These are Enter, Esc, volume up, volume down and Tab."""
    inputs: dict[Action, Wire] = {}
    """Buttons on a board's inputs, as in `{replay = "main:1"}`."""


class Power(Section):
    sysfs: LocalPath = "/sys/class/power_supply"  # type: ignore[assignment]
    """Where the kernel lists the supplies."""
    nut: Host | None = None
    """A NUT server to ask instead, as `host:3493`."""
    ups: Annotated[str, Field(pattern=r"^[A-Za-z0-9._-]{1,64}$")] = "ups"
    """The UPS's name there."""
    low_percent: Annotated[Whole, Field(ge=0, le=100)] = 20
    """A battery below this is a fault."""
    on_battery: Command | None = None
    """A program to run when the mains fails, such as one that dims the backlight."""
    on_mains: Command | None = None
    """A program to run when it is back."""


class Update(Section):
    key: LocalPath
    """The public half of the update key."""
    model: Annotated[Code, Field(max_length=40)]
    """This receiver's model."""
    version: Annotated[Code, Field(pattern=r"^[0-9]{1,9}(\.[0-9]{1,9}){0,3}$")] = "0"
    """The version of the software that it was delivered with."""
    apply: Command | None = None
    """The program that installs `{file}` as `{version}`. Without it, only settings are updated."""
    check: Command | None = None
    """A program that exits 0 once `{version}` is running well."""
    rollback: Command | None = None
    """The program that goes back to `{previous}`."""
    check_s: Annotated[Whole, Field(ge=1, le=3600)] = 120
    """How long an update has to prove healthy."""

    @model_validator(mode="after")
    def _can_go_back(self) -> Self:
        if len({not self.apply, not self.check, not self.rollback}) > 1:
            raise ValueError("apply, check and rollback go together")
        return self
