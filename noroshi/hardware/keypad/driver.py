"""The driver."""

import os
import select
import struct

from noroshi.hardware import DeviceError

EVENT = struct.Struct("llHHi")  # linux/input.h
KEY, DOWN = 1, 1


class Keypad:
    def __init__(self, path: str) -> None:
        self._fd, self._held = os.open(path, os.O_RDONLY | os.O_NONBLOCK | os.O_NOCTTY), b""

    def close(self) -> None:
        os.close(self._fd)

    def pressed(self, wait_s: float = 0.5) -> list[int]:
        """The codes of the keys that have gone down. Holding one down does not repeat it."""
        if select.select([self._fd], [], [], wait_s)[0]:
            if not (data := os.read(self._fd, 64 * EVENT.size)):
                raise DeviceError("the keypad is gone")
            self._held += data
        whole = len(self._held) - len(self._held) % EVENT.size
        events, self._held = EVENT.iter_unpack(self._held[:whole]), self._held[whole:]
        return [code for _, _, kind, code, value in events if (kind, value) == (KEY, DOWN)]
