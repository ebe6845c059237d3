"""A serial port on which each question has an answer."""

import re
import termios
import time

import serial

from noroshi.hardware import DeviceError

MAX_ANSWER_BYTES = 4096


class SerialLine:
    def __init__(self, port: str, baud: int = 9600) -> None:
        self.port = port
        self._serial = serial.Serial(port, baud, timeout=0.02, write_timeout=1, exclusive=True)

    def close(self) -> None:
        self._serial.close()

    def send(self, data: bytes) -> None:
        self._serial.write(data)

    def read(self) -> bytes:
        """What has come, after waiting a moment for the first byte."""
        data = self._serial.read(1)
        return data + self._serial.read(min(self._serial.in_waiting, MAX_ANSWER_BYTES))

    def ask(self, request: bytes, pattern: bytes, wait_s: float = 1) -> re.Match[bytes]:
        try:
            self._serial.reset_input_buffer()
        except termios.error as error:  # pyserial lets this one through, and it is no OSError
            raise DeviceError(f"the serial port is gone: {error}") from None
        self.send(request)
        answer, deadline = b"", time.monotonic() + wait_s
        while not (found := re.search(pattern, answer, re.DOTALL)):
            if time.monotonic() > deadline or len(answer) > MAX_ANSWER_BYTES:
                what = f"the answer {answer[:40]!r}" if answer else "no answer"
                raise DeviceError(f"{what} on {self.port}")
            answer += self.read()
        return found
