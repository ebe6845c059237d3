"""The boards, each on a pty."""

import re
from collections import deque

from noroshi.hardware.pty_device import PtyDevice


class _Simulated(PtyDevice):
    def __init__(self) -> None:
        self.requests: deque[bytes] = deque(maxlen=1000)
        self.inputs_on: set[int] = set()
        self._on: frozenset[int] = frozenset()
        self._held = b""
        super().__init__(self._take)

    def relays_on(self) -> list[int]:
        return sorted(self._on)

    def _set(self, relay: int, on: object) -> None:
        self._on = self._on | {relay} if on else self._on - {relay}

    def _take(self, data: bytes) -> bytes:
        raise NotImplementedError


class SimulatedLcus(_Simulated):
    def _take(self, data: bytes) -> bytes:
        self._held += data
        while len(self._held) >= 4:
            request = self._held[:4]
            whole = request[0] == 0xA0 and sum(request[:3]) % 256 == request[3]
            self._held = self._held[4 if whole else 1 :]
            if whole:
                self.requests.append(request)
                self._set(request[1], request[2])
        return b""


class SimulatedNumato(_Simulated):
    def _take(self, data: bytes) -> bytes:
        *lines, self._held = (self._held + data).split(b"\r")
        return b"".join(line + b"\n\r" + self._execute(line) + b">" for line in lines)

    def _execute(self, line: bytes) -> bytes:
        self.requests.append(line)
        found = re.fullmatch(rb"(relay|gpio) (on|off|read) ([0-7])", line)
        if not found:
            return b""
        number = int(found[3]) + 1
        if found[1] == b"gpio":
            return b"%d\n\r" % (number in self.inputs_on)
        if found[2] == b"read":
            return b"on\n\r" if number in self._on else b"off\n\r"
        self._set(number, found[2] == b"on")
        return b""
