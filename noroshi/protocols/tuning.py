"""Which channel a receiver with one tuner listens to (guideline 3(6) コ).

It follows the routing table. A channel that disappoints is avoided for a while, which sends the
tuner to the next station of the town's route, and then round all the others.
"""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

from noroshi.protocols.municipality import any_covers
from noroshi.protocols.routing import RoutingTable, route_of

# The file that a station airs while it has no line to its backend.
CUT_OFF_FILE = "cut-off"

# A silent channel is tried again soon, in case its station only restarted, then less often.
FIRST_AVOID_S, AVOID_S = 3, 30
# A channel with data but no table of our operator's in this time is somebody else's.
TABLE_WAIT_S = 15
# A station that is cut off cannot pass on a newer table, so now and then look for one elsewhere.
LOOK_ELSEWHERE_S = 4
LOOK_EVERY_S = 20


@dataclass
class Hearing:
    """When each thing was last heard on the present channel."""

    tuned_s: float
    data_s: float = -math.inf
    table_s: float = -math.inf
    cut_off_s: float = -math.inf


class Tuner:
    def __init__(self, municipality: str, channels: Sequence[int], silence_s: float) -> None:
        self._municipality, self._channels, self._silence_s = municipality, channels, silence_s
        self._avoid_until: dict[int, float] = {}
        self._silences: Counter[int] = Counter()
        self._looked_s: dict[int, float] = {}
        self._planned: list[int] = []

    def choose(
        self, channel: int, heard: Hearing, table: RoutingTable, now: datetime, now_s: float
    ) -> tuple[int, str]:
        """The channel to be on, and why if it is another."""
        planned, ordered = self._plan(table, now)
        if planned[:1] != self._planned[:1] and planned and self._planned:
            self._forgive(planned[0])
        self._planned = planned
        complaint = self._complaint(channel, heard, now_s)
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

    def _forgive(self, channel: int) -> None:
        self._avoid_until.pop(channel, None)
        del self._silences[channel]

    def _plan(self, table: RoutingTable, now: datetime) -> tuple[list[int], bool]:
        """The channels that may carry the town, and whether only the first is sure to."""
        route = route_of(table.routes, self._municipality)
        serving = [
            name
            for name, one in table.stations.items()
            if any_covers(one.municipalities, self._municipality)
        ]
        names = table.on_air(route.stations if route else serving, now)
        numbers = (table.stations[name].channel for name in names if name in table.stations)
        return [one for one in numbers if one is not None and one in self._channels], bool(route)

    def _complaint(self, channel: int, heard: Hearing, now_s: float) -> str:
        if now_s - max(heard.tuned_s, heard.data_s) > self._silence_s:
            complaint, avoid_s = (
                "silence",
                min(FIRST_AVOID_S * 2 ** self._silences[channel], AVOID_S),
            )
            self._silences[channel] = min(self._silences[channel] + 1, 10)
        elif heard.table_s < heard.tuned_s < now_s - TABLE_WAIT_S:
            complaint, avoid_s = "not our service", AVOID_S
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
