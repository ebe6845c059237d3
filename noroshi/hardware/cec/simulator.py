"""A TV, behind the kernel's ioctls or a Pulse-Eight adapter."""

import errno
import struct
import time
from collections import deque
from collections.abc import Collection

from noroshi.hardware.cec import codes
from noroshi.hardware.node import SimulatedNode
from noroshi.hardware.pty_device import PtyDevice

OUR_INPUT = 0x1000


class SimulatedTv:
    """`obeys` has the steps of handing back that this set follows."""

    def __init__(self, obeys: Collection[str] = ("inactive-source",)) -> None:
        self.on, self.source = True, codes.TUNER
        self.behind_a_dumb_switch = False
        self.messages: deque[bytes] = deque(maxlen=1000)
        self.says: deque[bytes] = deque(maxlen=100)
        self._obeys = obeys

    def select(self, source: int) -> None:
        self.source = source
        self.says.append(bytes([codes.ALL, codes.ACTIVE_SOURCE, *source.to_bytes(2)]))

    def hear(self, message: bytes) -> bool:
        self.messages.append(message)
        if self.behind_a_dumb_switch:
            return message[0] & 15 == codes.ALL
        opcode, operands = message[1], message[2:]
        if opcode in (codes.IMAGE_VIEW_ON, codes.STANDBY):
            self.on = opcode == codes.IMAGE_VIEW_ON
        elif opcode == codes.GIVE_POWER:
            self.says.append(bytes([message[0] >> 4, codes.REPORT_POWER, not self.on]))
        elif opcode == codes.REQUEST_ACTIVE_SOURCE and self.source not in (codes.TUNER, OUR_INPUT):
            self.select(self.source)
        elif opcode == codes.ACTIVE_SOURCE and int.from_bytes(operands) == OUR_INPUT:
            self.source = OUR_INPUT
        elif opcode == codes.ACTIVE_SOURCE and "active-source" in self._obeys:
            self.select(int.from_bytes(operands))
        elif (opcode == codes.INACTIVE_SOURCE and "inactive-source" in self._obeys) or (
            operands == codes.TERRESTRIAL_DIGITAL and "tuner-key" in self._obeys
        ):
            self.select(codes.TUNER)
        return True


class SimulatedKernelCec(SimulatedNode):
    def __init__(self, tv: SimulatedTv | None = None) -> None:
        self.tv = tv or SimulatedTv()
        self._addresses = codes.LOG_ADDRS.pack(b"\xff" * 4, *[0] * 5, *[b""] * 5)
        super().__init__()

    def ioctl(self, request: int, argument: bytes) -> bytes:
        if len(argument) != request >> 16 & 0x3FFF:
            raise OSError(errno.EFAULT, "")
        if request == codes.G_CAPS:
            return codes.CAPS.pack(b"sim", b"sim", 1, codes.CAP_LOG_ADDRS | codes.CAP_TRANSMIT, 0)
        if request == codes.G_PHYS_ADDR:
            return struct.pack("=H", OUR_INPUT)
        if request == codes.S_LOG_ADDRS:
            self._addresses = bytes([codes.PLAYER]) + argument[1:]
        if request in (codes.G_LOG_ADDRS, codes.S_LOG_ADDRS):
            return self._addresses
        if request in (codes.TRANSMIT, codes.RECEIVE):
            return self._message(request, argument)
        if request != codes.S_MODE:
            raise OSError(errno.ENOTTY, "")
        return argument

    def _message(self, request: int, argument: bytes) -> bytes:
        fields = list(codes.MESSAGE.unpack(argument))
        if request == codes.TRANSMIT:
            fields[9] = codes.TX_OK if self.tv.hear(fields[6][: fields[2]]) else codes.TX_NACK
        elif self.tv.says:
            fields[6] = self.tv.says.popleft()
            fields[2] = len(fields[6])
        else:
            time.sleep(fields[3] / 1000)
            raise OSError(errno.ETIMEDOUT, "")
        return codes.MESSAGE.pack(*fields)


class SimulatedPulseEight(PtyDevice):
    def __init__(self, tv: SimulatedTv | None = None) -> None:
        self.tv = tv or SimulatedTv()
        self.received = b""
        self._held = self._message = b""
        super().__init__(self._take)

    def _take(self, data: bytes) -> bytes:
        self.received = (self.received + data)[-(2**16) :]
        bodies, self._held = codes.unframe(self._held + data)
        answers = []
        for body in bodies:
            answers.append(codes.frame(codes.ACCEPTED, body[0]))
            if body[0] in (codes.SEND, codes.SEND_LAST):
                self._message += body[1:]
            if body[0] == codes.SEND_LAST:
                answers.append(
                    codes.frame(codes.SENT if self.tv.hear(self._message) else codes.NO_ACK)
                )
                self._message = b""
        while self.tv.says:
            said = self.tv.says.popleft()
            for at, byte in enumerate(said):
                code = codes.FURTHER_BYTE if at else codes.FIRST_BYTE
                answers.append(
                    codes.frame(code | codes.END_OF_MESSAGE * (at == len(said) - 1), byte)
                )
        return b"".join(answers)
