"""Which station each route should use now. Plain rules, with no store and no clock."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from noroshi.config.backend import Policy

# Load is judged again only after a move has had time to show in the heartbeats.
SETTLE_S = 10
# A route that has moved for load stays at least this long, so that it does not swing.
STAY_S = 120


@dataclass(frozen=True)
class Condition:
    well_for_s: float
    backlog_s: float


@dataclass
class Choices:
    """The station in use for each route, by `key`, and when routes last moved for load."""

    stations: dict[str, str] = field(default_factory=dict)
    moved_s: dict[str, float] = field(default_factory=dict)


def key(municipalities: Sequence[str]) -> str:
    return " ".join(municipalities)


def choose(policy: Policy, well: Mapping[str, Condition], before: Choices, now_s: float) -> Choices:
    """`well` has the stations that are alive and able to air."""
    after = Choices({}, {name: at for name, at in before.moved_s.items() if now_s - at < STAY_S})

    def has_room(name: str) -> bool:
        return name in well and well[name].backlog_s < policy.stations[name].max_backlog_s / 2

    for route in policy.routes:
        name = key(route.municipalities)
        used = before.stations.get(name, "")
        used = used if used in route.stations else route.stations[0]
        if used not in well:
            used = next((one for one in route.stations if one in well), used)
        elif name not in after.moved_s:
            better = route.stations[: route.stations.index(used)]
            steady = (
                one
                for one in better
                if has_room(one) and well[one].well_for_s >= policy.return_after_s
            )
            used = next(steady, used)
        after.stations[name] = used

    if all(now_s - at >= SETTLE_S for at in after.moved_s.values()):
        for route in reversed(policy.routes):
            name = key(route.municipalities)
            used = after.stations[name]
            overloaded = used in well and well[used].backlog_s > policy.stations[used].max_backlog_s
            # Moving a station's only route would just start the same backlog again elsewhere.
            shared = list(after.stations.values()).count(used) > 1
            relief = next(filter(has_room, route.stations), None)
            if overloaded and shared and relief and name not in after.moved_s:
                after.stations[name], after.moved_s[name] = relief, now_s
                break
    return after


def order(stations: Sequence[str], used: str, well: Mapping[str, Condition]) -> tuple[str, ...]:
    """The one in use, then the others that are well, then the rest."""
    return tuple(sorted(stations, key=lambda name: (name != used, name not in well)))
