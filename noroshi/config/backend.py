"""The backend's settings."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from noroshi.config.values import (
    Category,
    Cron,
    Database,
    DeviceClass,
    Https,
    Listen,
    LocalPath,
    Moment,
    Municipality,
    Name,
    Number,
    Section,
    Whole,
)

Channel = Annotated[Whole, Field(ge=1, le=999)]
Municipalities = Annotated[list[Municipality], Field(min_length=1)]
Positive = Annotated[Whole, Field(ge=1)]


class Priority(Section):
    priority: Annotated[Whole, Field(ge=0, le=4)]
    """0 urgent, 1 grave, 2 warning, 3 routine, 4 bulk."""
    categories: list[Category] = []
    """Only these categories."""
    min_level: Annotated[Whole, Field(ge=1, le=5)] | None = None
    """Only this alert level or above."""
    wake_up: bool | None = None
    """Only messages with, or without, `wakeUp`."""
    statuses: list[Literal["Actual", "Exercise", "Test"]] = ["Actual"]
    """Only these statuses."""
    device_classes: list[DeviceClass] = []
    """Only messages for one of these classes of device."""
    min_media_kb: Annotated[Whole, Field(ge=0)] = 0
    """Only messages with at least this much media."""


class Period(Section):
    start: Moment | None = None
    """When it starts, once. A time with no offset is Japan time."""
    cron: Cron | None = None
    """When it starts, again and again, in Japan time."""
    minutes: Annotated[Number, Field(gt=0, le=60 * 24 * 90)]
    """How long it lasts."""

    @model_validator(mode="after")
    def _starts_one_way(self) -> Self:
        if (self.start is None) == (self.cron is None):
            raise ValueError("needs either start or cron")
        return self


class Reservation(Period):
    town: Name
    """The town hall whose routine broadcasts have this time to themselves."""


class StationEntry(Section):
    channel: Channel
    """The number by which receivers know the station."""
    off_air: list[Period] = []
    """When it is planned to be off the air."""
    max_towns: Positive | None = None
    """The most town halls that may be invited to share it."""
    max_backlog_s: Annotated[Number, Field(gt=0)] = 60
    """With more airtime than this waiting, routes move to their fallbacks."""


class Route(Section):
    municipalities: Municipalities
    """Towns or prefectures. A place follows the first route that covers it."""
    stations: Annotated[list[Name], Field(min_length=1)]
    """The primary station, then the fallbacks."""


class WideArea(Section):
    name: Annotated[Name, Field(max_length=50)]
    """Names the area's certificate."""
    municipalities: Municipalities
    """The towns or prefectures that have agreed to share one broadcast."""
    categories: list[Category] = ["CivilProtection", "TsunamiForecast"]
    """What they have agreed it for."""


class Rules(Section):
    max_message_kb: Positive | None = None
    """The largest alert, after gzip."""
    max_bulk_kb: Positive | None = None
    """The largest message of priority 4, after gzip."""
    alerts_an_hour: Positive | None = None
    """The most from one town in an hour. Priorities 0 and 1 and cancels always pass."""
    reservations: list[Reservation] = []
    """Times kept for one town's routine broadcasts."""


class Policy(Section):
    """What all the processes of one backend must agree on."""

    priorities: list[Priority] = []
    """Rules that are tried, in order, before the built-in ones."""
    routes: list[Route] = []
    """Which stations carry which towns. Without one, each airs all the towns that it serves."""
    stations: dict[Name, StationEntry] = {}
    """The stations that routes name."""
    dead_after_s: Annotated[Number, Field(ge=2, le=600)] = 2.5
    """A station with no heartbeat for this long is taken for dead."""
    return_after_s: Annotated[Number, Field(ge=0, le=86_400)] = 30
    """How long a primary must be well again before its routes go back to it."""
    wide_areas: list[WideArea] = []
    """Agreements to air one event once for many towns."""
    rules: Rules = Rules()
    certificate_days: Annotated[Whole, Field(ge=1, le=3650)] = 730
    """The life of a certificate. Sites renew in its last third."""

    @model_validator(mode="after")
    def _routes_name_stations(self) -> Self:
        named = {name for route in self.routes for name in route.stations}
        if unknown := sorted(named - self.stations.keys()):
            raise ValueError(f"routes name {', '.join(unknown)}, which backend.stations lacks")
        return self


class ExternalCa(Section):
    file: LocalPath
    """Its root certificates."""
    municipalities: Municipalities
    """The only places that its signers may address."""
    subject: str | None = None
    """The one signer's common name. Without it, a certificate must carry its own grants."""


class Neighbour(Section):
    name: Name
    """Names it in the log."""
    ca: LocalPath
    """Its `ca.pem`, by which its backend is known."""
    addresses: list[Https] = []
    """Where to forward to."""
    municipalities: list[Municipality] = []
    """Alerts for these places are forwarded to it."""

    @model_validator(mode="after")
    def _can_be_reached(self) -> Self:
        if self.municipalities and not self.addresses:
            raise ValueError("has municipalities to forward, and no addresses")
        return self


class Backend(Policy):
    listen: Listen = "127.0.0.1:8443"  # type: ignore[assignment]
    """Where town halls, stations and neighbours connect, by mutual TLS."""
    database: Database | None = None
    """A PostgreSQL URL, for several processes. It needs the `postgres` extra."""
    external_cas: list[ExternalCa] = []
    """Other CAs whose signers are trusted, here and at every station and receiver."""
    neighbours: list[Neighbour] = []
    """Other operators' backends."""
