"""What a site knows of its own condition. It is touched only from trio's thread."""

from collections import Counter
from dataclasses import dataclass
from enum import StrEnum

from noroshi.actors.runtime.log import log


class State(StrEnum):
    STARTING = "starting"
    RUNNING = "running"
    RESTARTING = "restarting"
    STOPPED = "stopped"


@dataclass
class PartHealth:
    essential: bool
    state: State = State.STARTING
    restarts: int = 0
    last_error: str | None = None


class Health:
    """A fault is a trouble that a restart would not mend, such as a line that is down."""

    def __init__(self) -> None:
        self.parts: dict[str, PartHealth] = {}
        self.faults: dict[str, str] = {}
        self.counts: Counter[str] = Counter()
        self.readings: dict[str, object] = {}
        self._disabling: set[str] = set()

    def fault(self, name: str, detail: str, *, disabling: bool = False) -> None:
        """Note a fault. It is logged when it starts and when it ends, not at each retry."""
        if name not in self.faults:
            log.warning("fault", fault=name, detail=detail)
        self.faults[name] = detail
        if disabling:
            self._disabling.add(name)

    def set_fault(self, name: str, detail: str | None) -> None:
        """Note the fault if there is a detail, and clear it if there is none."""
        if detail:
            self.fault(name, detail)
        else:
            self.clear(name)

    def failing(self) -> list[str]:
        """The essential parts that have failed and are not back."""
        parts = self.parts.items()
        return [name for name, part in parts if part.essential and part.state is State.RESTARTING]

    def trouble(self) -> list[str]:
        """The names of the faults, and of the parts that have failed and are not back."""
        parts = (name for name, part in self.parts.items() if part.state is State.RESTARTING)
        return sorted({*self.faults, *parts})

    def clear(self, name: str) -> None:
        if self.faults.pop(name, None) is not None:
            log.info("fault cleared", fault=name)
        self._disabling.discard(name)

    @property
    def summary(self) -> str:
        """`down` if the site cannot do its job, `degraded` if anything else is wrong, or `ok`."""
        idle = [part for part in self.parts.values() if part.state is not State.RUNNING]
        if self._disabling or any(part.essential for part in idle):
            return "down"
        return "degraded" if idle or self.faults else "ok"
