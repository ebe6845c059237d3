"""The driver. Every command is read back, because a board can echo one without switching."""

import struct
import termios
import time

import serial

from noroshi.hardware import DeviceError
from noroshi.hardware.deadman import CLEAR_S, Deadman
from noroshi.hardware.relay_board import frames

_ANSWER_S = 0.5


class RelayBoard:
    """Relays count from 1, as printed on the board."""

    def __init__(self, port: str, baud: int = 9600, unit: int = 1) -> None:
        self._unit = unit
        self._gap_s = max(0.002, 3.5 * 11 / baud)  # the silence that separates frames
        self._serial = serial.Serial(
            port, baud, timeout=_ANSWER_S, write_timeout=_ANSWER_S, exclusive=True
        )

    def close(self) -> None:
        self._serial.close()

    def relays_on(self) -> list[int]:
        return self._bits(frames.READ_COILS)

    def inputs_on(self) -> list[int]:
        return self._bits(frames.READ_INPUTS)

    def _bits(self, function: int) -> list[int]:
        answer = self._ask(function, 0, frames.RELAYS, answer_bytes=6)
        return [bit + 1 for bit in range(frames.RELAYS) if answer[3] >> bit & 1]

    def pulse(self, relay: int, seconds: float) -> None:
        """The board ends the pulse by itself, whatever becomes of this process."""
        tenths = min(max(1, round(seconds * 10)), frames.MAX_PULSE_TENTHS)
        self._write(frames.PULSE_BASE + relay - 1, tenths)
        self._confirm(relay, on=True)

    def hold(self, relay: int) -> None:
        self._write(relay - 1, frames.ON)
        self._confirm(relay, on=True)

    def limit(self, relay: int, seconds: float) -> None:
        """Nothing to do: no pulse can have outlived its time."""

    def release(self, relay: int) -> None:
        self._write(relay - 1, frames.OFF)
        self._confirm(relay, on=False)

    def _write(self, address: int, value: int) -> None:
        answer = self._ask(frames.WRITE_COIL, address, value, answer_bytes=8)
        if struct.unpack_from(">HH", answer, 2) != (address, value):
            raise DeviceError("the relay board echoed another command")

    def _confirm(self, relay: int, *, on: bool) -> None:
        if (relay in self.relays_on()) != on:
            raise DeviceError(f"relay {relay} did not switch; check that it is in normal mode")

    def _ask(self, function: int, address: int, value: int, *, answer_bytes: int) -> bytes:
        time.sleep(self._gap_s)
        try:
            self._serial.reset_input_buffer()
        except termios.error as error:  # pyserial lets this one through, and it is no OSError
            raise DeviceError(f"the serial port is gone: {error}") from None
        request = struct.pack(">BBHH", self._unit, function, address, value)
        self._serial.write(frames.with_crc(request))
        answer = self._serial.read(5)
        if not answer:
            raise DeviceError(f"no answer from Modbus unit {self._unit} on {self._serial.port}")
        if answer[:2] == bytes([self._unit, function | frames.REFUSED]) and frames.crc_holds(
            answer
        ):
            raise DeviceError(f"the relay board refused the command with code {answer[2]}")
        answer += self._serial.read(answer_bytes - 5)
        if len(answer) < answer_bytes or answer[:2] != request[:2] or not frames.crc_holds(answer):
            raise DeviceError(f"a garbled answer from the relay board: {answer.hex(' ')}")
        return answer


class PlainRelayBoard(RelayBoard):
    """Any other Modbus board. It has no timer, so a `Deadman` ends each pulse."""

    def __init__(self, port: str, baud: int = 9600, unit: int = 1) -> None:
        super().__init__(port, baud, unit)
        self._deadman = Deadman.of_port(port)

    def close(self) -> None:
        self._deadman.close()
        super().close()

    def relays_on(self) -> list[int]:
        lit = super().relays_on()
        for relay in lit:
            if self._deadman.is_overdue(self._off(relay)):  # its frame was lost on the line
                self._write(relay - 1, frames.OFF)
        return lit

    def limit(self, relay: int, seconds: float) -> None:
        self._deadman.arm(seconds, self._off(relay))

    def pulse(self, relay: int, seconds: float) -> None:
        self._deadman.stand_clear()
        self.limit(relay, max(seconds, 2 * CLEAR_S))
        super().hold(relay)

    def hold(self, relay: int) -> None:
        self._deadman.disarm(self._off(relay))
        super().hold(relay)

    def _off(self, relay: int) -> bytes:
        request = struct.pack(">BBHH", self._unit, frames.WRITE_COIL, relay - 1, frames.OFF)
        return frames.with_crc(request)

    def _ask(self, function: int, address: int, value: int, *, answer_bytes: int) -> bytes:
        self._deadman.stand_clear()
        return super()._ask(function, address, value, answer_bytes=answer_bytes)
