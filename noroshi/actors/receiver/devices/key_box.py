"""The shelter's key box and lights.

A request counts as done once its relays have been read back. Until then it is tried again for as
long as it is in force, across restarts too: leaving people locked out is the greater harm.
"""

from collections.abc import Sequence
from datetime import datetime

import sqlalchemy as sa
import trio

from noroshi.actors.receiver.agenda import Turn
from noroshi.actors.receiver.devices.boards import Boards, Relays
from noroshi.actors.receiver.devices.device import TEST_S, Follower
from noroshi.actors.receiver.premises import Premises
from noroshi.actors.runtime.bridge import first_line
from noroshi.actors.runtime.supervisor import Unavailable
from noroshi.actors.store import cues, tables
from noroshi.actors.store.audit import Step
from noroshi.actors.store.database import Db, get_fact, set_fact
from noroshi.config import devices
from noroshi.protocols.edxl import names
from noroshi.protocols.edxl.addressing import select, tasks_for
from noroshi.protocols.edxl.message import LONGEST_LIFE, Kind, Message

REPORT = "report"
FAULT = "key box"

_OBJECTS = names.OPERATIONS[names.SHELTER_MANAGER]
_LOCK = _OBJECTS["buildingLock"]


class KeyBox(Follower):
    name = "key-box"

    def __init__(self, premises: Premises, box: devices.KeyBox, boards: Boards) -> None:
        super().__init__(premises, drills=box.drills, turn_s=LONGEST_LIFE.total_seconds())
        self._box, self._boards, self._board = box, boards, boards[devices.KEY_BOX_BOARD]
        self._address = premises.address(
            "IoTConcent", consumer_class=names.SHELTER_MANAGER, receptor=box.receptor
        )
        self._waiting: str | None = None

    def cue(self, message: Message, presented_before: bool, now: datetime) -> cues.Cue | str:
        recipient = select(message, self._address)
        operations = [
            task.operation or REPORT
            for task in tasks_for(message, self._address)
            if task.operation is None
            or any(task.operation in _OBJECTS.get(one, ()) for one in task.objects)
        ]
        operations = [one for one in operations if self._box.light or one not in _OBJECTS["light"]]
        if recipient is None or not operations or message.kind not in (Kind.REPORT, Kind.UPDATE):
            return cues.NO_REQUEST
        reason = cues.withheld(message, recipient, drills=self.drills)
        return reason or cues.timed(message, recipient, operations)

    def lost(self, cause: str) -> None:
        self.common.health.readings["relays on"] = None
        if self._waiting:
            self.common.health.fault(FAULT, f"the request in alert {self._waiting} waits: {cause}")

    def found(self) -> None:
        self.common.health.clear(FAULT)

    async def follow(self, turns: list[Turn]) -> None:
        turns = sorted(turns, key=lambda turn: (turn.start, turn.row.seq))
        self._waiting = None
        for at, turn in enumerate(turns):
            if turn.fresh:
                self._waiting = turn.row.id
                await self._carry_out(
                    turn, [one for later in turns[at + 1 :] for one in later.row.detail]
                )
        self._waiting = None
        await self._light()
        relays = await self._board.call(lambda board: board.relays_on())
        self.common.health.readings["relays on"] = relays
        # A restart or a power cut must not end an unlocking before its time.
        last, until = await self.common.store.run(get_fact, "lock", ["nothing", 0])
        self.common.health.readings["lock last told"] = last
        left_s, relay = until - self.common.clock.now().timestamp(), self._box.unlock_relay
        # Once it is over, or the time is in doubt, no clock that goes back may bring it again.
        if until and (left_s <= 1 or self.common.clock.reading()[1] != "system"):
            await self.common.store.run(set_fact, "lock", [last, 0])
        elif last == "unlock" and 1 < left_s <= self._box.hold_s and relay not in (relays or ()):
            await self._board.call(lambda board: board.pulse(relay, left_s))

    async def _carry_out(self, turn: Turn, later: list[str]) -> None:
        """Of each object, only the newest request counts: a late, older one must not undo it."""
        store = self.common.store
        newer = {*later, *await store.run(self._done_after, turn.start)}
        outdated = {one for kind in _OBJECTS.values() if newer & set(kind) for one in kind}
        operations, said = [one for one in turn.row.detail if one not in outdated], []
        if not operations:
            return
        for operation in operations:
            if operation == REPORT:
                said.append(await self._state())
            elif operation in _LOCK:
                await self._board.call(self._move, operation)
                until = self.common.clock.now().timestamp() + self._box.hold_s
                await store.run(set_fact, "lock", [operation, until])
            else:
                await store.run(set_fact, "light", operation)
                said.append(await self._light())
        step = Step.REPORTED if operations == [REPORT] else Step.KEY_BOX
        now = max(self.common.clock.now(), turn.start)
        await store.run(cues.mark_started, self.name, [turn.row], step, now, " ".join(said))

    def _done_after(self, db: Db, start: datetime) -> Sequence[str]:
        table = tables.cues
        done = (
            table.c.output == self.name,
            table.c.started_at.is_not(None),
            table.c.starts_at > start,
            table.c.ends_at > start,  # follows from that, and has an index
        )
        return [
            one for detail in db.scalars(sa.select(table.c.detail).where(*done)) for one in detail
        ]

    def _move(self, board: Relays, operation: str) -> None:
        box = self._box
        if operation == "unlock":
            if box.lock_relay:
                board.release(box.lock_relay)
            board.pulse(box.unlock_relay, box.hold_s)
        else:
            board.release(box.unlock_relay)
            if box.lock_relay:
                board.pulse(box.lock_relay, box.hold_s)

    async def _light(self) -> str:
        """Keep the lights as last asked. Their failure must not make the lock move again."""
        wire, health = self._box.light, self.common.health
        wanted = wire and await self.common.store.run(get_fact, "light")
        try:
            if wire and wanted:
                await self._boards.set(wire, on=wanted == "on")
                health.readings["light"] = wanted
        except Unavailable as error:
            health.fault("light", first_line(error))
            health.readings["light"] = None
            return "(the light has not answered)"
        health.clear("light")
        return ""

    async def _state(self) -> str:
        box = self._box
        if box.open_input:
            is_open = box.open_input in await self._board.call(lambda board: board.inputs_on())
            state = f"buildingLock={'open' if is_open else 'shut'}"
        else:
            last, _ = await self.common.store.run(get_fact, "lock", ["nothing", 0])
            state = f"buildingLock=unknown (last told: {last})"
        if box.light:
            lit = (
                await self._boards.is_on(box.light)
                if self._boards[box.light.board].running
                else None
            )
            state += f" light={'unknown' if lit is None else 'on' if lit else 'off'}"
        return state

    async def test(self, *, move: bool) -> str:
        async with self.in_use:
            await self._board.call(lambda board: board.relays_on())
            if not move:
                return f"the board answers; {await self._state()}; --move would open the box"
            await self._board.call(self._move, "unlock")
            if wire := self._box.light:
                was_on = bool(await self._boards.is_on(wire))
                await self._boards.set(wire, on=True)
                await trio.sleep(TEST_S)
                await self._boards.set(wire, on=was_on)
            return f"the unlock relay read back as on; {await self._state()}"
