"""The routing table, from which backend, station and receiver each work out who carries a town.

A route lists stations in the order now in effect. The first that is not in an off-air window
carries it, so a planned switch needs no message at its moment and works with the backend down.
"""

from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime
from typing import Protocol, TypeVar

from pydantic import AwareDatetime, BaseModel, ConfigDict

from noroshi.protocols.municipality import any_covers, covers


class Value(BaseModel):
    # Unknown fields are passed over, so that a newer backend does not strand older receivers.
    model_config = ConfigDict(frozen=True)


class Route(Value):
    municipalities: tuple[str, ...]
    stations: tuple[str, ...]


class Transmitter(Value):
    channel: int | None = None
    municipalities: tuple[str, ...] = ()
    off_air: tuple[tuple[AwareDatetime, AwareDatetime], ...] = ()


class RoutingTable(Value):
    stations: dict[str, Transmitter] = {}
    routes: tuple[Route, ...] = ()

    def is_off_air(self, station: str, now: datetime) -> bool:
        windows = self.stations.get(station, Transmitter()).off_air
        return any(start <= now < end for start, end in windows)

    def on_air(self, stations: Iterable[str], now: datetime) -> list[str]:
        return [name for name in stations if not self.is_off_air(name, now)]

    def carries(self, station: str, areas: Iterable[str], now: datetime) -> bool:
        """Whether `station` is to air a message for these areas now."""
        return not self.is_off_air(station, now) and any(
            route is None or self.on_air(route.stations, now)[:1] == [station]
            for area in areas
            for route in routes_for(self.routes, area)
        )

    def next_change(self, now: datetime) -> datetime | None:
        edges = (
            edge for one in self.stations.values() for window in one.off_air for edge in window
        )
        return min((edge for edge in edges if edge > now), default=None)


class HasMunicipalities(Protocol):
    @property
    def municipalities(self) -> Sequence[str]: ...


R = TypeVar("R", bound=HasMunicipalities)


def routes_for(routes: Iterable[R], area: str) -> Iterator[R | None]:
    """The routes that parts of an area follow: each place follows the first that covers it.

    A last None stands for the parts with no route, which every station that serves them carries.
    """
    for route in routes:
        if any_covers(route.municipalities, area):
            yield route
            return
        if any(covers(area, code) for code in route.municipalities):
            yield route
    yield None


def route_of(routes: Iterable[R], municipality: str) -> R | None:
    return next((one for one in routes if any_covers(one.municipalities, municipality)), None)
