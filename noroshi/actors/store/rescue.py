"""What a receiver does when its store fails: it goes on in memory, with all that can be read.

A missed alert is worse than a forgotten one. No other role does this, since it would then
acknowledge what a power cut could lose.
"""

import contextlib
import json
import os
import shutil
import sqlite3
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path

import sqlalchemy as sa

from noroshi.actors.runtime.files import flush
from noroshi.actors.store import audit, tables
from noroshi.actors.store.database import FILE, get_fact, migrate, set_fact, sqlite_engine
from noroshi.protocols.edxl.message import Kind
from noroshi.protocols.edxl.names import DOCUMENT_REVOCATION

DAMAGED = f"{FILE}.damaged"

_DISK_FAILURES = (
    sqlite3.SQLITE_FULL,
    sqlite3.SQLITE_IOERR,
    sqlite3.SQLITE_READONLY,
    sqlite3.SQLITE_CANTOPEN,
)
_DAMAGE = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)
# The facts that count in the audit log's numbers.
_LOG_CURSORS = ("reported", "answered through")


def _code(error: sa.exc.DBAPIError) -> int:
    """Python itself gives no code to a value that cannot be decoded."""
    undecoded = "Could not decode" in str(error.orig)
    return getattr(error.orig, "sqlite_errorcode", sqlite3.SQLITE_CORRUPT * undecoded) & 0xFF


def can_help(error: sa.exc.DBAPIError) -> bool:
    return _code(error) in (*_DISK_FAILURES, *_DAMAGE)


class Refuge:
    def __init__(self, folder: Path, error: sa.exc.DBAPIError) -> None:
        self.cause, self._file = str(error.orig)[:100], folder / FILE
        self.db = sqlite_engine(":memory:").connect()
        self._whole = _code(error) in _DISK_FAILURES and self._copy_pages()
        with self.db.begin():
            migrate(self.db)
            if not self._whole:
                self._salvage()

    @property
    def _memory(self) -> sqlite3.Connection:
        raw = self.db.connection.driver_connection
        assert isinstance(raw, sqlite3.Connection)
        return raw

    def _open(self, options: str) -> contextlib.closing[sqlite3.Connection]:
        address = f"{self._file.absolute().as_uri()}?{options}"
        return contextlib.closing(sqlite3.connect(address, uri=True))

    def _copy_pages(self) -> bool:
        log = Path(f"{self._file}-wal")
        # `immutable` needs nothing of the disk but to read, and passes over the write-ahead log.
        has_log = log.exists() and log.stat().st_size > 0
        with (
            contextlib.suppress(sqlite3.Error),
            self._open("mode=ro" if has_log else "immutable=1") as source,
        ):
            if source.execute("PRAGMA quick_check").fetchone() == ("ok",):
                source.backup(self._memory)
                return True
        return False

    def _salvage(self) -> None:
        db, new_id = self.db, get_fact(self.db, "store_id")
        for options in ("mode=ro", "immutable=1"):
            with contextlib.suppress(sqlite3.Error), self._open(options) as source:
                source.execute("SELECT * FROM sqlite_master")
                for table in tables.metadata.sorted_tables:
                    self._copy_rows(source, table)
                break
        set_fact(db, "store_id", new_id)
        for name in _LOG_CURSORS:
            set_fact(db, name, min(get_fact(db, name, 0), audit.last_seq(db)))
        # What has lost its cues is forgotten, so that the carousel brings it again.
        held = tables.messages.c
        in_force = held.ended.is_(None), held.needed_until > datetime.now(UTC)
        idle = (held.seq.not_in(sa.select(one.c.seq)) for one in (tables.cues, tables.files))
        no_ending = held.kind != Kind.CANCEL, held.category != DOCUMENT_REVOCATION
        db.execute(tables.messages.delete().where(*in_force, *idle, *no_ending))

    def _copy_rows(self, source: sqlite3.Connection, table: sa.Table) -> None:
        for row in _readable(source, table.name):
            with contextlib.suppress(sqlite3.Error, ValueError, TypeError):
                kept = {column.name: row[column.name] for column in table.c if column.name in row}
                for name, value in kept.items():
                    if value is not None and isinstance(table.c[name].type, sa.JSON):
                        json.loads(str(value))
                if table is tables.audit_anchor:
                    self._memory.execute("UPDATE audit_anchor SET seq = :seq, hash = :hash", kept)
                    continue
                names, marks = '", "'.join(kept), ", ".join("?" * len(kept))
                self._memory.execute(
                    f'INSERT OR IGNORE INTO {table.name} ("{names}") VALUES ({marks})',
                    [*kept.values()],
                )

    def write_back(self) -> bool:
        """Whether it is on the disk again. A file that could not all be read is set aside."""
        file, draft = self._file, Path(f"{self._file}.new")
        pages, size = (
            self._memory.execute(f"PRAGMA {one}").fetchone()[0]
            for one in ("page_count", "page_size")
        )
        try:
            if shutil.disk_usage(file.parent).free < 2 * pages * size:
                return False
            draft.unlink(missing_ok=True)
            self._memory.execute("VACUUM INTO ?", [str(draft)])
            flush(draft)
            aside = file.with_name(DAMAGED)
            if not self._whole and file.exists():
                aside.unlink(missing_ok=True)
                os.link(file, aside)
                with contextlib.suppress(FileNotFoundError):
                    Path(f"{file}-wal").replace(f"{aside}-wal")
            for ending in ("-wal", "-shm"):
                Path(f"{file}{ending}").unlink(missing_ok=True)
            draft.replace(file)
            flush(file.parent)
        except (OSError, sqlite3.Error):
            with contextlib.suppress(OSError):
                draft.unlink()
            return False
        return True


def _readable(source: sqlite3.Connection, table: str) -> Iterator[dict[str, object]]:
    """From each end, as far as the damage."""
    for order in ("ASC", "DESC"):
        with contextlib.suppress(sqlite3.Error):
            cursor = source.execute(f"SELECT * FROM {table} ORDER BY rowid {order}")
            names = [column[0] for column in cursor.description]
            yield from (dict(zip(names, row, strict=True)) for row in cursor)
            return
