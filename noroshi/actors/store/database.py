"""Opening the database, bringing it up to date, and running work in a transaction.

On SQLite and on PostgreSQL alike, transactions run one at a time across all processes. So work
may read, decide and write with no further locking, and sequence numbers commit in order.
"""

import contextlib
import importlib.util
import json
import secrets
import sqlite3
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeAlias

import sqlalchemy as sa

from noroshi.actors.store.room import ROOM_BYTES
from noroshi.actors.store.tables import facts
from noroshi.config.settings import Settings
from noroshi.protocols.errors import BadInput

Db: TypeAlias = sa.Connection
Row: TypeAlias = sa.Row[*tuple[Any, ...]]

# The newest migration. Knowing it here saves importing Alembic at each start.
VERSION = "4"
MIGRATIONS = Path(__file__).with_name("migrations")
AUDITED = "audited"
FILE = "noroshi.db"

_TURN_LOCK = 0x4E6F726F
_GET_FACT = sa.select(facts.c.value).where(facts.c.name == sa.bindparam("name"))


def location_of(settings: Settings) -> Path | str:
    """A data folder, or a PostgreSQL URL."""
    shared = settings.backend and settings.backend.database
    return shared.get_secret_value() if shared else settings.data_dir


@contextlib.contextmanager
def open_database(location: Path | str) -> Iterator[Db]:
    engine = sqlite_engine(location / FILE) if isinstance(location, Path) else _postgresql(location)
    with engine.connect() as db:
        with db.begin():
            migrate(db)
        yield db


@contextlib.contextmanager
def open_for_reading(location: Path | str) -> Iterator[Db]:
    """It takes no turn, so it holds nobody up, and two of its statements may see two states."""
    is_file = isinstance(location, Path)
    engine = sqlite_engine(Path(location, FILE)) if is_file else _postgresql(str(location))
    with engine.connect().execution_options(reading=True) as db:
        yield db


def _take_turn(statement: str) -> Callable[[Db], object]:
    return lambda db: db.get_execution_options().get("reading") or db.exec_driver_sql(statement)


def _stored_json(text: str) -> Any:
    try:
        return json.loads(text)
    except ValueError:
        cause = sqlite3.DatabaseError("Could not decode a stored value")
        raise sa.exc.DatabaseError(None, None, cause) from None


def sqlite_engine(file: Path | str) -> sa.Engine:
    engine = sa.create_engine(
        sa.URL.create("sqlite", database=str(file)),
        connect_args={"timeout": 20, "isolation_level": None},
        json_deserializer=_stored_json,
        poolclass=sa.NullPool,
        hide_parameters=True,
    )

    @sa.event.listens_for(engine, "connect")
    def make_durable(connection: Any, _record: object) -> None:
        for pragma in (
            "journal_mode=WAL",
            "synchronous=FULL",
            "foreign_keys=ON",
            "secure_delete=ON",
            f"wal_autocheckpoint={ROOM_BYTES // 4096 // 2}",
        ):
            connection.execute(f"PRAGMA {pragma}")

    # The driver's own BEGIN leaves out DDL, so a failed migration would stay half applied.
    sa.event.listen(engine, "begin", _take_turn("BEGIN IMMEDIATE"))
    return engine


def _postgresql(url: str) -> sa.Engine:
    if not importlib.util.find_spec("psycopg"):
        raise BadInput("backend.database needs the postgres extra: pip install '.[postgres]'")
    try:
        parsed = sa.make_url(url).set(drivername="postgresql+psycopg")
    except (sa.exc.ArgumentError, ValueError):
        raise BadInput("backend.database is not a PostgreSQL URL") from None
    # A process that freezes in its turn must not hold up the others.
    options = "-c idle_in_transaction_session_timeout=3000"
    options += r" -c default_transaction_isolation=read\ committed"
    options += " -c synchronous_commit=on"  # whatever the server's own setting is
    engine = sa.create_engine(
        parsed,
        connect_args={"connect_timeout": 5, "tcp_user_timeout": 10_000, "options": options},
        poolclass=sa.NullPool,
        hide_parameters=True,
    )
    sa.event.listen(engine, "begin", _take_turn(f"SELECT pg_advisory_xact_lock({_TURN_LOCK})"))
    return engine


def migrate(db: Db) -> None:
    found = None
    if sa.inspect(db).has_table("alembic_version"):
        found = db.scalar(sa.text("SELECT version_num FROM alembic_version"))
    if found == VERSION:
        return
    if found and not (found.isdecimal() and int(found) < int(VERSION)):
        raise BadInput(
            f"the store is of version {found}, made by a newer Noroshi; upgrade this one"
        )
    if db.dialect.name == "postgresql":
        db.exec_driver_sql("SET LOCAL idle_in_transaction_session_timeout = 0")
    from alembic import command, config

    alembic = config.Config(attributes={"connection": db})
    alembic.set_main_option("script_location", str(MIGRATIONS).replace("%", "%%"))
    command.upgrade(alembic, "head")
    if found is None:
        set_fact(db, "store_id", secrets.token_hex(8))


def get_fact(db: Db, name: str, default: Any = None) -> Any:
    found = db.scalar(_GET_FACT, {"name": name})
    return default if found is None else found


def set_fact(db: Db, name: str, value: object) -> None:
    if not db.execute(facts.update().where(facts.c.name == name).values(value=value)).rowcount:
        db.execute(facts.insert().values(name=name, value=value))
