"""An Si4713 behind the I2C ioctl."""

import errno
import struct
from collections import deque

from noroshi.hardware.fm_transmitter import driver as chip
from noroshi.hardware.node import SimulatedNode


class SimulatedSi4713(SimulatedNode):
    def __init__(self, address: int = 0x63) -> None:
        self.commands: deque[bytes] = deque(maxlen=1000)
        self.khz = self.dbuv = 0
        self._address, self._addressed = address, False
        self._powered = self._tuned = self._busy = False
        self._answer = bytes([chip.CLEAR_TO_SEND])
        super().__init__()

    def ioctl(self, request: int, argument: bytes) -> bytes:
        self._addressed = (request, argument) == (chip.I2C_SLAVE, struct.pack("=I", self._address))
        return b""

    def read(self, count: int) -> bytes:
        if not self._addressed:
            raise OSError(errno.EREMOTEIO, "")
        busy, self._busy = self._busy, False
        return (b"" if busy else self._answer).ljust(count, b"\0")[:count]

    def write(self, data: bytes) -> None:
        self.commands.append(data)
        status, rest, self._busy = chip.CLEAR_TO_SEND, b"", True
        if self._powered == (data[0] == chip.POWER_UP):
            status |= chip.ERROR
        elif data[0] in (chip.POWER_UP, chip.POWER_DOWN):
            self._powered, self.dbuv = data[0] == chip.POWER_UP, 0
        elif data[0] == chip.GET_REVISION:
            rest = bytes([13])
        elif data[0] == chip.TUNE:
            self.khz, self._tuned = 10 * int.from_bytes(data[2:4]), True
        elif data[0] == chip.SET_POWER:
            self.dbuv, self._tuned = data[3], True
        elif data[0] == chip.TUNE_STATUS:
            self._tuned, rest = False, struct.pack(">xHxB", self.khz // 10, self.dbuv)
        self._answer = bytes([status | chip.TUNED * self._tuned]) + rest
