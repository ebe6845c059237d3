"""The drivers. An input is named as its maker's protocol names it."""

import contextlib
import functools
import hashlib
import operator
import re
import socket
import time
from collections.abc import Callable

from noroshi.hardware import DeviceError
from noroshi.hardware.display.state import TUNER, Before
from noroshi.hardware.serial_line import SerialLine

WAKING_S = 30
CHECK_EVERY_S = 10


class Refused(DeviceError):
    """The display is there, and says no. One that is waking up does."""


class _Controlled:
    HDMI_1 = "1"

    def __init__(self, ours: str | None, usual: str | None) -> None:
        self._ours, self._usual = ours or self.HDMI_1, usual
        self._check_at_s = 0.0

    def check(self) -> None:
        if time.monotonic() > self._check_at_s:
            with contextlib.suppress(Refused):
                self._is_on()
            self._check_at_s = time.monotonic() + CHECK_EVERY_S

    def state(self) -> Before:
        on, source = self._is_on(), None
        with contextlib.suppress(Refused):
            source = self._source() if on else None
        return Before(on, source)

    def show(self) -> None:
        if not self._is_on():
            _patiently(lambda: self._power(on=True))
        _patiently(lambda: self._select(self._ours))

    def restore(self, before: Before) -> bool:
        # If another link has switched it already, what we read was our own input.
        source = self._usual or (None if before.source == self._ours else before.source)
        if self._is_on():
            if source:
                self._select(source)
            if not before.on:
                self._power(on=False)
        return bool(source) or not before.on

    def _is_on(self) -> bool:
        raise NotImplementedError

    def _source(self) -> str:
        raise NotImplementedError

    def _power(self, *, on: bool) -> None:
        raise NotImplementedError

    def _select(self, source: str) -> None:
        raise NotImplementedError


def _patiently(command: Callable[[], None]) -> None:
    deadline = time.monotonic() + WAKING_S
    while True:
        try:
            return command()
        except Refused:
            if time.monotonic() > deadline:
                raise
            time.sleep(0.5)


class _Serial(_Controlled):
    def __init__(self, port: str, baud: int, ours: str | None, usual: str | None) -> None:
        super().__init__(ours, usual)
        self._line = SerialLine(port, baud)

    def close(self) -> None:
        self._line.close()


class Sharp(_Serial):
    def _ask(self, command: str, parameter: str) -> str:
        answer = self._line.ask(f"{command}{parameter:4}\r".encode(), rb"([ -~]+)\r", 3)[1].decode()
        if answer == "ERR":
            raise Refused(f"the display refused {command}{parameter}")
        return answer.strip()

    def _is_on(self) -> bool:
        return self._ask("POWR", "????") == "1"

    def _source(self) -> str:
        try:
            return self._ask("IAVD", "????")[:4]
        except Refused:  # it is on none of its inputs
            return TUNER

    def _power(self, *, on: bool) -> None:
        if not on:
            self._ask("RSPW", "1")  # or it would not hear us turn it on again
        self._ask("POWR", str(int(on)))

    def _select(self, source: str) -> None:
        # A set refuses the input that it is on.
        if self._source() != source:
            self._ask(*(("ITVD", "0") if source == TUNER else ("IAVD", source)))


class Sony(_Serial):
    HDMI_1 = "0401"
    _POWER, _STANDBY, _INPUT = 0, 1, 2
    _quiet_until_s = 0.0

    def _ask(self, request: bytes, pattern: bytes) -> bytes:
        time.sleep(max(0, self._quiet_until_s - time.monotonic()))
        answer = self._line.ask(request + bytes([sum(request) % 256]), pattern)[0]
        self._quiet_until_s = time.monotonic() + 0.5
        if sum(answer[:-1]) % 256 != answer[-1]:
            raise DeviceError(f"a garbled answer from the display: {answer.hex(' ')}")
        if answer[1]:
            raise Refused(f"the display refused {request.hex(' ')} with code {answer[1]}")
        return answer[3:-1]

    def _read(self, function: int) -> bytes:
        whole = rb"\x70([^\0].|\0\x02..|\0\x03...)"
        return self._ask(bytes([0x83, 0, function, 0xFF, 0xFF]), whole)

    def _write(self, function: int, data: bytes) -> None:
        self._ask(bytes([0x8C, 0, function, len(data) + 1]) + data, rb"\x70..")

    def _is_on(self) -> bool:
        return self._read(self._POWER) == b"\1"

    def _source(self) -> str:
        data = self._read(self._INPUT)
        return TUNER if data[:1] == b"\1" else data.hex()

    def _power(self, *, on: bool) -> None:
        if not on:
            self._write(self._STANDBY, b"\1")
        self._write(self._POWER, bytes([on]))

    def _select(self, source: str) -> None:
        self._write(self._INPUT, b"\1" if source == TUNER else bytes.fromhex(source))


def nec_frame(address: bytes, kind: bytes, text: bytes) -> bytes:
    covered = b"0%s%s%02X\x02%s\x03" % (address, kind, len(text) + 2, text)
    return b"\x01" + covered + bytes([functools.reduce(operator.xor, covered)]) + b"\r"


class Nec(_Serial):
    """Monitor 1."""

    HDMI_1 = "0011"

    def _ask(self, kind: bytes, text: str) -> str:
        whole = rb"\x010(..)(.)..\x02([ -~]*)\x03.\r"
        found = self._line.ask(nec_frame(b"A0", kind, text.encode()), whole, 3)
        if nec_frame(*found.groups()) != found[0]:
            raise DeviceError(f"a garbled answer from the display: {found[0].hex(' ')}")
        answer = found[3].decode()
        if not answer.removeprefix("02" if text == "01D6" else "").startswith("00"):
            raise Refused(f"the display refused {text}")
        return answer[-4:]

    def _is_on(self) -> bool:
        return self._ask(b"A", "01D6") == "0001"

    def _source(self) -> str:
        return self._ask(b"C", "0060")

    def _power(self, *, on: bool) -> None:
        self._ask(b"A", "C203D6" + ("0001" if on else "0004"))

    def _select(self, source: str) -> None:
        self._ask(b"E", "0060" + source.upper())


class PjLink(_Controlled):
    """A connection for each command, since a projector drops one that is idle."""

    HDMI_1 = "31"

    def __init__(
        self, address: tuple[str, int], password: str, ours: str | None, usual: str | None
    ) -> None:
        super().__init__(ours, usual)
        self._address, self._password = address, password

    def close(self) -> None:
        """Nothing is kept open."""

    def _ask(self, command: str, parameter: str) -> str:
        with (
            socket.create_connection(self._address, 3) as connection,
            connection.makefile("r", encoding="latin-1", newline="\r") as lines,
        ):
            greeting = re.fullmatch(r"PJLINK (0|1 (\w+))\r", lines.readline(200), re.IGNORECASE)
            if not greeting:
                raise DeviceError("what answers is not a PJLink display")
            proof = hashlib.md5(f"{greeting[2]}{self._password}".encode()).hexdigest()
            connection.sendall(f"{proof if greeting[2] else ''}%1{command} {parameter}\r".encode())
            head, _, answer = lines.readline(200).strip().upper().partition("=")
        if head != f"%1{command}":
            wrong = head == "PJLINK ERRA"
            raise DeviceError("the PJLink password is wrong" if wrong else "no PJLink answer")
        if answer.startswith("ERR"):
            raise Refused(f"the display refused {command} {parameter} with {answer}")
        return answer

    def _is_on(self) -> bool:
        return self._ask("POWR", "?") in ("1", "3")

    def _source(self) -> str:
        return self._ask("INPT", "?")[:2]

    def _power(self, *, on: bool) -> None:
        self._ask("POWR", str(int(on)))

    def _select(self, source: str) -> None:
        self._ask("INPT", source)


class Switcher:
    """Any switcher with a serial port. Each command is what to send, and what must come back."""

    def __init__(self, port: str, baud: int, take: tuple[str, str], back: tuple[str, str]) -> None:
        self._line, self._take, self._back = SerialLine(port, baud), take, back

    def close(self) -> None:
        self._line.close()

    def check(self) -> None:
        self._line.read()

    def state(self) -> Before:
        return Before(on=True, source=None)

    def show(self) -> None:
        self._ask(*self._take)

    def restore(self, before: Before) -> bool:
        self._ask(*self._back)
        return bool(self._back[1])

    def _ask(self, send: str, expect: str) -> None:
        self._line.ask(send.encode("latin-1"), re.escape(expect.encode("latin-1")), 3)
