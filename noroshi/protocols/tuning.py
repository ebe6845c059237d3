"""Which channel a receiver with one tuner listens to (guideline 3(6) コ).

It follows the routing table. A channel that disappoints is avoided for a while, which sends the
tuner to the next station of the town's route, and then round all the others.
"""

import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

from noroshi.protocols.municipality import any_covers
from noroshi.protocols.routing import RoutingTable, route_of

# The file that a station airs while it has no line to its backend.
CUT_OFF_FILE = "cut-off"
# An empty file that an idle station repeats. Its name says who it is and when it last had news.
_SIGN = re.compile(r"on-air\.([0-9]{1,20})\.([a-z0-9.-]{1,63})")

# A UHF channel's number, a cable channel such as "C13", or a frequency such as "473.143MHz".
Channel = int | str

# A silent channel is tried again soon, in case its station only restarted, then less often.
FIRST_AVOID_S, AVOID_S = 3, 30
# A channel with data but no table of our operator's in this time is somebody else's.
TABLE_WAIT_S = 15
# A station that is cut off cannot pass on a newer table, so now and then look for one elsewhere.
LOOK_ELSEWHERE_S = 4
LOOK_EVERY_S = 20


def frequency_of(channel: Channel) -> int:
    if isinstance(channel, int):
        mhz = 473 + 6 * (channel - 13)
    elif channel.endswith("MHz"):
        return round(float(channel.removesuffix("MHz")) * 1e6)
    else:
        number = int(channel[1:])
        mhz = 225 + 6 * (number - 23) if number > 22 else 167 if number == 22 else 33 + 6 * number
    return round((mhz + 1 / 7) * 1e6)


@dataclass(frozen=True)
class Sign:
    """It is unsigned, so it may only ever steer a tuner."""

    station: str
    news_ms: int

    @property
    def file_name(self) -> str:
        return f"on-air.{self.news_ms}.{self.station}"


def read_sign(file_name: str) -> Sign | None:
    found = _SIGN.fullmatch(file_name)
    return Sign(found[2], int(found[1])) if found else None


@dataclass
class Hearing:
    """When each thing was last heard on the present channel."""

    tuned_s: float
    data_s: float = -math.inf
    table_s: float = -math.inf
    cut_off_s: float = -math.inf
    deaf_s: float = -math.inf  # when the front end was last out of order
    sign: Sign | None = None
    empty: bool = False  # the front end is sure that there is no signal


class Tuner:
    """One that `searches` learns where each station is, since relays and cable move them."""

    def __init__(
        self,
        municipality: str,
        channels: Sequence[Channel],
        silence_s: float,
        *,
        searches: bool = False,
    ) -> None:
        self._searches = searches
        self._found: dict[str, Channel] = {}
        self._municipality, self._channels, self._silence_s = municipality, channels, silence_s
        self._avoid_until: dict[Channel, float] = {}
        self._silences: Counter[Channel] = Counter()
        self._looked_s: dict[Channel, float] = {}
        self._planned: list[Channel] = []

    def choose(
        self, channel: Channel, heard: Hearing, table: RoutingTable, now: datetime, now_s: float
    ) -> tuple[Channel, str]:
        """The channel to be on, and why if it is another."""
        names, ordered = self._carriers(table, now)
        station = heard.sign.station if heard.sign and heard.table_s >= heard.tuned_s else None
        if station and self._searches:
            self._found = {name: one for name, one in self._found.items() if one != channel}
            self._found[station] = channel
        planned = self._channels_of(names, table)
        needed = names[:1] if ordered else names
        astray = bool(
            self._searches and station and needed and self._found.keys().isdisjoint(needed)
        )
        if planned[:1] != self._planned[:1] and planned and self._planned:
            self._forgive(planned[0])
        self._planned = planned
        complaint = self._complaint(channel, heard, now_s, astray=astray)
        if not complaint and heard.table_s >= heard.tuned_s:
            self._forgive(channel)
        usable = [one for one in planned if self._avoid_until.get(one, -math.inf) <= now_s]
        if usable and (ordered or channel not in usable):
            return usable[0], complaint or "routing table"
        if not complaint:
            return channel, ""
        # All that were planned have disappointed: try whichever has been left alone longest.
        others = [*planned, *self._channels] if complaint != "cut off" else planned or [channel]
        return min(others, key=lambda one: self._avoid_until.get(one, -math.inf)), complaint

    def _forgive(self, channel: Channel) -> None:
        self._avoid_until.pop(channel, None)
        del self._silences[channel]

    def _carriers(self, table: RoutingTable, now: datetime) -> tuple[list[str], bool]:
        """The stations that may carry the town, and whether only the first is sure to."""
        route = route_of(table.routes, self._municipality)
        serving = [
            name
            for name, one in table.stations.items()
            if any_covers(one.municipalities, self._municipality)
        ]
        return table.on_air(route.stations if route else serving, now), bool(route)

    def _channels_of(self, names: Sequence[str], table: RoutingTable) -> list[Channel]:
        listed = {name: one.channel for name, one in table.stations.items()}
        # A channel that is known to hold one station does not hold another.
        free = {name: one for name, one in listed.items() if one not in self._found.values()}
        places = ({**free, **self._found}.get(name) for name in names)
        return [one for one in places if one is not None and one in self._channels]

    def _complaint(self, channel: Channel, heard: Hearing, now_s: float, *, astray: bool) -> str:
        since_s = max(heard.tuned_s, heard.deaf_s)
        if heard.empty or now_s - max(since_s, heard.data_s) > self._silence_s:
            complaint, avoid_s = (
                "silence",
                min(FIRST_AVOID_S * 2 ** self._silences[channel], AVOID_S),
            )
            self._silences[channel] = min(self._silences[channel] + 1, 10)
        elif heard.table_s < heard.tuned_s and since_s < now_s - TABLE_WAIT_S:
            complaint, avoid_s = "not our service", AVOID_S
        elif astray:
            complaint, avoid_s = "another station carries the town", AVOID_S
        elif (
            now_s - heard.cut_off_s < 2
            and now_s - self._looked_s.get(channel, -math.inf) > LOOK_EVERY_S
        ):
            self._looked_s[channel] = now_s
            complaint, avoid_s = "cut off", LOOK_ELSEWHERE_S
        else:
            return ""
        self._avoid_until[channel] = now_s + avoid_s
        return complaint
