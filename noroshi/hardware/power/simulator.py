"""A NUT server on loopback."""

from noroshi.hardware.socket_device import SocketDevice


class SimulatedNut(SocketDevice):
    def __init__(self) -> None:
        self.values = {"ups.status": "OL", "battery.charge": "100", "battery.runtime": "90000"}
        super().__init__()

    def answer(self, request: bytes) -> bytes:
        *_, ups, name = request.decode().split()
        if name not in self.values:
            return b"ERR DATA-STALE\n"
        return f'VAR {ups} {name} "{self.values[name]}"\n'.encode()
