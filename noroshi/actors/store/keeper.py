"""The actor that owns a site's connection. Each piece of work is one transaction."""

import contextlib
import shutil
from collections.abc import Callable
from pathlib import Path
from typing import Concatenate, ParamSpec, TypeVar

import sqlalchemy as sa
import trio

from noroshi.actors.runtime.bridge import Worker
from noroshi.actors.runtime.health import Health
from noroshi.actors.runtime.supervisor import Bell, Part, Ready, Unavailable
from noroshi.actors.store import rescue
from noroshi.actors.store.database import (
    AUDITED,
    Db,
    location_of,
    open_database,
    open_for_reading,
)
from noroshi.actors.store.room import keep_room, keep_spare, spend_spare
from noroshi.config.settings import Settings
from noroshi.protocols.errors import BadInput

P = ParamSpec("P")
R = TypeVar("R")

CARE_S = 5
ROOM_EVERY_S = 86_400
LOW_DISK_BYTES = 50 * 2**20


def only_receives(settings: Settings) -> bool:
    return set(settings.roles) <= {"receiver", "shelter"}


def _transact(db: Db, work: Callable[[Db], R]) -> R:
    try:
        with db.begin():
            return work(db)
    except (sa.exc.DataError, UnicodeEncodeError, OverflowError):
        # A value from outside, such as a NUL in a name. The store itself is well.
        raise BadInput("a value holds a character or number that cannot be stored") from None


class _Connection:
    db: Db

    def __init__(self, settings: Settings) -> None:
        self._settings, self._stack = settings, contextlib.ExitStack()
        self.refuge: rescue.Refuge | None = None
        self._open()

    def close(self) -> None:
        if self.refuge:
            self.refuge.write_back()
        self._stack.close()

    def _open(self) -> None:
        try:
            self.db = self._stack.enter_context(open_database(location_of(self._settings)))
        except sa.exc.DBAPIError as error:
            self._flee(error)

    def _flee(self, error: sa.exc.DBAPIError) -> None:
        if self.refuge or not rescue.can_help(error):
            raise error
        if spend_spare(self._settings.data_dir):
            self._stack.close()
            self._open()
            if not self.refuge:
                keep_room(self.db)
            return
        if not only_receives(self._settings):
            raise error
        self.refuge = rescue.Refuge(self._settings.data_dir, error)
        self._stack.close()
        self.db = self._stack.enter_context(self.refuge.db)

    def transact(self, work: Callable[[Db], R]) -> tuple[R, bool]:
        """Its result, and whether it added to the audit log."""
        while True:
            try:
                return _transact(self.db, work), self.db.info.pop(AUDITED, False)
            except sa.exc.DBAPIError as error:
                self._flee(error)

    def care(self, *, room: bool) -> dict[str, str | None]:
        """Gives its faults."""
        folder = self._settings.data_dir
        if self.refuge and self.refuge.write_back():
            self.refuge, room = None, True
            self._stack.close()
            self._open()
        if not self.refuge and isinstance(location_of(self._settings), Path):
            keep_spare(folder)
            try:
                if room:
                    keep_room(self.db)
            except sa.exc.DBAPIError as error:
                self._flee(error)
        free, damaged = shutil.disk_usage(folder).free, folder / rescue.DAMAGED
        said = f"it was damaged, and what could be read is in use; delete {damaged}* when seen to"
        return {
            "store": f"{self.refuge.cause}; alerts are still presented, but kept only in memory"
            if self.refuge
            else said
            if damaged.exists()
            else None,
            "disk": f"{free // 2**20} MB is free" if free < LOW_DISK_BYTES else None,
        }


class Store:
    def __init__(self, settings: Settings, health: Health) -> None:
        self._worker = Worker(
            "store",
            lambda: contextlib.closing(_Connection(settings)),
            fatal=(sa.exc.DBAPIError,),
            stuck_after_s=60,
        )
        self.parts = [self._worker.part, Part("store care", self._care, essential=False)]
        self._reader = None
        if not only_receives(settings):
            self._reader = Worker(
                "store reader",
                lambda: open_for_reading(location_of(settings)),
                fatal=(sa.exc.DBAPIError,),
                stuck_after_s=120,
                essential=False,
            )
            self.parts.append(self._reader.part)
        # Rings when this process has added to the audit log.
        self.audited = Bell()
        self.in_memory = False
        self.rescues = 0  # each may have forgotten something
        self._health, self._fled = health, Bell()

    async def run(
        self, work: Callable[Concatenate[Db, P], R], /, *args: P.args, **kwargs: P.kwargs
    ) -> R:
        def transact(connection: _Connection) -> tuple[R, bool, bool]:
            done = connection.transact(lambda db: work(db, *args, **kwargs))
            return *done, bool(connection.refuge)

        result, audited, in_memory = await self._worker.call(transact)
        if in_memory and not self.in_memory:
            self.rescues += 1
            self._fled.ring()
        self.in_memory = in_memory
        if audited:
            self.audited.ring()
        return result

    async def read(
        self, work: Callable[Concatenate[Db, P], R], /, *args: P.args, **kwargs: P.kwargs
    ) -> R:
        """For a search or a long list, which no alert should wait for. It must change nothing."""
        if self._reader and self._reader.running:
            with contextlib.suppress(Unavailable):
                return await self._reader.call(_transact, lambda db: work(db, *args, **kwargs))
        return await self.run(work, *args, **kwargs)

    async def _care(self, ready: Ready) -> None:
        room_at_s = trio.current_time()
        while True:
            wait, room = self._fled.listen(), trio.current_time() >= room_at_s
            room_at_s += room * ROOM_EVERY_S
            for name, detail in (await self._worker.call(_Connection.care, room=room)).items():
                self._health.set_fault(name, detail)
            ready()
            await wait(CARE_S)
