"""A household's answer to a questionnaire (guideline 2(5) ア ②)."""

from noroshi.actors.receiver.premises import Premises
from noroshi.actors.receiver.screen import Screen
from noroshi.actors.store import audit, cues
from noroshi.actors.store.database import Db
from noroshi.protocols.trust.identity import RECEIVER


async def answer(premises: Premises, screen: Screen, said: str) -> None:
    """To the gravest alert that asks. A later answer replaces an earlier one."""
    asking = next((turn.row for turn in screen.showing if turn.asks), None)
    if asking is None or asking.memo.get("answer") == said:
        return

    def record(db: Db) -> None:
        now = premises.common.clock.now()
        cues.remember(db, screen.name, asking.seq, answer=said)
        audit.append(db, now, RECEIVER, audit.Step.ANSWERED, alert=asking.id, detail=said)

    await premises.common.store.run(record)
    premises.cued.ring()
