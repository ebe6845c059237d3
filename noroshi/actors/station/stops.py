"""Master control's stop switch (guideline 3(5) ア). It is stored, so it survives a restart."""

from collections.abc import Collection
from datetime import datetime
from typing import Annotated, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    StrictBool,
    ValidationError,
    model_validator,
)

from noroshi.actors.store import audit, ledger
from noroshi.actors.store.database import Db, Row, get_fact, set_fact
from noroshi.protocols.edxl.descriptors import Code
from noroshi.protocols.errors import BadInput, quoted
from noroshi.protocols.municipality import any_covers, municipality_code
from noroshi.protocols.trust.identity import STATION

EVERYTHING = "everything"


class Stop(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    alert: Annotated[str, Field(min_length=1, max_length=128)] | None = None
    town: Annotated[Code, AfterValidator(municipality_code)] | None = None
    everything: StrictBool = False
    reason: Annotated[str, Field(max_length=200)] = ""

    @model_validator(mode="after")
    def _one_target(self) -> Self:
        if bool(self.alert) + bool(self.town) + self.everything != 1:
            raise ValueError("name one of alert, town and everything")
        return self

    @classmethod
    def named(cls, name: str, reason: str) -> "Stop":
        kind, _, value = name.partition(" ")
        try:
            return cls.model_validate({kind: value or True, "reason": reason})
        except ValidationError:
            raise BadInput(f"{quoted(name)} is nothing that can be stopped") from None

    @property
    def name(self) -> str:
        return (
            f"alert {self.alert}"
            if self.alert
            else f"town {self.town}"
            if self.town
            else EVERYTHING
        )


def current(db: Db) -> list[str]:
    return list(get_fact(db, "stops", []))


def switch(db: Db, stop: Stop, now: datetime, *, on: bool) -> list[str]:
    stops = current(db)
    # A mistyped name must not look like success.
    if not on and stop.name not in stops:
        raise BadInput(f"{quoted(stop.name)} is not stopped")
    if on and stop.alert and not ledger.find(db, STATION, stop.alert):
        raise BadInput(f"this station has no alert {quoted(stop.alert)}")
    if (stop.name in stops) != on:
        stops = [*stops, stop.name] if on else [name for name in stops if name != stop.name]
        set_fact(db, "stops", stops)
        detail = f"{stop.name}: {stop.reason}" if stop.reason else stop.name
        audit.append(db, now, STATION, "stop-set" if on else "stop-released", detail=detail)
    return stops


def holds(stops: Collection[str], row: Row) -> bool:
    """A town's stop spares a wide-area alert that is also for towns which are not stopped."""
    towns = [name.removeprefix("town ") for name in stops if name.startswith("town ")]
    return (
        EVERYTHING in stops
        or f"alert {row.id}" in stops
        or bool(towns and all(any_covers(towns, code) for code in row.areas))
    )
