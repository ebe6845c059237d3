"""The driver."""

import socket

from noroshi.hardware import DeviceError

COLOURS = ("red", "amber", "green", "blue", "white")
DONE, REFUSED = b"\x06", b"\x15"


class Tower:
    """Only an LR5-LAN is read back, because the other models' answers are not known."""

    def __init__(self, address: tuple[str, int], model: str = "lr5") -> None:
        self._address, self._model = address, model

    def show(self, colour: str | None, *, buzzer: bool = False) -> None:
        wanted = bytes([*(one == colour for one in COLOURS), buzzer])
        if (answer := self._ask(b"S", wanted, 1)) != DONE:
            raise DeviceError(f"the tower refused the command: {answer.hex() or 'no answer'}")
        if self._model == "lr5" and self._ask(b"G", b"", len(wanted)) != wanted:
            raise DeviceError("the tower does not show what it was told to")

    def _ask(self, command: bytes, data: bytes, answer_bytes: int) -> bytes:
        product = b"XX" if self._model == "nh" else b"AB"
        with socket.create_connection(self._address, 2) as line, line.makefile("rb") as answer:
            line.sendall(product + command + b"\0" + len(data).to_bytes(2) + data)
            return answer.read(answer_bytes)
