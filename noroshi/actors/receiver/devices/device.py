"""What every device's actor has in common."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from typing import Protocol, TypeVar

import trio

from noroshi.actors.receiver.agenda import Turn
from noroshi.actors.receiver.premises import Premises
from noroshi.actors.runtime.bridge import Worker, first_line
from noroshi.actors.runtime.supervisor import Part, Ready, Unavailable
from noroshi.config.devices import SIMULATOR
from noroshi.config.values import Endpoint
from noroshi.hardware.socket_device import SocketDevice

CHECK_S = 2
RETRY_S = 1
TEST_S = 1


class Closable(Protocol):
    def close(self) -> None: ...


class Plugged(Closable, Protocol):
    port: str


class Device(Protocol):
    name: str
    # Its actors, and apart from them the task that gives them work.
    drivers: Sequence[Part]
    part: Part

    async def test(self, *, move: bool) -> str:
        """Try it, and say what happened. Nothing alarming is done unless `move` is set."""


D = TypeVar("D", bound=Closable)


def serial_driver(
    name: str, port: str, simulator: Callable[[], Plugged], drive: Callable[[str], D]
) -> Worker[D]:
    """The actor of a device that has a path. Any failure opens it anew."""

    @contextlib.contextmanager
    def opened() -> Iterator[D]:
        with contextlib.ExitStack() as stack:
            path = (
                stack.enter_context(contextlib.closing(simulator())).port
                if port == SIMULATOR
                else port
            )
            yield stack.enter_context(contextlib.closing(drive(path)))

    return Worker(name, opened, fatal=(OSError,), stuck_after_s=90, essential=False)


T = TypeVar("T")


def network_driver(
    name: str,
    host: Endpoint | str,
    simulator: Callable[[], SocketDevice],
    drive: Callable[[tuple[str, int]], T],
) -> Worker[T]:
    @contextlib.contextmanager
    def opened() -> Iterator[T]:
        if isinstance(host, Endpoint):
            yield drive((host.host, host.port))
        else:
            with contextlib.closing(simulator()) as device:
                yield drive(device.address)

    return Worker(name, opened, fatal=(OSError,), stuck_after_s=90, essential=False)


class Follower:
    """Keeps a device in step with its cues, and goes on trying while the device is away."""

    name: str
    drivers: Sequence[Part] = ()

    def __init__(self, premises: Premises, *, drills: bool, **timing: float) -> None:
        self.part = Part(self.name, self._run, essential=False)
        self.premises, self.common, self.drills = premises, premises.common, drills
        self.agenda = premises.agenda(self.name, drills=drills, **timing)
        self.in_use = trio.Lock()

    async def follow(self, turns: list[Turn]) -> float | None:
        """Gives how soon it needs calling again, if that is sooner than usual."""
        raise NotImplementedError

    def lost(self, cause: str) -> None:
        self.common.health.fault(self.name, cause)
        self.common.health.readings[self.name] = None

    def found(self) -> None:
        self.common.health.clear(self.name)

    async def _run(self, ready: Ready) -> None:
        ready()
        while True:
            try:
                async with self.in_use:
                    turns, wait = await self.agenda.look()
                    soon_s = await self.follow(turns)
            except (Unavailable, OSError) as error:
                self.lost(first_line(error))
                await trio.sleep(RETRY_S)
            else:
                self.found()
                await wait(CHECK_S if soon_s is None else soon_s)
