"""An LR5-LAN on loopback."""

from collections import deque

from noroshi.hardware.socket_device import SocketDevice
from noroshi.hardware.tower.driver import DONE, REFUSED


class SimulatedTower(SocketDevice):
    def __init__(self, port: int = 0) -> None:
        self.state = bytes(6)
        self.requests: deque[bytes] = deque(maxlen=1000)
        super().__init__(port=port)

    def answer(self, request: bytes) -> bytes:
        self.requests.append(request)
        if request == b"ABG\0\0\0":
            return self.state
        if request[:6] != b"ABS\0\0\6" or len(request) != 12:
            return REFUSED
        self.state = request[6:]
        return DONE
