"""A modem on a pty."""

import re
from collections import deque

from noroshi.hardware.pty_device import PtyDevice


class SimulatedSigfox(PtyDevice):
    ID = "0041C3E7"

    def __init__(self) -> None:
        self.sent: deque[bytes] = deque(maxlen=1000)
        self._held = b""
        super().__init__(self._take)

    def _take(self, data: bytes) -> bytes:
        *lines, self._held = (self._held + data).split(b"\r")
        return b"".join(self._execute(line.decode("latin-1")).encode() + b"\r\n" for line in lines)

    def _execute(self, line: str) -> str:
        if found := re.fullmatch(r"AT\$SF=((?:[0-9A-F]{2}){1,12})", line):
            self.sent.append(bytes.fromhex(found[1]))
            return "OK"
        return {"AT": "OK", "AT$I=10": self.ID}.get(line, "ERROR: parse error")
