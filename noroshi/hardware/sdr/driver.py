"""The driver. A thread of its own reads all the time, so a slow reader loses no samples."""

import contextlib
import socket
import subprocess
import sys
import threading
from collections import deque

from noroshi.hardware.sdr import rtl_tcp
from noroshi.protocols.isdbt.parameters import DONGLE_RATE

CHUNK_BYTES = 2**16
MAX_CHUNKS = 64  # two seconds
PATIENCE_S = 5
# What is still on its way when the frequency changes is from the old one.
STALE_CHUNKS = 2


def _connect(server: tuple[str, int]) -> socket.socket:
    try:
        return socket.create_connection(server, PATIENCE_S)
    except OSError as error:
        cause = error.strerror or error
        raise OSError(f"no rtl_tcp server answers at {server[0]}:{server[1]}: {cause}") from None


class Dongle:
    """With no `server`, the dongle on USB that has this `serial`, or else the first."""

    def __init__(
        self,
        server: tuple[str, int] | None = None,
        serial: str = "",
        gain_db: float | None = None,
        ppm: int = 0,
    ) -> None:
        self.overruns = 0
        self._child: subprocess.Popen[bytes] | None = None
        self._line = _connect(server) if server else self._spawn(serial)
        self._chunks: deque[bytes] = deque(maxlen=MAX_CHUNKS)
        self._changed, self._trouble = threading.Condition(), ""
        self._hz = self._stale = 0
        self._thread = threading.Thread(target=self._listen, name="dongle", daemon=True)
        self._thread.start()
        self._send(rtl_tcp.SAMPLE_RATE, DONGLE_RATE)
        self._send(rtl_tcp.PPM, ppm)
        self._send(rtl_tcp.MANUAL_GAIN, gain_db is not None)
        if gain_db is not None:
            self._send(rtl_tcp.GAIN, round(10 * gain_db))

    def _spawn(self, serial: str) -> socket.socket:
        ours, theirs = socket.socketpair()
        command = [sys.executable, "-P", "-m", "noroshi.hardware.sdr.usb", serial]
        with theirs:
            self._child = subprocess.Popen(
                command, stdin=theirs.fileno(), stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
            )
        ours.settimeout(3 * PATIENCE_S)
        return ours

    def close(self) -> None:
        with contextlib.suppress(OSError):
            self._line.shutdown(socket.SHUT_RDWR)
        self._thread.join()
        self._line.close()

    def read(self, hz: int) -> bytes:
        """What has come on that frequency since the last call, or else the next to come."""
        if hz != self._hz:
            self._send(rtl_tcp.FREQUENCY, hz)
        with self._changed:
            if hz != self._hz:
                self._chunks.clear()
                self._hz, self._stale = hz, STALE_CHUNKS
            self._changed.wait_for(lambda: self._chunks or self._trouble)
            if not self._chunks:
                raise OSError(self._trouble)
            data = b"".join(self._chunks)
            self._chunks.clear()
        return data

    def _send(self, command: int, value: int) -> None:
        with contextlib.suppress(OSError):  # the reading thread finds the cause
            self._line.sendall(rtl_tcp.COMMAND.pack(command, value))

    def _listen(self) -> None:
        trouble = "the dongle's samples have ended"
        try:
            with self._line.makefile("rb") as line:
                if line.read(rtl_tcp.GREETING.size)[:4] not in (rtl_tcp.MAGIC, b""):
                    raise OSError("it is not an rtl_tcp server")
                while len(chunk := line.read(CHUNK_BYTES)) == CHUNK_BYTES:
                    self._keep(chunk)
        except OSError as error:
            trouble = f"the dongle gives no samples: {error}"
        if self._child:
            with contextlib.suppress(subprocess.TimeoutExpired):
                self._child.wait(1)  # for its last words
            self._child.kill()
            with contextlib.suppress(subprocess.TimeoutExpired):
                said = self._child.communicate(timeout=PATIENCE_S)[0]
                trouble = said.decode(errors="replace").strip() or trouble
        with self._changed:
            self._trouble = trouble
            self._changed.notify()

    def _keep(self, chunk: bytes) -> None:
        with self._changed:
            if self._stale:
                self._stale -= 1
                return
            self.overruns += len(self._chunks) == MAX_CHUNKS
            self._chunks.append(chunk)
            self._changed.notify()
