"""The far end of a serial line, for simulators."""

import os
import select
import threading
import tty
from collections.abc import Callable


class PtyDevice:
    """Gives `answer` whatever is written to `port`, on its own thread, and sends the result."""

    def __init__(self, answer: Callable[[bytes], bytes]) -> None:
        self._answer = answer
        self._master, self._slave = os.openpty()
        tty.setraw(self._slave)
        self.port = os.ttyname(self._slave)
        self._stop_read, self._stop_write = os.pipe()
        self._thread = threading.Thread(target=self._serve, name="simulator", daemon=True)
        self._thread.start()

    def send(self, data: bytes) -> None:
        """Speak without being asked."""
        while data:
            data = data[os.write(self._master, data) :]

    def close(self) -> None:
        """Unplug the device."""
        if self._thread.is_alive():
            os.close(self._stop_write)
            self._thread.join()
            for descriptor in (self._master, self._slave, self._stop_read):
                os.close(descriptor)

    def _serve(self) -> None:
        while self._stop_read not in select.select([self._master, self._stop_read], [], [])[0]:
            self.send(self._answer(os.read(self._master, 4096)))
