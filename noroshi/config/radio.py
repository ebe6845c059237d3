"""The settings of a receiver's own radio: a dongle, a full-seg tuner, and FM."""

import re
from typing import Annotated, Self

from pydantic import Field, PlainSerializer, PlainValidator, model_validator

from noroshi.config.values import Command, Listen, Number, SecretUrl, Section, Whole, narrow

MAX_CHANNELS = 200


def expand_channels(given: object) -> list[int | str]:
    """UHF channels as numbers, and the others as text."""
    channels: list[int | str] = []
    for one in given if isinstance(given, list) else [given]:
        text = re.sub("[~〜−‐ー]", "-", str(narrow(one))).upper().replace(" ", "")
        if span := re.fullmatch(r"(C?)([0-9]{2})(?:-\1([0-9]{2}))?", text):
            first, last = int(span[2]), int(span[3] or span[2])
            if 13 <= first <= last <= (63 if span[1] else 52):
                channels += [f"C{n}" if span[1] else n for n in range(first, last + 1)]
                continue
        elif (plain := re.fullmatch(r"([0-9]{2,3}(\.[0-9]{1,6})?)MHZ", text)) and float(
            plain[1]
        ) > 50:
            channels.append(f"{plain[1]}MHz")
            continue
        raise ValueError(f"{text[:30]!r} is not within 13-52 or C13-C63, or like 473.143MHz")
    if not 1 <= len(set(channels)) <= MAX_CHANNELS:
        raise ValueError(f"must list 1 to {MAX_CHANNELS} channels")
    return list(dict.fromkeys(channels))


Channels = Annotated[list[int | str], PlainValidator(expand_channels), PlainSerializer(list)]


class Dongle(Section):
    server: Listen | None = None
    """An rtl_tcp server. Without it, a dongle on USB."""
    serial: Annotated[str, Field(pattern="^[!-~]*$")] = ""
    """The serial number of the dongle on USB. Without it, the first."""
    gain_db: Annotated[Number, Field(ge=0, le=50)] | None = None
    """A fixed gain. Without it, automatic, which may clip on a wall outlet."""
    ppm: Annotated[Whole, Field(ge=-500, le=500)] = 0
    """The crystal's error. Up to 100 needs no correction."""

    @model_validator(mode="after")
    def _is_in_one_place(self) -> Self:
        if self.server and self.serial:
            raise ValueError("takes server or serial, not both")
        return self


class Sdr(Dongle):
    channels: Channels = ["13-52"]
    """Where to search: `13-52`, `C13-C63`, parts of those, or frequencies such as `473.143MHz`."""


class FullSegTuner(Section):
    command: Command | None = None
    """A program that writes the stream of `{channel}` to its output. No shell runs it."""
    url: SecretUrl | None = None
    """An HTTP address that gives the stream of `{channel}`."""
    channels: Channels = ["13-52"]
    """Where to search."""

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if bool(self.command) == bool(self.url):
            raise ValueError("needs either command or url")
        if len(self.channels) > 1 and "{channel}" not in (self.url or " ".join(self.command or [])):
            raise ValueError("needs {channel} in its command or url, or else a single channel")
        return self


class Fm(Section):
    player: Command = ["aplay", "-q", "-t", "raw", "-f", "S16_LE", "-c", "1", "-r", "32000"]
    """A program that plays its input: mono, signed 16-bit, 32,000 samples a second."""
    dongle: Dongle | None = None
    """A dongle for FM alone. Without it, FM takes turns with TV on `receiver.sdr`."""
    max_s: Annotated[Whole, Field(ge=1, le=86_400)] = 1800
    """The longest that one request may play."""
    turn_s: Annotated[Number, Field(ge=1, le=120)] = 20
    """With one dongle, how long FM plays between looks at TV."""
    check_s: Annotated[Number, Field(ge=3, le=600)] = 25
    """With one dongle, how long it stays on TV when there is news. Keep it above the repeats."""
    drills: bool = False
    """Whether a drill may turn it on."""
