"""Contact outputs of a J-Alert receiver, wired to the inputs of a Modbus board."""

import contextlib
from collections.abc import Iterator
from datetime import datetime, timedelta

import trio

from noroshi.actors.common import Common
from noroshi.actors.inputs.inbox import Inbox
from noroshi.actors.runtime.bridge import Worker
from noroshi.actors.runtime.supervisor import Part, Ready
from noroshi.actors.store.database import get_fact, set_fact
from noroshi.config.inputs import Contacts, Line
from noroshi.hardware.relay_board.driver import RelayBoard
from noroshi.protocols.edxl.message import Status
from noroshi.protocols.inputs.bulletin import WARNING, Action, Bulletin, Hazard, Reading, Topic
from noroshi.protocols.text import stamp

LOOK_S = 0.1


class ContactInput:
    def __init__(self, common: Common, settings: Contacts, inbox: Inbox) -> None:
        self._common, self._settings, self._inbox = common, settings, inbox
        self._board = Worker(
            "contact board", self._open, fatal=(OSError,), stuck_after_s=10, essential=False
        )
        self.parts = [self._board.part, Part("contacts", self._run, essential=False)]

    @contextlib.contextmanager
    def _open(self) -> Iterator[RelayBoard]:
        settings = self._settings
        with contextlib.closing(RelayBoard(settings.port, settings.baud, settings.unit)) as board:
            board.inputs_on()
            yield board

    async def _run(self, ready: Ready) -> None:
        store = self._common.store
        # Stored, so that a contact which is still closed after a restart does not sound again.
        closed = set(await store.run(get_fact, "contacts", []))
        last = set(await self._board.call(RelayBoard.inputs_on))
        ready()
        while True:
            await trio.sleep(LOOK_S)
            read = set(await self._board.call(RelayBoard.inputs_on))
            # A change counts when two readings agree, so a bounce or a spike is not an alert.
            steady, last = (read & last) | (closed & (read | last)), read
            for line in self._settings.lines:
                if line.input in steady - closed:
                    await self._closed(line)
            if steady != closed:
                await store.run(set_fact, "contacts", sorted(closed := steady))

    async def _closed(self, line: Line) -> None:
        now = self._common.clock.now()
        raw = f"contact {line.input} closed at {stamp(now)}, for {line.template}".encode()
        await self._inbox.take("contact", raw, lambda *_: Reading((_bulletin(line, now),)))


def _bulletin(line: Line, now: datetime) -> Bulletin:
    return Bulletin(
        format="contact",
        topic=Topic.NOTICE,
        status=Status.EXERCISE if line.drill else Status.ACTUAL,
        action=Action.ISSUE,
        category="GeneralInformation",
        title="緊急情報",
        text={},
        hazards=(Hazard("", WARNING),),
        issued_at=now,
        life=timedelta(hours=3),
        series=f"contact:{line.input}",
        repeats_for=timedelta(seconds=30),  # a contact that chatters sounds once
        fields={"template": line.template},
    )
