"""The drivers. Neither board has a timer, so a `Deadman` ends each pulse."""

import time
from collections.abc import Collection

from noroshi.hardware import DeviceError
from noroshi.hardware.deadman import CLEAR_S, Deadman
from noroshi.hardware.serial_line import SerialLine


class _UsbRelays:
    """Relays count from 1."""

    def __init__(self, port: str, baud: int) -> None:
        self._line = SerialLine(port, baud)
        self._deadman = Deadman.of_port(port)

    def close(self) -> None:
        self._deadman.close()
        self._line.close()

    def limit(self, relay: int, seconds: float) -> None:
        """Have the relay off after this long, whatever becomes of this process."""
        self._deadman.arm(seconds, self._command(relay, on=False))

    def pulse(self, relay: int, seconds: float) -> None:
        self._deadman.stand_clear()
        self.limit(relay, max(seconds, 2 * CLEAR_S))
        self._switch(relay, on=True)

    def hold(self, relay: int) -> None:
        self._deadman.disarm(self._command(relay, on=False))
        self._switch(relay, on=True)

    def release(self, relay: int) -> None:
        self._switch(relay, on=False)

    def _command(self, relay: int, *, on: bool) -> bytes:
        raise NotImplementedError

    def _switch(self, relay: int, *, on: bool) -> None:
        raise NotImplementedError


class Lcus(_UsbRelays):
    """It answers nothing, so nothing can be read back."""

    def relays_on(self) -> None:
        self._line.read()  # which at least fails if the port is gone

    def inputs_on(self) -> list[int]:
        return []

    def _command(self, relay: int, *, on: bool) -> bytes:
        return bytes([0xA0, relay, on, 0xA0 + relay + on])

    def _switch(self, relay: int, *, on: bool) -> None:
        self._deadman.stand_clear()
        self._line.send(self._command(relay, on=on))
        time.sleep(0.02)  # it finds the end of a command by the silence


class Numato(_UsbRelays):
    """Boards have from one relay up, so only those that are wired are read."""

    def __init__(
        self, port: str, baud: int, relays: Collection[int], inputs: Collection[int] = ()
    ) -> None:
        super().__init__(port, baud)
        self._relays, self._inputs = sorted(relays), sorted(inputs)

    def relays_on(self) -> list[int]:
        lit = [one for one in self._relays if self._read("relay", one)]
        for relay in lit:
            if self._deadman.is_overdue(self._command(relay, on=False)):
                self.release(relay)
        return lit

    def inputs_on(self) -> list[int]:
        return [one for one in self._inputs if self._read("gpio", one)]

    def _read(self, kind: str, number: int) -> bool:
        self._deadman.stand_clear()
        command = f"{kind} read {number - 1}".encode()
        return self._line.ask(command + b"\r", command + rb"\s+(on|off|[01])\s")[1] in (b"on", b"1")

    def _command(self, relay: int, *, on: bool) -> bytes:
        return f"relay {'on' if on else 'off'} {relay - 1}\r".encode()

    def _switch(self, relay: int, *, on: bool) -> None:
        self._deadman.stand_clear()
        self._line.ask(self._command(relay, on=on), b">")
        if self._read("relay", relay) != on:
            raise DeviceError(f"relay {relay} did not switch")
