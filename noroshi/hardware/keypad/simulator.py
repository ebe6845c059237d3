"""A keypad on a pty."""

from noroshi.hardware.keypad.driver import DOWN, EVENT, KEY
from noroshi.hardware.pty_device import PtyDevice


class SimulatedKeypad(PtyDevice):
    def __init__(self) -> None:
        super().__init__(lambda _: b"")

    def press(self, code: int) -> None:
        for value in DOWN, 2, 0:  # down, held, up; each with its report
            self.send(EVENT.pack(0, 0, KEY, code, value) + EVENT.pack(0, 0, 0, 0, 0))
