"""The displays and a switcher. Each keeps the commands that it was sent."""

import hashlib
import re
from collections import deque
from collections.abc import Mapping

from noroshi.hardware.display.driver import nec_frame
from noroshi.hardware.display.state import TUNER
from noroshi.hardware.pty_device import PtyDevice
from noroshi.hardware.socket_device import SocketDevice


class _Set(PtyDevice):
    REQUEST = rb"[^\r]*\r"

    def __init__(self, source: str = TUNER) -> None:
        self.on, self.source = True, source
        self.requests: deque[bytes] = deque(maxlen=1000)
        self._held = b""
        super().__init__(self._take)

    def _take(self, data: bytes) -> bytes:
        self._held, answers = self._held + data, b""
        while found := re.search(self.REQUEST, self._held, re.DOTALL):
            self._held = self._held[found.end() :]
            self.requests.append(found[0])
            answers += self._execute(found[0])
        return answers

    def _execute(self, request: bytes) -> bytes:
        raise NotImplementedError


class SimulatedSharp(_Set):
    def _execute(self, request: bytes) -> bytes:
        command, value = request[:4], request[4:8].decode().strip()
        if len(request) != 9 or (command != b"POWR" and not self.on):
            return b"ERR\r"
        if value == "????":
            state = str(int(self.on)) if command == b"POWR" else self.source
            return b"ERR\r" if state == TUNER else state.encode() + b"\r"
        if command == b"POWR":
            self.on = value == "1"
        elif command in (b"IAVD", b"ITVD"):
            self.source = value if command == b"IAVD" else TUNER
        return b"OK\r"


class SimulatedSony(_Set):
    REQUEST = rb"\x83\0....|\x8c\0.(\x02..|\x03...)"

    def _execute(self, request: bytes) -> bytes:
        function, data, answer = request[2], request[4:-1], b"\x70\0"
        if sum(request[:-1]) % 256 != request[-1]:
            answer = b"\x70\4"
        elif function == 2 and not self.on:
            answer = b"\x70\3"
        elif request[0] == 0x83:
            source = b"\1" if self.source == TUNER else bytes.fromhex(self.source)
            state = source if function == 2 else bytes([self.on])
            answer += bytes([len(state) + 1]) + state
        elif function == 0:
            self.on = data == b"\1"
        elif function == 2:
            self.source = TUNER if data == b"\1" else data.hex()
        return answer + bytes([sum(answer) % 256])


class SimulatedNec(_Set):
    REQUEST = rb"\x01.*?\x03.\r"

    def __init__(self, source: str = "0001") -> None:
        super().__init__(source)

    def _execute(self, request: bytes) -> bytes:
        kind, text = request[4:5], request[8:-3].decode()
        if nec_frame(b"A0", kind, text.encode()) != request:
            return b""
        if text == "01D6":
            answer = "0200D6000004" + ("0001" if self.on else "0004")
        elif kind == b"A":
            self.on, answer = text.endswith("0001"), "00" + text
        else:
            self.source = text[4:] if kind == b"E" and self.on else self.source
            answer = f"{'00' if self.on else '01'}0060000011{self.source}"
        return nec_frame(b"0A", bytes([kind[0] + 1]), answer.encode())


class SimulatedSwitcher(_Set):
    def __init__(self, answers: Mapping[str, str]) -> None:
        self._answers = {
            ask.encode("latin-1"): say.encode("latin-1") for ask, say in answers.items()
        }
        self.REQUEST = b"|".join(map(re.escape, self._answers))
        super().__init__()

    def _execute(self, request: bytes) -> bytes:
        return self._answers[request]


class SimulatedPjLink(SocketDevice):
    SALT = "498e4a67"

    def __init__(self, password: str = "") -> None:
        self.on, self.source = True, "11"
        self.requests: deque[bytes] = deque(maxlen=1000)
        self._warming = 0
        self._proof = password and hashlib.md5(f"{self.SALT}{password}".encode()).hexdigest()
        super().__init__()

    def greeting(self) -> bytes:
        return f"PJLINK 1 {self.SALT}\r".encode() if self._proof else b"PJLINK 0\r"

    def answer(self, request: bytes) -> bytes:
        self.requests.append(request)
        proof, _, line = request.decode().partition("%1")
        if proof != self._proof:
            return b"PJLINK ERRA\r"
        (command, value), answer = line.split(), "OK"
        if command == "POWR" and value == "?":
            answer = str(int(self.on))
        elif command == "POWR":
            self.on, self._warming = value == "1", 1
        elif self._warming or not self.on:
            self._warming, answer = 0, "ERR3"
        elif value == "?":
            answer = self.source
        else:
            self.source = value
        return f"%1{command}={answer}\r".encode()
