"""A reader on a pty."""

from noroshi.hardware.pty_device import PtyDevice


class SimulatedQrReader(PtyDevice):
    def __init__(self) -> None:
        super().__init__(lambda _: b"")

    def scan(self, text: str, ending: bytes = b"\r") -> None:
        self.send(text.encode() + ending)
