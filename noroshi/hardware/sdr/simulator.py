"""An rtl_tcp server on loopback, which sends in real time."""

import contextlib
import select
import socket
import threading
import time
from collections.abc import Callable

from noroshi.hardware.sdr import rtl_tcp
from noroshi.protocols.isdbt.parameters import DONGLE_RATE

_PIECE_BYTES = 2**15


class SimulatedDongle:
    """`air` gives the next stretch of 8-bit I and Q at a frequency."""

    def __init__(self, air: Callable[[int], bytes], port: int = 0) -> None:
        self.settings: dict[int, int] = {}
        self._air, self._closed = air, threading.Event()
        self._listener = socket.create_server(("127.0.0.1", port))
        self._listener.settimeout(0.1)
        self.address: tuple[str, int] = self._listener.getsockname()
        self._thread = threading.Thread(target=self._serve, name="simulator", daemon=True)
        self._thread.start()

    def close(self) -> None:
        """Unplug the dongle."""
        self._closed.set()
        self._thread.join()
        self._listener.close()

    def _serve(self) -> None:
        while not self._closed.is_set():
            with contextlib.suppress(OSError), self._listener.accept()[0] as line:
                line.settimeout(2)
                line.sendall(rtl_tcp.GREETING.pack(rtl_tcp.MAGIC, 5, 29))
                self._stream(line)

    def _stream(self, line: socket.socket) -> None:
        due_s, asked, samples = time.monotonic(), b"", b""
        while not self._closed.is_set():
            if select.select([line], [], [], max(0, due_s - time.monotonic()))[0]:
                if not (more := line.recv(rtl_tcp.COMMAND.size - len(asked))):
                    return
                if len(asked := asked + more) == rtl_tcp.COMMAND.size:
                    command, self.settings[command] = rtl_tcp.COMMAND.unpack(asked)
                    asked = samples = b""
                continue
            samples = samples or self._air(self.settings.get(rtl_tcp.FREQUENCY, 0))
            piece, samples = samples[:_PIECE_BYTES], samples[_PIECE_BYTES:]
            line.sendall(piece)
            due_s = max(due_s, time.monotonic() - 1) + len(piece) / 2 / DONGLE_RATE
