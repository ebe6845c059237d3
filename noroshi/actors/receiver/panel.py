"""What somebody at the receiver can do, by a button, the page or the API."""

from collections.abc import Awaitable, Callable, Sequence
from typing import TYPE_CHECKING

import trio

from noroshi.actors.receiver.premises import Premises
from noroshi.actors.runtime.bridge import first_line
from noroshi.actors.runtime.supervisor import Unavailable
from noroshi.protocols.edxl.rules import one_of
from noroshi.protocols.errors import BadInput

if TYPE_CHECKING:
    from noroshi.actors.receiver.devices.device import Device

TEST_WAIT_S = 60


class Panel:
    def __init__(self, premises: Premises) -> None:
        self._health = premises.common.health
        self.devices: dict[str, Device] = {}
        self.actions: dict[str, Callable[[], Awaitable[None]]] = {
            "language": premises.next_language
        }

    async def press(self, action: str) -> bool:
        """Whether this receiver has such a button."""
        if action in self.actions:
            await self.actions[action]()
        return action in self.actions

    def chosen(self, names: Sequence[str]) -> list[str]:
        if not self.devices:
            raise BadInput("this site has no device")
        for problem in (one for name in names for one in one_of("device", name, self.devices)):
            raise BadInput(problem)
        return list(names or self.devices)

    async def test(self, name: str, *, move: bool) -> tuple[bool, str]:
        """Whether it passed, and what happened."""
        try:
            with trio.move_on_after(TEST_WAIT_S):
                return True, await self.devices[name].test(move=move)
        except (Unavailable, OSError) as error:
            said = first_line(error)
            causes = (
                part.last_error
                for label, part in self._health.parts.items()
                if f"{label} is not running" in said and part.last_error
            )
            return False, ": ".join([said, *causes])
        return False, f"it was busy for {TEST_WAIT_S} s"
