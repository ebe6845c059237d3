"""What an outside source says about one town."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from enum import StrEnum

from noroshi.protocols.edxl.message import Media, Point, Status
from noroshi.protocols.municipality import municipality_code, municipality_names, overlap

# Severities. They line up with the alert levels, but only `Bulletin.level` is ever shown.
NONE, INFORMATION, ADVISORY, WARNING, DANGER, EMERGENCY = range(6)

INTENSITIES = ("0", "1", "2", "3", "4", "5-", "5+", "6-", "6+", "7")
_INTENSITY_SEVERITIES = (1, 1, 1, 1, 2, 3, 3, 4, 5, 5)


class Action(StrEnum):
    ISSUE = "issue"
    UPDATE = "update"
    LIFT = "lift"
    CANCEL = "cancel"
    # The town is listed with nothing in force. That is news only if we thought otherwise.
    QUIET = "quiet"


class Topic(StrEnum):
    CIVIL_PROTECTION = "civil-protection"
    EARTHQUAKE_WARNING = "earthquake-warning"
    EARTHQUAKE = "earthquake"
    NANKAI_TROUGH = "nankai-trough"
    TSUNAMI = "tsunami"
    VOLCANO = "volcano"
    ERUPTION = "eruption"
    WEATHER = "weather"
    FLOOD = "flood"
    TORNADO = "tornado"
    HEAVY_RAIN = "heavy-rain"
    EVACUATION = "evacuation"
    NOTICE = "notice"


@dataclass(frozen=True)
class Place:
    """A municipality, and the regions by which each kind of source names it."""

    municipality: str
    seismic_regions: tuple[str, ...] = ()
    tsunami_regions: tuple[str, ...] = ()
    weather_areas: tuple[str, ...] = ()
    river_sections: tuple[str, ...] = ()
    eew_regions: tuple[str, ...] = ()
    nankai_trough: bool = False
    position: Point | None = None

    @property
    def prefecture(self) -> str:
        return municipality_names()[municipality_code(self.municipality[:2] + "000")]

    @property
    def name(self) -> str:
        """Without its prefecture, unless it is one."""
        whole = municipality_names().get(self.municipality, self.municipality)
        return whole.removeprefix(self.prefecture) or whole

    def touches(self, code: str) -> bool:
        """Whether a code of 5 digits, or JMA's of 7, is this place, within it or around it."""
        known = len(code) in (5, 7) and code.isascii() and code.isdecimal()
        if not known or code[:2] != self.municipality[:2]:
            return False
        if code == "1340000":  # the Hachijō subprefecture, which is no municipality
            return self.municipality[:5] in ("13000", "13401", "13402")
        return overlap(municipality_code(code[:5]), self.municipality)


@dataclass(frozen=True)
class Hazard:
    """One statement about one hazard: its rank is now `rank`, or anything up to `up_to`.

    A range is how a coarse source speaks without undoing a finer one. The older weather telegrams
    say "warning" for levels 3 and 4 alike, and QZSS says "no warning" for an advisory too.
    """

    key: str
    rank: int
    name: str = ""
    level: int | None = None
    up_to: int = 0
    # Another value is news even at the same rank.
    mark: str = ""
    # Finer hazards that say the same thing, and whether this one's range binds them too.
    stands_for: tuple[str, ...] = ()
    binds: bool = False


@dataclass(frozen=True, kw_only=True)
class Bulletin:
    format: str
    topic: Topic
    status: Status
    action: Action
    category: str
    title: str
    text: Mapping[str, str]
    hazards: tuple[Hazard, ...] = ()
    intensity: str | None = None
    media: tuple[Media, ...] = ()
    body: bytes = b""  # an L-Alert's own

    issued_at: datetime
    starts_at: datetime | None = None
    expires_at: datetime | None = None
    life: timedelta = timedelta(days=1)  # if it names no expiry
    # The source repeats it for as long as it holds, so its age is no objection.
    live: bool = False

    # Bulletins of one series are about one running matter, and become revisions of one document.
    series: str
    follows: tuple[str, ...] = ()  # other names of the series
    revision: int = 0
    # Who vouches for it. A Cancel withdraws its own voucher, and those that start with it.
    voucher: str = ""
    # For a source that numbers nothing: after this long, the same words are a new event.
    repeats_for: timedelta | None = None
    event_id: str = ""  # the same in every town that hears it
    doubt: str = ""  # why a person must look at it first
    fields: Mapping[str, str] = field(default_factory=dict)

    def in_japanese(self) -> "Bulletin":
        """For a replay or a conversion: with no Japanese, the first language stands in."""
        return replace(self, text={"ja": next(iter(self.text.values()), self.title), **self.text})

    @property
    def gravest(self) -> Hazard:
        return max(
            self.hazards, key=lambda one: (one.rank, one.level or 0), default=Hazard("", NONE)
        )

    @property
    def level(self) -> int | None:
        return self.gravest.level if self.gravest.rank else None

    @property
    def severity(self) -> int:
        if self.topic is Topic.EARTHQUAKE and self.intensity:
            return _INTENSITY_SEVERITIES[INTENSITIES.index(self.intensity)]
        return self.gravest.rank


@dataclass(frozen=True)
class Reading:
    """What one file or message holds for a place and, if that is no alert, why."""

    bulletins: tuple[Bulletin, ...] = ()
    reason: str = ""
    identity: str = ""  # for a message whose copies differ in their bytes

    @property
    def alerts(self) -> list[Bulletin]:
        return [one for one in self.bulletins if one.action is not Action.QUIET]


def digest(*parts: object) -> str:
    return hashlib.sha256(ascii(parts).encode()).hexdigest()[:32]
