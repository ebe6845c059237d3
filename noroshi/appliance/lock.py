"""The one process that may use a data folder."""

import contextlib
import fcntl
import os
import signal
from collections.abc import Iterator
from pathlib import Path

from noroshi.protocols.errors import BadInput

LOCK = "lock"
# What has its holder check the settings and start afresh.
RELOAD = signal.SIGUSR1


@contextlib.contextmanager
def sole_user(folder: Path) -> Iterator[None]:
    """Two processes on one data folder would each act on every alert."""
    # Read-only, so that a receiver still starts on a disk that has turned so.
    with os.fdopen(os.open(folder / LOCK, os.O_RDONLY | os.O_CREAT, 0o644)) as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise BadInput(f"a site is already running on {folder}") from None
        yield


def holder(folder: Path) -> int | None:
    """Its process ID, from the kernel, since a file that held it could be out of date."""
    if not (lock := folder / LOCK).exists():
        return None
    found = lock.stat()
    device = f"{os.major(found.st_dev):02x}:{os.minor(found.st_dev):02x}"
    for line in Path("/proc/locks").read_text().splitlines():
        _, kind, _, _, pid, place, *_ = line.split()
        on, _, inode = place.rpartition(":")
        if (kind, inode) == ("FLOCK", str(found.st_ino)) and (on == device or _has(pid, lock)):
            return int(pid)
    return None


def _has(pid: str, file: Path) -> bool:
    """For overlays and btrfs, which number a device in two ways."""
    with contextlib.suppress(OSError):
        return any(one.exists() and one.samefile(file) for one in Path(f"/proc/{pid}/fd").iterdir())
    return False
