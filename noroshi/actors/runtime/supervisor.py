"""Keeps a site's parts running, whether a part is a trio task or a pykka actor.

Parts start in order and stop in reverse. One that fails is started again after a growing pause,
and never takes another with it: they meet only through calls that fail and a store that holds
the state.
"""

from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass

import trio

from noroshi.actors.runtime.health import Health, PartHealth, State
from noroshi.actors.runtime.log import log
from noroshi.protocols.errors import BadInput

Ready = Callable[[], None]

FIRST_PAUSE_S = 0.2
LONGEST_PAUSE_S = 10.0
STEADY_AFTER_S = 60.0
# A part that is slow to come up holds back the later ones no longer than this.
START_WAIT_S = 10.0


class Unavailable(Exception):
    """A part that was called is down, stuck or too busy. Trying later may work."""


class Fatal(BaseException):
    """Only a new process can mend this, so it passes the supervisor by."""


@dataclass(frozen=True)
class Part:
    name: str
    # Runs until cancelled, and calls its argument once it can do its work.
    run: Callable[[Ready], Awaitable[None]]
    # Whether the site cannot do its job without it.
    essential: bool = True


async def supervise(parts: Sequence[Part], health: Health, started: Ready = lambda: None) -> None:
    """Run the parts until cancelled."""
    health.parts.update({part.name: PartHealth(part.essential) for part in parts})
    running: list[tuple[trio.CancelScope, trio.Event]] = []

    async def run_alone(
        part: Part, scope: trio.CancelScope, tried: trio.Event, ended: trio.Event
    ) -> None:
        try:
            with scope:
                await _keep_running(part, health.parts[part.name], tried)
        finally:
            health.parts[part.name].state = State.STOPPED
            ended.set()

    async with trio.open_nursery() as nursery:
        try:
            for part in parts:
                # Shielded, so that the cancellation stops them one at a time.
                scope, tried, ended = trio.CancelScope(shield=True), trio.Event(), trio.Event()
                running.append((scope, ended))
                nursery.start_soon(run_alone, part, scope, tried, ended)
                with trio.move_on_after(START_WAIT_S):
                    await tried.wait()
            started()
            await trio.sleep_forever()
        finally:
            with trio.CancelScope(shield=True):
                for scope, ended in reversed(running):
                    scope.cancel()
                    await ended.wait()


async def _keep_running(part: Part, health: PartHealth, tried: trio.Event) -> None:
    pause_s, logged = FIRST_PAUSE_S, None

    def ready() -> None:
        if health.state is State.RESTARTING:
            log.info("part restarted", part=part.name)
        health.state = State.RUNNING
        tried.set()

    while True:
        began = trio.current_time()
        try:
            await part.run(ready)
            raise RuntimeError("the part ended by itself")
        except Exception as error:  # noqa: BLE001  (this is the edge that a failure must not pass)
            cause = _root_cause(error)
        if trio.current_time() - began > STEADY_AFTER_S:
            pause_s, logged = FIRST_PAUSE_S, None
        expected = isinstance(cause, OSError | Unavailable | BadInput)
        health.last_error = str(cause) if expected else repr(cause)
        if health.state is State.RUNNING or health.last_error != logged:
            logged = health.last_error
            log.error("part failed", part=part.name, error=logged, exc_info=not expected and cause)
        health.state = State.RESTARTING
        health.restarts += 1
        tried.set()
        await trio.sleep(pause_s)
        pause_s = min(2 * pause_s, LONGEST_PAUSE_S)


def _root_cause(error: BaseException) -> BaseException:
    while isinstance(error, BaseExceptionGroup):
        error = error.exceptions[0]
    return error


class Bell:
    """Tells any number of tasks to look at the store again."""

    def __init__(self, *others: "Bell") -> None:
        """The others ring with it."""
        self._event, self._others = trio.Event(), others

    def ring(self) -> None:
        for other in self._others:
            other.ring()
        self._event.set()
        self._event = trio.Event()

    def listen(self) -> Callable[[float], Awaitable[None]]:
        """Call this before looking. Its result waits, at most so many seconds, for a later ring."""
        event = self._event

        async def wait(at_most_s: float) -> None:
            with trio.move_on_after(max(0, at_most_s)):
                await event.wait()

        return wait
