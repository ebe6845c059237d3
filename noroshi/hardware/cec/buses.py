"""The two ways onto the CEC wire."""

import errno
import struct
import time
from collections import deque
from typing import Protocol

from noroshi.hardware import DeviceError
from noroshi.hardware.cec import codes
from noroshi.hardware.node import Node
from noroshi.hardware.serial_line import SerialLine


class Bus(Protocol):
    def addresses(self) -> tuple[int, int]:
        """Our logical and physical addresses."""

    def transmit(self, message: bytes) -> bool:
        """Whether it was acknowledged."""

    def receive(self, wait_s: float) -> bytes | None: ...

    def close(self) -> None: ...


class KernelBus:
    def __init__(self, path: str, physical: int | None) -> None:
        self._node = node = Node(path)
        try:
            capabilities = codes.CAPS.unpack(node.ioctl(codes.G_CAPS, bytes(codes.CAPS.size)))[3]
            if not capabilities & codes.CAP_TRANSMIT:
                raise DeviceError(f"{path} cannot transmit")
            node.ioctl(codes.S_MODE, struct.pack("=I", codes.INITIATOR_AND_FOLLOWER))
            if capabilities & codes.CAP_PHYS_ADDR:
                node.ioctl(codes.S_PHYS_ADDR, struct.pack("=H", physical or 0x1000))
            if capabilities & codes.CAP_LOG_ADDRS and not self._claimed()[3]:
                player = b"", 0, 5, 1, 0xFFFFFFFF, 0, b"Noroshi", b"\4", b"\3", b"\x10", b""
                node.ioctl(codes.S_LOG_ADDRS, codes.LOG_ADDRS.pack(*player))
        except OSError:
            node.close()
            raise

    def close(self) -> None:
        self._node.close()

    def _claimed(self) -> tuple[bytes, int, int, int]:
        data = self._node.ioctl(codes.G_LOG_ADDRS, bytes(codes.LOG_ADDRS.size))
        return codes.LOG_ADDRS.unpack(data)[:4]

    def addresses(self) -> tuple[int, int]:
        (physical,) = struct.unpack("=H", self._node.ioctl(codes.G_PHYS_ADDR, bytes(2)))
        return min(self._claimed()[0][0], codes.ALL), physical

    def transmit(self, message: bytes) -> bool:
        answer = self._exchange(codes.TRANSMIT, message, 0, errno.ENONET)
        return bool(answer and codes.MESSAGE.unpack(answer)[9] & codes.TX_OK)

    def receive(self, wait_s: float) -> bytes | None:
        # A timeout of 0 would mean for ever.
        answer = self._exchange(codes.RECEIVE, b"", max(1, round(wait_s * 1000)), errno.ETIMEDOUT)
        fields = codes.MESSAGE.unpack(answer) if answer else None
        return fields[6][: fields[2]] if fields else None

    def _exchange(self, request: int, message: bytes, ms: int, harmless: int) -> bytes | None:
        packed = codes.MESSAGE.pack(0, 0, len(message), ms, 0, 0, message, *[0] * 7)
        try:
            return self._node.ioctl(request, packed)
        except OSError as error:
            if error.errno != harmless:
                raise
            return None


class PulseEightBus:
    PING_S = 5  # after 30 s with none, the adapter goes its own way

    def __init__(self, port: str, physical: int | None) -> None:
        self._line, self._physical = SerialLine(port, 38_400), physical or 0x1000
        self._held = self._partial = b""
        self._received: deque[bytes] = deque(maxlen=100)
        self._answers: deque[int] = deque(maxlen=100)
        try:
            self._command(codes.PING)
            self._command(codes.CONTROLLED, 1)
            self._command(codes.ACK_MASK, *(1 << codes.PLAYER).to_bytes(2))
            self._report_address()
        except OSError:
            self.close()
            raise

    def close(self) -> None:
        self._line.close()

    def addresses(self) -> tuple[int, int]:
        return codes.PLAYER, self._physical

    def transmit(self, message: bytes) -> bool:
        self._command(codes.ACK_POLARITY, message[0] & 15 == codes.ALL)
        for byte in message[:-1]:
            self._command(codes.SEND, byte)
        self._command(codes.SEND_LAST, message[-1])
        return self._await(*codes.OUTCOMES) == codes.SENT

    def receive(self, wait_s: float) -> bytes | None:
        deadline = time.monotonic() + wait_s
        if time.monotonic() - self._spoke_s > self.PING_S:
            self._command(codes.PING)
        while not self._received:
            self._read()
            if not self._received and time.monotonic() > deadline:
                return None
        message = self._received.popleft()
        if message[1:] == bytes([codes.GIVE_ADDRESS]):  # the kernel answers this for its own bus
            self._report_address()
        return message

    def _report_address(self) -> None:
        head = codes.PLAYER << 4 | codes.ALL
        self.transmit(bytes([head, codes.REPORT_ADDRESS, *self._physical.to_bytes(2), 4]))

    def _command(self, *body: int) -> None:
        self._answers.clear()
        self._line.send(codes.frame(*body))
        self._spoke_s = time.monotonic()
        if self._await(codes.ACCEPTED, codes.REJECTED) == codes.REJECTED:
            raise DeviceError(f"the CEC adapter refused the command {body[0]:02X}")

    def _await(self, *wanted: int) -> int:
        deadline = time.monotonic() + 1.5
        while time.monotonic() < deadline:
            while self._answers:
                if (code := self._answers.popleft()) in wanted:
                    return code
            self._read()
        raise DeviceError(f"no answer from the CEC adapter on {self._line.port}")

    def _read(self) -> None:
        bodies, self._held = codes.unframe(self._held + self._line.read())
        for body in bodies:
            code = body[0] & 0x3F
            if code in (codes.FIRST_BYTE, codes.FURTHER_BYTE):
                self._partial = (self._partial[:15] if code == codes.FURTHER_BYTE else b"") + body[
                    1:2
                ]
                if body[0] & codes.END_OF_MESSAGE:
                    self._received.append(self._partial)
            else:
                self._answers.append(code)
