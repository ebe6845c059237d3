"""A household's answer to a questionnaire (guideline 2(5) ア ②)."""

from datetime import datetime, timedelta

from noroshi.actors.receiver.premises import Premises
from noroshi.actors.receiver.screen import Screen
from noroshi.actors.store import audit, cues
from noroshi.actors.store.database import Db, get_fact, set_fact
from noroshi.protocols.trust.identity import RECEIVER

# A household is still on its way after the alert that asked has been replaced.
EVACUATION = timedelta(hours=24)


def is_evacuating(db: Db, now: datetime) -> bool:
    return bool(get_fact(db, "evacuating until", 0) > now.timestamp())


async def answer(premises: Premises, screen: Screen, said: str) -> None:
    """To the gravest alert that asks. A later answer replaces an earlier one."""
    asking = next((turn.row for turn in screen.showing if turn.asks), None)
    if asking is None or asking.memo.get("answer") == said:
        return

    def record(db: Db) -> None:
        now = premises.common.clock.now()
        set_fact(db, "evacuating until", (now + EVACUATION).timestamp() * (said == "evacuating"))
        cues.remember(db, screen.name, asking.seq, answer=said)
        audit.append(db, now, RECEIVER, audit.Step.ANSWERED, alert=asking.id, detail=said)

    await premises.common.store.run(record)
    premises.cued.ring()
