"""A timer for a device that has none, in a process that outlives a crash or a hang of ours.

Each line that it is sent is `SECONDS HEX`: write these bytes to the device then. A later line
with the same bytes moves the time. Told to stop, it writes them all at once. It is run as a
script, and imports nothing of ours.
"""

import math
import os
import select
import signal
import subprocess
import sys
import threading
import time

CLEAR_S = 0.25


class Deadman:
    def __init__(self, fd: int) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-I", "-S", __file__, str(fd)],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            bufsize=0,
            pass_fds=[fd],
            start_new_session=True,
        )
        self._due: dict[bytes, float] = {}

    @classmethod
    def of_port(cls, port: str) -> "Deadman":
        """The port is opened anew, so that after a crash the timer does not hold our lock on it."""
        with os.fdopen(os.open(port, os.O_WRONLY | os.O_NOCTTY), "wb") as second:
            return cls(second.fileno())

    def arm(self, seconds: float, data: bytes) -> None:
        assert self._process.stdin
        self._due[data] = time.monotonic() + seconds if seconds >= 0 else math.inf
        self._process.stdin.write(f"{seconds} {data.hex()}\n".encode())

    def disarm(self, data: bytes) -> None:
        self.arm(-1, data)

    def stand_clear(self) -> None:
        """Wait if it is about to write, so that the two of us do not speak at once."""
        for at in sorted(self._due.values()):
            if -CLEAR_S < (ahead_s := at - time.monotonic()) < CLEAR_S:
                time.sleep(ahead_s + CLEAR_S)

    def is_overdue(self, data: bytes) -> bool:
        return self._due.get(data, math.inf) < time.monotonic() - CLEAR_S

    def close(self) -> None:
        """What is armed runs its time, as it would after a crash."""
        assert self._process.stdin
        self._process.stdin.close()
        threading.Thread(target=self._process.wait, name="deadman", daemon=True).start()


def _serve(fd: int) -> None:
    due: dict[bytes, float] = {}
    listening, held = [0], b""
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        while listening or due:
            wait_s = max(0, min(due.values()) - time.monotonic()) if due else None
            if select.select(listening, [], [], wait_s)[0]:
                piece = os.read(0, 4096)
                listening = [0] if piece else []
                *lines, held = (held + piece).split(b"\n")
                for seconds, text in map(bytes.split, lines):
                    due[data := bytes.fromhex(text.decode())] = time.monotonic() + float(seconds)
                    if float(seconds) < 0:
                        del due[data]
            for data in [data for data, at in due.items() if at <= time.monotonic()]:
                os.write(fd, data)
                del due[data]
    except KeyboardInterrupt:
        for data in due:
            os.write(fd, data)


if __name__ == "__main__":
    _serve(int(sys.argv[1]))
