"""The `alive` check (A-21): it makes no sound, and is answered with the receiver's condition."""

from datetime import datetime

from noroshi.actors.receiver.agenda import LOOK_S, TURN_S, turn_of
from noroshi.actors.receiver.premises import Premises
from noroshi.actors.runtime.supervisor import Part, Ready
from noroshi.actors.store import cues
from noroshi.actors.store.audit import Step
from noroshi.protocols.edxl.addressing import select
from noroshi.protocols.edxl.message import Message


class Checks:
    name = "check"

    def __init__(self, premises: Premises) -> None:
        self.part = Part(self.name, self._run, essential=False)
        self._premises = premises

    def cue(self, message: Message, presented_before: bool, now: datetime) -> cues.Cue | str:
        for address in (self._premises.screen, self._premises.speaker):
            recipient = select(message, address)
            if recipient and "alive" in recipient.reproduction_class:
                return cues.timed(message, recipient)  # of any status, since nothing is presented
        return cues.NO_REQUEST

    async def _run(self, ready: Ready) -> None:
        common = self._premises.common
        ready()
        while True:
            wait, now = self._premises.cued.listen(), common.clock.now()
            rows = await common.store.run(cues.in_force, self.name, now)
            turns = (turn_of(row, now, TURN_S)[0] for row in rows)
            if due := [turn.row for turn in turns if turn and turn.fresh]:
                said = " ".join([common.health.summary, *common.health.trouble()])
                await common.store.run(cues.mark_started, self.name, due, Step.REPORTED, now, said)
            await wait(LOOK_S)
