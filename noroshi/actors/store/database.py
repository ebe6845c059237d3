"""Opening the database, bringing it up to date, and running work in a transaction.

On SQLite and on PostgreSQL alike, transactions run one at a time across all processes. So work
may read, decide and write with no further locking, and sequence numbers commit in order.
"""

import contextlib
import importlib.util
import secrets
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, Concatenate, ParamSpec, TypeAlias, TypeVar

import sqlalchemy as sa

from noroshi.actors.runtime.bridge import Worker
from noroshi.actors.runtime.supervisor import Bell
from noroshi.actors.store.tables import facts
from noroshi.config.settings import Settings
from noroshi.protocols.errors import BadInput

Db: TypeAlias = sa.Connection
Row: TypeAlias = sa.Row[*tuple[Any, ...]]
P = ParamSpec("P")
R = TypeVar("R")

# The newest migration. Knowing it here saves importing Alembic at each start.
VERSION = "4"
MIGRATIONS = Path(__file__).with_name("migrations")
AUDITED = "audited"

_TURN_LOCK = 0x4E6F726F
_GET_FACT = sa.select(facts.c.value).where(facts.c.name == sa.bindparam("name"))


def location_of(settings: Settings) -> Path | str:
    """A data folder, or a PostgreSQL URL."""
    shared = settings.backend and settings.backend.database
    return shared.get_secret_value() if shared else settings.data_dir


@contextlib.contextmanager
def open_database(location: Path | str) -> Iterator[Db]:
    engine = _sqlite(location) if isinstance(location, Path) else _postgresql(location)
    with engine.connect() as db:
        with db.begin():
            _migrate(db)
        yield db


def _sqlite(folder: Path) -> sa.Engine:
    engine = sa.create_engine(
        sa.URL.create("sqlite", database=str(folder / "noroshi.db")),
        connect_args={"timeout": 20, "isolation_level": None},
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
        ):
            connection.execute(f"PRAGMA {pragma}")

    # The driver's own BEGIN leaves out DDL, so a failed migration would stay half applied.
    sa.event.listen(engine, "begin", lambda db: db.exec_driver_sql("BEGIN IMMEDIATE"))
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
    engine = sa.create_engine(
        parsed,
        connect_args={"connect_timeout": 5, "tcp_user_timeout": 10_000, "options": options},
        poolclass=sa.NullPool,
        hide_parameters=True,
    )
    take_turn = f"SELECT pg_advisory_xact_lock({_TURN_LOCK})"
    sa.event.listen(engine, "begin", lambda db: db.exec_driver_sql(take_turn))
    return engine


def _migrate(db: Db) -> None:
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


class Store:
    """The actor that owns the connection. Each piece of work is one transaction."""

    def __init__(self, location: Path | str) -> None:
        self._worker = Worker(
            "store", lambda: open_database(location), fatal=(sa.exc.DBAPIError,), stuck_after_s=60
        )
        self.part = self._worker.part
        # Rings when this process has added to the audit log.
        self.audited = Bell()

    async def run(
        self, work: Callable[Concatenate[Db, P], R], /, *args: P.args, **kwargs: P.kwargs
    ) -> R:
        def in_transaction(db: Db) -> tuple[R, bool]:
            try:
                with db.begin():
                    return work(db, *args, **kwargs), db.info.pop(AUDITED, False)
            except (sa.exc.DataError, UnicodeEncodeError, OverflowError):
                # A value from outside, such as a NUL in a name. The store itself is well.
                raise BadInput(
                    "a value holds a character or number that cannot be stored"
                ) from None

        result, audited = await self._worker.call(in_transaction)
        if audited:
            self.audited.ring()
        return result


def get_fact(db: Db, name: str, default: Any = None) -> Any:
    found = db.scalar(_GET_FACT, {"name": name})
    return default if found is None else found


def set_fact(db: Db, name: str, value: object) -> None:
    if not db.execute(facts.update().where(facts.c.name == name).values(value=value)).rowcount:
        db.execute(facts.insert().values(name=name, value=value))
