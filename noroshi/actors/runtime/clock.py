"""The time by which alerts expire.

It is the system's, and never falls behind the newest verified message. The broadcast's TOT is
unsigned, so it counts in two cases only, and is never stored:

- the system clock is proven wrong, being well behind a verified message;
- the system clock is ahead of a TOT that has run steadily for ten minutes. That can only bring
  the time back, and no further than the newest verified message.

When the system clock jumps away from a time that another site had agreed with, the old time runs
on, until another site agrees with the new one or ten minutes have passed.
"""

import time
from collections.abc import Callable
from datetime import UTC, datetime, timedelta

TOLERANCE = timedelta(minutes=5)
STEADY_S = 600
_TOT_JITTER = timedelta(seconds=30)


class _Ticking:
    """A time that was true at one moment and has run on since."""

    def __init__(self, time: datetime, monotonic: Callable[[], float]) -> None:
        self.start, self._monotonic, self._set_s = time, monotonic, monotonic()

    @property
    def age_s(self) -> float:
        return self._monotonic() - self._set_s

    @property
    def now(self) -> datetime:
        return self.start + timedelta(seconds=self.age_s)


class Clock:
    def __init__(
        self,
        system: Callable[[], datetime] = lambda: datetime.now(UTC),
        monotonic: Callable[[], float] = time.monotonic,
    ) -> None:
        self._raw, self._monotonic = system, monotonic
        self._agreed: _Ticking | None = None
        self._jumped_at_s: float | None = None
        self._floor = _Ticking(datetime.fromtimestamp(0, UTC), monotonic)
        self._broadcast: _Ticking | None = None
        self._broadcast_is_steady = False

    def _system(self) -> datetime:
        raw, agreed, now_s = self._raw(), self._agreed, self._monotonic()
        if agreed is None or abs(raw - agreed.now) <= TOLERANCE:
            self._jumped_at_s = None
            return raw
        self._jumped_at_s = since_s = now_s if self._jumped_at_s is None else self._jumped_at_s
        return agreed.now if now_s - since_s < STEADY_S else raw

    def saw_another(self, time: datetime) -> None:
        """Another site's time, or the date of its message."""
        if abs((raw := self._raw()) - time) <= TOLERANCE:
            self._agreed = _Ticking(raw, self._monotonic)

    @property
    def floor(self) -> datetime:
        """What the time is at least, by the newest verified message and the time since."""
        return self._floor.now

    def saw_verified(self, sent_at: datetime) -> None:
        if sent_at > self._floor.start:
            self._floor = _Ticking(sent_at, self._monotonic)

    def saw_broadcast(self, tot: datetime) -> None:
        self.saw_another(tot)
        if self._broadcast is None or abs(tot - self._broadcast.now) > _TOT_JITTER:
            self._broadcast, self._broadcast_is_steady = _Ticking(tot, self._monotonic), False
        elif self._broadcast.age_s >= STEADY_S:
            self._broadcast, self._broadcast_is_steady = _Ticking(tot, self._monotonic), True

    def is_future(self, sent_at: datetime) -> bool:
        """Whether two clocks that agree, the system's and the broadcast's, both deny this date."""
        if self._broadcast is None or abs(self._system() - self._broadcast.now) > TOLERANCE:
            return False
        return sent_at > self._system() + 2 * TOLERANCE

    def now(self) -> datetime:
        return self.reading()[0]

    def reading(self) -> tuple[datetime, str]:
        """The time, and where it came from."""
        system, floor = self._system(), self._floor
        tot = self._broadcast.now if self._broadcast else None
        if tot and tot < floor.start - TOLERANCE:
            tot = None
        if system < floor.now - TOLERANCE:
            return (tot, "broadcast") if tot and tot > floor.now else (floor.now, "newest alert")
        if tot and self._broadcast_is_steady and system > tot + TOLERANCE:
            return max(tot, floor.start), "broadcast"
        return max(system, floor.start), "system"

    def doubt(self) -> str | None:
        """Why somebody should look at the system clock."""
        if (source := self.reading()[1]) != "system":
            return f"the system clock is wrong; using the time of the {source}"
        if abs(self._raw() - self._system()) > TOLERANCE:
            return "the system clock has jumped; using the time from before"
        if self._broadcast and abs(gap := self._system() - self._broadcast.now) > TOLERANCE:
            return f"the system clock differs from the broadcast's by {gap.total_seconds():.0f} s"
        return None
