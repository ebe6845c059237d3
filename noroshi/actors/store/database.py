"""Opening the database, bringing it up to date, and running work in a transaction."""

import contextlib
import secrets
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, Concatenate, ParamSpec, TypeAlias, TypeVar

import sqlalchemy as sa

from noroshi.actors.runtime.bridge import Worker
from noroshi.actors.store.tables import facts
from noroshi.protocols.errors import BadInput

Db: TypeAlias = sa.Connection
Row: TypeAlias = sa.Row[*tuple[Any, ...]]
P = ParamSpec("P")
R = TypeVar("R")

# The newest migration. Knowing it here saves importing Alembic at each start.
VERSION = "1"
MIGRATIONS = Path(__file__).with_name("migrations")


@contextlib.contextmanager
def open_database(folder: Path) -> Iterator[Db]:
    engine = sa.create_engine(
        sa.URL.create("sqlite", database=str(folder / "noroshi.db")),
        connect_args={"timeout": 20, "isolation_level": None},
        poolclass=sa.NullPool,
        hide_parameters=True,
    )

    @sa.event.listens_for(engine, "connect")
    def make_durable(connection: Any, _record: object) -> None:
        for pragma in ("journal_mode=WAL", "synchronous=FULL", "foreign_keys=ON"):
            connection.execute(f"PRAGMA {pragma}")

    # The driver's own BEGIN leaves out DDL, so a failed migration would stay half applied.
    sa.event.listen(engine, "begin", lambda db: db.exec_driver_sql("BEGIN IMMEDIATE"))
    with engine.connect() as db:
        with db.begin():
            _migrate(db)
        yield db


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
    from alembic import command, config

    alembic = config.Config(attributes={"connection": db})
    alembic.set_main_option("script_location", str(MIGRATIONS).replace("%", "%%"))
    command.upgrade(alembic, "head")
    if found is None:
        set_fact(db, "store_id", secrets.token_hex(8))


class Store:
    """The actor that owns the connection. Each piece of work is one transaction."""

    def __init__(self, folder: Path) -> None:
        self._worker = Worker(
            "store", lambda: open_database(folder), fatal=(sa.exc.DBAPIError,), stuck_after_s=60
        )
        self.part = self._worker.part

    async def run(
        self, work: Callable[Concatenate[Db, P], R], /, *args: P.args, **kwargs: P.kwargs
    ) -> R:
        def in_transaction(db: Db) -> R:
            with db.begin():
                return work(db, *args, **kwargs)

        return await self._worker.call(in_transaction)


def get_fact(db: Db, name: str, default: Any = None) -> Any:
    found = db.scalar(sa.select(facts.c.value).where(facts.c.name == name))
    return default if found is None else found


def set_fact(db: Db, name: str, value: object) -> None:
    if not db.execute(facts.update().where(facts.c.name == name).values(value=value)).rowcount:
        db.execute(facts.insert().values(name=name, value=value))
