"""Physical buttons, on a keypad or on a board's inputs."""

from collections.abc import Awaitable, Callable, Sequence

import trio

from noroshi.actors.receiver.devices.boards import Boards
from noroshi.actors.receiver.devices.device import RETRY_S, serial_driver
from noroshi.actors.runtime.supervisor import Part, Ready, Unavailable
from noroshi.config import devices
from noroshi.hardware.keypad.driver import Keypad
from noroshi.hardware.keypad.simulator import SimulatedKeypad

LOOK_S = 0.1
# A contact bounces and a hand shakes, so presses this close are one.
SAME_PRESS_S = 0.25
TEST_S = 5


class Buttons:
    name = "buttons"

    def __init__(
        self, settings: devices.Buttons, boards: Boards, press: Callable[[str], Awaitable[object]]
    ) -> None:
        self.part = Part(self.name, self._run, essential=False)
        self._settings, self._boards, self._press = settings, boards, press
        self._keypad = serial_driver("keypad", settings.keypad or "", SimulatedKeypad, Keypad)
        self.drivers: Sequence[Part] = [self._keypad.part] if settings.keypad else []
        self._pressed_s: dict[str, float] = {}
        self._listening = False

    async def _run(self, ready: Ready) -> None:
        ready()
        self._listening = True
        async with trio.open_nursery() as nursery:
            if self._settings.keypad:
                nursery.start_soon(self._read_keypad)
            for board in {wire.board for wire in self._settings.inputs.values()}:
                nursery.start_soon(self._read_board, board)
            await trio.sleep_forever()

    async def _read_keypad(self) -> None:
        actions = {code: action for action, code in self._settings.keys.items()}
        while True:
            try:
                for code in await self._keypad.call(Keypad.pressed):
                    if code in actions:
                        await self._pressed(actions[code])
            except Unavailable:
                await trio.sleep(RETRY_S)

    async def _read_board(self, name: str) -> None:
        actions = {
            w.number: action for action, w in self._settings.inputs.items() if w.board == name
        }
        down = set(actions)  # one that is stuck at the start is no press
        while True:
            try:
                before, down = down, set(await self._boards[name].call(lambda it: it.inputs_on()))
                for number in (down - before) & actions.keys():
                    await self._pressed(actions[number])
                await trio.sleep(LOOK_S)
            except Unavailable:
                await trio.sleep(RETRY_S)

    async def _pressed(self, action: str) -> None:
        last_s, self._pressed_s[action] = self._pressed_s.get(action), trio.current_time()
        if last_s is None or trio.current_time() - last_s > SAME_PRESS_S:
            await self._press(action)

    async def test(self, *, move: bool) -> str:
        if self._settings.keypad and not self._keypad.running:
            raise Unavailable("the keypad is not running")
        for wire in self._settings.inputs.values():
            await self._boards[wire.board].call(lambda board: board.inputs_on())
        began_s = trio.current_time()
        with trio.move_on_after(TEST_S):
            await (trio.sleep_forever() if self._listening else self._run(lambda: None))
        pressed = [action for action, at_s in self._pressed_s.items() if at_s > began_s]
        return f"pressed within {TEST_S} s: {', '.join(pressed) or 'none'}"
