"""The driver. The chip would stay on air after a crash, so a `Deadman` powers it down."""

import contextlib
import time
from pathlib import Path

from noroshi.hardware import DeviceError
from noroshi.hardware.deadman import Deadman
from noroshi.hardware.node import Node

I2C_SLAVE = 0x0703
POWER_UP, GET_REVISION, POWER_DOWN, SET_PROPERTY, GET_INTERRUPTS = 0x01, 0x10, 0x11, 0x12, 0x14
TUNE, SET_POWER, TUNE_STATUS = 0x30, 0x31, 0x33
CLEAR_TO_SEND, ERROR, TUNED = 0x80, 0x40, 0x01


class Si4713:
    def __init__(self, bus: str, address: int = 0x63, reset: Path | None = None) -> None:
        for level in "01" if reset else "":
            assert reset
            reset.write_text(level)
            time.sleep(0.02)
        with contextlib.ExitStack() as stack:
            self._node = stack.enter_context(contextlib.closing(Node(bus)))
            self._node.ioctl(I2C_SLAVE, address)
            self._ask(POWER_DOWN, lenient=True)
            self._power_up()
            if (part := self._ask(GET_REVISION, 0, answer_bytes=9)[1]) != 13:
                raise DeviceError(f"the chip is an Si47{part:02}, not an Si4713")
            self._ask(POWER_DOWN)
            self._deadman = Deadman(self._node.fd)
            stack.pop_all()
        self._keyed = False
        self._off = self._node.framed(bytes([POWER_DOWN]))

    def close(self) -> None:
        with contextlib.suppress(OSError):
            self.unkey()
        self._deadman.close()
        self._node.close()

    def check(self) -> None:
        self._node.read(1)

    def key(self, khz: int, dbuv: int, at_most_s: float) -> None:
        self.unkey()
        self._deadman.arm(at_most_s, self._off)
        self._keyed = True
        self._power_up()
        self._ask(SET_PROPERTY, 0, 0x02, 0x01, 0x80, 0x00)  # a clock of 32,768 Hz
        self._ask(SET_PROPERTY, 0, 0x21, 0x06, 0x00, 0x01)  # Japan's pre-emphasis, 50 us
        channel = (khz // 10).to_bytes(2)
        self._tune(TUNE, 0, *channel)
        status = self._tune(SET_POWER, 0, 0, dbuv, 0)
        if (status[2:4], status[5]) != (channel, dbuv):
            self.unkey()
            raise DeviceError("the transmitter did not take its frequency and power")

    def unkey(self) -> None:
        if self._keyed:
            self._ask(POWER_DOWN, lenient=True)
            self._deadman.disarm(self._off)
            self._keyed = False

    def _power_up(self) -> None:
        self._ask(POWER_UP, 0x12, 0x50)
        time.sleep(0.5)  # for the crystal to settle

    def _tune(self, *command: int) -> bytes:
        self._ask(*command)
        for _ in range(100):
            if self._ask(GET_INTERRUPTS)[0] & TUNED:
                return self._ask(TUNE_STATUS, 1, answer_bytes=8)
            time.sleep(0.01)
        raise DeviceError("the transmitter did not finish tuning")

    def _ask(self, *command: int, answer_bytes: int = 1, lenient: bool = False) -> bytes:
        self._node.write(bytes(command))
        for _ in range(100):
            if (answer := self._node.read(answer_bytes))[0] & CLEAR_TO_SEND:
                if answer[0] & ERROR and not lenient:
                    raise DeviceError(f"the transmitter refused the command {command[0]:02X}")
                return answer
            time.sleep(0.005)
        raise DeviceError("the transmitter stays busy")
