"""The driver. A code ends with CR, LF or silence, whichever the reader is set to."""

import re
import time

from noroshi.hardware.serial_line import SerialLine

SILENCE_S = 0.2
MAX_CODE_BYTES = 4096


class QrReader:
    def __init__(self, port: str) -> None:
        self._line, self._held, self._heard_s = SerialLine(port), b"", 0.0

    def close(self) -> None:
        self._line.close()

    def codes(self, wait_s: float = 0.5) -> list[str]:
        deadline = time.monotonic() + wait_s
        while time.monotonic() < deadline:
            if data := self._line.read():
                self._held, self._heard_s = (self._held + data)[-MAX_CODE_BYTES:], time.monotonic()
            quiet = time.monotonic() - self._heard_s > SILENCE_S
            *whole, self._held = re.split(rb"[\r\n\t]", self._held + b"\r" * quiet)
            if any(whole):
                return [code.decode("latin-1") for code in whole if code]
        return []
