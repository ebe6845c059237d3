"""`postNotification`: while such an alert is in force, supporters are told of each change.

Headquarters is the guideline's automaticMailSender, since only it knows who supports whom.
"""

import hashlib
from collections.abc import Sequence
from datetime import datetime

import trio

from noroshi.actors.common import Common
from noroshi.actors.fleet import survey
from noroshi.actors.fleet.letters import Letters
from noroshi.actors.fleet.whereabouts import Household, Whereabouts, whereabouts
from noroshi.actors.runtime.supervisor import Bell, Part, Ready
from noroshi.actors.store import cues
from noroshi.actors.store.audit import Step
from noroshi.actors.store.database import Db, Row
from noroshi.actors.store.tables import fleet
from noroshi.protocols.edxl.message import Message, Status
from noroshi.protocols.outlets.wording import marked
from noroshi.protocols.text import JST

LOOK_S, BREATH_S = 5, 1

_SAID = {
    "evacuating": "「避難する」と答えました",
    "staying": "「家にいる」と答えました",
    "help": "「助けが必要」と答えました",
    "sheltered": "{place}に入りました",
    "left": "{place}を出ました",
}


class Supporters:
    name = "supporters"

    def __init__(self, common: Common, letters: Letters, changed: Bell, *, drills: bool) -> None:
        self.part = Part(self.name, self._run, essential=False)
        self._common, self._letters, self._changed, self._drills = common, letters, changed, drills

    def cue(self, message: Message, presented_before: bool, now: datetime) -> cues.Cue | str:
        tasks = (task for request in message.operations for task in request.tasks)
        if not any(task.operation == "postNotification" for task in tasks):
            return cues.NO_REQUEST
        if not cues.status_allows(message.status, drills=self._drills):
            return f"status-{message.status}"
        since = (message.first_created_at or message.sent_at).timestamp()
        return cues.Cue(
            message.air_at or now,
            message.expires_at,
            memo={"since": since, **survey.audience_of(message)},
        )

    async def _run(self, ready: Ready) -> None:
        common = self._common
        ready()
        while True:
            wait, now = self._changed.listen(), common.clock.now()
            rows = [
                row
                for row in await common.store.run(cues.in_force, self.name, now)
                if row.starts_at <= now
            ]
            known = await whereabouts(common) if rows else None
            for row in rows:
                assert known
                await self._tell(row, known)
            await trio.sleep(BREATH_S)
            await wait(LOOK_S)

    async def _tell(self, alert: Row, known: Whereabouts) -> None:
        store, real = self._common.store, alert.status == Status.ACTUAL
        # What is older than the alert, or was said in a drill, is no news of this one.
        news = {
            one.id: one
            for one in known.households
            if one.at.timestamp() >= alert.memo["since"] and not (real and one.drill)
        }
        for row in await store.run(_supported, alert) if news else ():
            if row.name in news and row.notified != (mark := _mark(one := news[row.name])):
                said = _SAID[one.state].format(place=known.label(one.place))
                when = f"{one.at.astimezone(JST):%m月%d日 %H:%M}"
                text = f"{row.label or one.name} の世帯が、{when} に{said}。\n\n{alert.publisher}"
                subject = marked(alert.status, f"避難状況のお知らせ（{alert.title}）")
                if not await self._letters.send(
                    row.supporters.split(), subject, marked(alert.status, text)
                ):
                    return
                await store.run(self._told, alert, row.name, mark)

    def _told(self, db: Db, alert: Row, name: str, mark: str) -> None:
        db.execute(fleet.update().where(fleet.c.name == name).values(notified=mark))
        if not cues.any_started(db, self.name, [alert.seq]):
            cues.mark_started(db, self.name, [alert], Step.SENT_OUT, self._common.clock.now())


def _mark(household: Household) -> str:
    """A digest, since it outlives the roster."""
    place = household.place if household.state in ("sheltered", "left") else ""
    return hashlib.sha256(f"{household.at.date()} {household.state} {place}".encode()).hexdigest()[
        :16
    ]


def _supported(db: Db, alert: Row) -> Sequence[Row]:
    return db.execute(
        fleet.select().where(fleet.c.supporters != "", survey.called(alert.memo))
    ).all()
