"""The driver."""

from noroshi.hardware import DeviceError
from noroshi.hardware.serial_line import SerialLine

# Three repeats at 100 bit/s, each after listening for a free channel.
SEND_S = 45


class SigfoxModem:
    def __init__(self, port: str) -> None:
        self._line = SerialLine(port)

    def close(self) -> None:
        self._line.close()

    def identity(self) -> str:
        return self._line.ask(b"AT$I=10\r", rb"\b([0-9A-Fa-f]{8})[\r\n]", 2)[1].decode().upper()

    def send(self, data: bytes) -> None:
        """That it was sent does not mean that it was received."""
        command = b"AT$SF=" + data.hex().upper().encode() + b"\r"
        answer = self._line.ask(command, rb"(OK|ERR[ -~]*)[\r\n]", SEND_S)[1]
        if answer != b"OK":
            raise DeviceError(f"the Sigfox modem says {answer.decode()}")
