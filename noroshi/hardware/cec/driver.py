"""Taking a TV over, and handing it back.

What a TV does on Inactive Source is its own choice, so handing back is a list of steps. They
stop as soon as the TV announces the source that it had before.
"""

import time
from collections.abc import Callable, Sequence

from noroshi.hardware import DeviceError
from noroshi.hardware.cec import codes
from noroshi.hardware.cec.buses import Bus
from noroshi.hardware.display.state import Before

ANSWER_S = 0.5
STEP_S = 1.5
WAKING_S = 8

_ROUTES = (codes.ROUTING_CHANGE, codes.ROUTING_INFORMATION, codes.SET_STREAM_PATH)


class CecTv:
    def __init__(self, bus: Bus, physical: int | None, steps: Sequence[str]) -> None:
        self._bus, self._fixed, self._steps = bus, physical, steps
        self._source: int | None = None  # as last announced
        self._on: bool | None = None
        self._ours = False

    def close(self) -> None:
        self._bus.close()

    def check(self) -> None:
        """Follow the bus, and answer it."""
        for _ in range(100):
            if not self._hear(0):
                break

    def state(self) -> Before:
        self.check()
        if self._bus.addresses()[1] == codes.NO_ADDRESS:  # some sets drop hot-plug in standby
            return Before(on=False, source=None)
        self._on = None
        self._send(codes.TV, codes.GIVE_POWER)
        self._listen(lambda: self._on is not None, ANSWER_S)
        if self._source in (None, self._physical()):
            self._source = None
            self._send(codes.ALL, codes.REQUEST_ACTIVE_SOURCE)
            self._listen(lambda: self._source is not None, ANSWER_S)
        return Before(self._on is not False, None if self._source is None else str(self._source))

    def show(self) -> None:
        heard = self._send(codes.TV, codes.IMAGE_VIEW_ON)
        if not self._listen(lambda: self._physical() != codes.NO_ADDRESS, WAKING_S):
            raise DeviceError("the TV gives no address; set display.cec.physical_address")
        self._ours = True
        for _ in range(2):  # a broadcast is not retried
            self._claim()
        if not heard and not self._send(codes.TV, codes.IMAGE_VIEW_ON):
            raise DeviceError("the TV does not answer; an HDMI switch may not pass CEC")

    def restore(self, before: Before) -> bool:
        """Whether the TV has confirmed it."""
        self.check()
        self._ours = False
        if self._source not in (None, self._physical()):
            return True  # somebody has chosen for themselves meanwhile
        earlier = int(before.source or codes.TUNER)
        confirmed = False
        for step in self._steps:
            if step == "inactive-source":
                self._send(codes.TV, codes.INACTIVE_SOURCE, *self._physical().to_bytes(2))
            elif step == "active-source":
                self._send(codes.ALL, codes.ACTIVE_SOURCE, *earlier.to_bytes(2))
            elif earlier == codes.TUNER:
                self._send(codes.TV, codes.KEY_DOWN, *codes.TERRESTRIAL_DIGITAL)
                self._send(codes.TV, codes.KEY_UP)
            if confirmed := self._listen(lambda: self._source == earlier, STEP_S):
                break
        if not confirmed:
            self._source = None
        return confirmed if before.on else self._send(codes.TV, codes.STANDBY)

    def _physical(self) -> int:
        return self._fixed or self._bus.addresses()[1]

    def _claim(self) -> None:
        self._source = self._physical()
        self._send(codes.ALL, codes.ACTIVE_SOURCE, *self._source.to_bytes(2))

    def _send(self, to: int, *body: int) -> bool:
        return self._bus.transmit(bytes([self._bus.addresses()[0] << 4 | to, *body]))

    def _listen(self, done: Callable[[], bool], wait_s: float) -> bool:
        deadline = time.monotonic() + wait_s
        while not done():
            if time.monotonic() > deadline:
                return False
            self._hear(0.05)
        return True

    def _hear(self, wait_s: float) -> bool:
        message = self._bus.receive(wait_s)
        if message is None or len(message) < 2:
            return message is not None
        opcode, operands = message[1], message[2:]
        if opcode in (codes.ACTIVE_SOURCE, *_ROUTES) and len(operands) >= 2:
            self._source = int.from_bytes(operands[-2:])
            if self._source == self._physical() and opcode == codes.SET_STREAM_PATH:
                self._claim()
        elif opcode == codes.REPORT_POWER and operands and message[0] >> 4 == codes.TV:
            self._on = operands[0] in (0, 2)
        elif opcode == codes.GIVE_POWER:
            self._send(message[0] >> 4, codes.REPORT_POWER, 0)
        elif opcode == codes.REQUEST_ACTIVE_SOURCE and self._ours:  # as a waking TV asks
            self._claim()
        return True
