"""What every way of controlling a display offers."""

from dataclasses import dataclass
from typing import Protocol

TUNER = "tuner"


@dataclass(frozen=True)
class Before:
    on: bool
    source: str | None  # in the driver's own terms, or None if it is unknown


class Display(Protocol):
    def check(self) -> None:
        """Raises `OSError` if the device is gone."""

    def state(self) -> Before: ...

    def show(self) -> None:
        """Turn it on, and to our input."""

    def restore(self, before: Before) -> bool:
        """Whether the display has confirmed it."""

    def close(self) -> None: ...
