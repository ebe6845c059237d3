"""Room that a SQLite store keeps in hand, for a disk that something else fills.

Unused pages in the file and in its log are the room. SQLite deletes the log at its last close,
so a spare file holds the log's place across a restart.
"""

import contextlib
import os
import shutil
from pathlib import Path

import sqlalchemy as sa

ROOM_BYTES = 4 * 2**20
SPARE = "noroshi.db.spare"

_SPARE_BYTES = ROOM_BYTES + 2**20


def keep_room(db: sa.Connection) -> None:
    """It also overwrites what the log still holds of erased records."""
    with contextlib.suppress(sa.exc.OperationalError):
        with db.begin():
            db.exec_driver_sql(f"CREATE TABLE IF NOT EXISTS room AS SELECT zeroblob({ROOM_BYTES})")
        with db.begin():
            db.exec_driver_sql("DROP TABLE room")


def keep_spare(folder: Path) -> None:
    with contextlib.suppress(OSError):
        if shutil.disk_usage(folder).free > 3 * ROOM_BYTES:
            with (folder / SPARE).open("ab") as file:
                if file.tell() < _SPARE_BYTES:
                    os.posix_fallocate(file.fileno(), 0, _SPARE_BYTES)


def spend_spare(folder: Path) -> bool:
    """Whether the disk was short of room, and has been given some."""
    with contextlib.suppress(OSError):
        if shutil.disk_usage(folder).free < ROOM_BYTES:
            (folder / SPARE).unlink()
            return True
    return False
