"""A running site's store as one SQLite file, and the way back from such a file."""

import contextlib
import secrets
import sqlite3
from datetime import datetime
from pathlib import Path

import sqlalchemy as sa

from noroshi.actors.store import audit, tables
from noroshi.actors.store.database import (
    FILE,
    Db,
    get_fact,
    open_database,
    open_for_reading,
    set_fact,
)
from noroshi.protocols.errors import BadInput

ROWS_A_STEP = 200


def snapshot(location: Path | str, folder: Path) -> Path:
    """As it was at one moment. The site does not wait for it."""
    if isinstance(location, Path):
        with (
            contextlib.closing(sqlite3.connect(location / FILE, timeout=20)) as source,
            contextlib.closing(sqlite3.connect(folder / FILE)) as copy,
        ):
            source.backup(copy)
    else:
        with open_for_reading(location) as db, open_database(folder) as target, target.begin():
            _copy_rows(db.execution_options(isolation_level="REPEATABLE READ"), target)
    return folder / FILE


def _copy_rows(source: Db, target: Db) -> None:
    """Into a store that has only been made."""
    target.execute(tables.facts.delete())
    target.execute(tables.audit_anchor.delete())
    for table in tables.metadata.sorted_tables:
        rows = source.execute(table.select().execution_options(yield_per=ROWS_A_STEP))
        for some in rows.mappings().partitions():
            target.execute(table.insert(), [dict(row) for row in some])


def ready_for_use(folder: Path, now: datetime, *, is_backend: bool) -> None:
    """Check a snapshot, and make up for what the site has done since it was taken."""
    with open_database(folder) as db, db.begin():
        if (said := db.exec_driver_sql("PRAGMA quick_check(1)").scalar()) != "ok":
            raise BadInput(f"the store in the backup is damaged: {said}")
        db.execute(tables.spare_ids.delete())  # some have been used
        set_fact(db, "restored", now.timestamp())
        if not is_backend:  # so that its backend sends all that is in force again
            set_fact(db, "store_id", secrets.token_hex(8))
        audit.append(db, now, "site", "restored")


def fill_postgresql(folder: Path, url: str) -> None:
    with open_database(folder) as source, open_database(url) as db, db.begin():
        if audit.last_seq(db) or get_fact(db, "notice:trust"):
            raise BadInput("the database is in use; give --database an empty one")
        db.exec_driver_sql("SET LOCAL idle_in_transaction_session_timeout = 0")
        _copy_rows(source, db)
        for table in tables.metadata.sorted_tables:
            if (column := table.autoincrement_column) is not None:
                sequence = sa.func.pg_get_serial_sequence(table.name, column.name)
                db.execute(sa.select(sa.func.setval(sequence, sa.func.max(column))))
