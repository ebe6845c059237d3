"""The shelter's key box.

A request counts as done once the relay has been read back. Until then it is tried again for as
long as it is in force, across restarts too: leaving people locked out is the greater harm.
"""

import contextlib
from collections.abc import Iterator
from datetime import datetime

import sqlalchemy as sa
import trio

from noroshi.actors.common import Common
from noroshi.actors.runtime.bridge import Worker
from noroshi.actors.runtime.supervisor import Bell, Part, Ready, Unavailable
from noroshi.actors.store import cues, tables
from noroshi.actors.store.audit import Step
from noroshi.actors.store.database import Db, Row
from noroshi.config import settings
from noroshi.hardware.relay_board.driver import RelayBoard
from noroshi.hardware.relay_board.simulator import SimulatedRelayBoard
from noroshi.protocols.edxl import names
from noroshi.protocols.edxl.addressing import select, tasks_for
from noroshi.protocols.edxl.message import Kind, Message

CHECK_S = 2
RETRY_S = 1


class KeyBox:
    name = "key-box"

    def __init__(
        self, common: Common, receiver: settings.Receiver, box: settings.KeyBox, cued: Bell
    ) -> None:
        self._common, self._box, self._cued = common, box, cued
        self._address = cues.address_of(
            receiver, "IoTConcent", consumer_class=names.SHELTER_MANAGER, receptor=box.receptor
        )
        self._board = Worker(
            "relay board", self._open, fatal=(OSError,), stuck_after_s=10, essential=False
        )
        self.parts = [self._board.part, Part(self.name, self._run, essential=False)]

    @contextlib.contextmanager
    def _open(self) -> Iterator[RelayBoard]:
        with contextlib.ExitStack() as stack:
            port = self._box.port
            if port == settings.SIMULATOR:
                port = stack.enter_context(
                    contextlib.closing(SimulatedRelayBoard(self._box.unit))
                ).port
            board = RelayBoard(port, self._box.baud, self._box.unit)
            stack.callback(board.close)
            board.relays_on()
            yield board

    def cue(self, message: Message, presented_before: bool, now: datetime) -> cues.Cue | str:
        recipient = select(message, self._address)
        operations = [
            task.operation
            for task in tasks_for(message, self._address)
            if "buildingLock" in task.objects and task.operation in ("lock", "unlock")
        ]
        if recipient is None or not operations or message.kind not in (Kind.REPORT, Kind.UPDATE):
            return "no-request"
        if reason := cues.withheld(message, recipient, drills=self._box.drills):
            return reason
        return cues.timed(message, recipient, [str(operation) for operation in operations])

    async def _run(self, ready: Ready) -> None:
        store, health = self._common.store, self._common.health
        ready()
        while True:
            wait, now = self._cued.listen(), self._common.clock.now()
            request = await store.run(self._due, now)
            try:
                if request:
                    await self._board.call(self._move, request.detail)
                relays = await self._board.call(RelayBoard.relays_on) if not request else None
            except Unavailable as error:
                health.readings["relays on"] = None
                if request:
                    health.fault("key box", f"the request in alert {request.id} waits: {error}")
                await trio.sleep(RETRY_S)
                continue
            health.clear("key box")
            if request:
                await store.run(
                    cues.mark_started, self.name, [request], Step.KEY_BOX, self._common.clock.now()
                )
            else:
                health.readings["relays on"] = relays
                await wait(CHECK_S)

    def _due(self, db: Db, now: datetime) -> Row | None:
        """The newest request, unless it is done. An older one that comes late must not undo it."""
        table = tables.cues
        done = table.c.output == self.name, table.c.started_at.is_not(None)
        newest_done = db.scalar(sa.select(sa.func.max(table.c.starts_at)).where(*done))
        due = [
            row
            for row in cues.in_force(db, self.name, now)
            if row.starts_at <= now and cues.status_allows(row.status, drills=self._box.drills)
        ]
        if not due or due[-1].started_at or (newest_done and due[-1].starts_at < newest_done):
            return None
        return due[-1]

    def _move(self, board: RelayBoard, operations: list[str]) -> None:
        box = self._box
        for operation in operations:
            if operation == "unlock":
                if box.lock_relay:
                    board.release(box.lock_relay)
                board.pulse(box.unlock_relay, box.hold_s)
            else:
                board.release(box.unlock_relay)
                if box.lock_relay:
                    board.pulse(box.lock_relay, box.hold_s)
