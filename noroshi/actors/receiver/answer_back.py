"""Decides what to tell the town hall, and when (guideline 2(5) ア)."""

import random
import re
from collections.abc import Mapping
from datetime import datetime, timedelta
from typing import Any

from noroshi.actors.receiver import reply_box
from noroshi.actors.receiver.agenda import TURN_S, turn_of
from noroshi.actors.receiver.premises import Premises
from noroshi.actors.runtime.health import Health
from noroshi.actors.runtime.supervisor import Bell, Part, Ready
from noroshi.actors.store import audit, cues, ledger, tables
from noroshi.actors.store.audit import Step
from noroshi.actors.store.database import Db, Row, get_fact, set_fact
from noroshi.actors.store.listing import SCREEN, SPEAKER
from noroshi.config import way_back
from noroshi.protocols.answer_back import (
    NO_SIGNAL,
    UNMEASURED,
    Condition,
    Form,
    Kind,
    Result,
    Trouble,
)
from noroshi.protocols.dtn.parcel import HELP, STATUS, USUAL
from noroshi.protocols.edxl.addressing import select
from noroshi.protocols.edxl.message import Message
from noroshi.protocols.edxl.names import ANSWERS
from noroshi.protocols.trust.identity import RECEIVER

LOOK_S = 1
# A trouble counts once it has lasted this long, so that a flicker does not use up the day's quota.
STEADY = timedelta(seconds=5)
# A receipt waits this long for the alert to be presented, before it says that it was not.
PRESENTED_WITHIN = timedelta(seconds=20)

_TROUBLES = {
    Trouble.BATTERY_LOW: "battery",
    Trouble.SIGNAL: "signal|tuner|dongle",
    Trouble.CLOCK: "clock",
    Trouble.SPEAKER: "speaker|sound card|amplifier",
    Trouble.KEY_BOX: "key box|relay board$",
}
# The way back itself, whose failure the town hall learns of by our silence.
_NOT_TOLD = ".* line$|power$|answer-back|sigfox|ferry"


def condition_of(health: Health) -> Condition:
    power: Mapping[str, Any] = health.readings.get("power") or {}  # type: ignore[assignment]
    signal: Mapping[str, Any] = health.readings.get("signal") or {}  # type: ignore[assignment]
    trouble = Trouble(
        Trouble.MAINS_OUT * (power.get("mains") is False) | Trouble.DOWN * bool(health.failing())
    )
    for name in health.trouble():
        known = (flag for flag, pattern in _TROUBLES.items() if re.match(pattern, name))
        trouble |= next(known, Trouble(0) if re.match(_NOT_TOLD, name) else Trouble.OTHER)
    quality = (
        UNMEASURED
        if (decibels := signal.get("C/N dB")) is None
        else min(max(round(decibels), 0), 99)
    )
    hours = None if power.get("hours") is None else int(power["hours"])
    return Condition(
        trouble, NO_SIGNAL if trouble & Trouble.SIGNAL else quality, power.get("percent"), hours
    )


class AnswerBack:
    name = "receipt"

    def __init__(
        self, premises: Premises, settings: way_back.AnswerBack, key: bytes, queued: Bell
    ) -> None:
        self.part = Part("answer-back", self._run, essential=False)
        self._premises, self._common = premises, premises.common
        self._settings, self._key, self._queued = settings, key, queued

    def cue(self, message: Message, presented_before: bool, now: datetime) -> cues.Cue | str:
        for address in (self._premises.screen, self._premises.speaker):
            recipient = select(message, address)
            if recipient and recipient.report and message.return_id:
                return cues.timed(message, recipient)  # of any status: a test is answered too
        return cues.NO_REQUEST

    async def _run(self, ready: Ready) -> None:
        common = self._common
        seen, since = None, common.clock.now()
        ready()
        while True:
            wait, now, condition = (
                common.store.audited.listen(),
                common.clock.now(),
                condition_of(common.health),
            )
            if condition.trouble != seen:
                seen, since = condition.trouble, now
            if await common.store.run(
                self._gather, condition if abs(now - since) >= STEADY else None, now
            ):
                self._queued.ring()
            await wait(LOOK_S)

    def _gather(self, db: Db, condition: Condition | None, now: datetime) -> bool:
        """Whether there is anything new to send."""
        forms = [*self._receipts(db, now), *self._news(db), *self._status(db, condition, now)]
        for form in forms:
            is_help = (form.kind, form.value) == (Kind.ANSWER, ANSWERS.index("help"))
            rank = HELP if is_help else STATUS if form.kind is Kind.STATUS else USUAL
            # People do not all press a button in the same second, so their answers need less.
            spread_s = (
                0 if is_help else self._settings.spread_s / (10 if form.kind is Kind.ANSWER else 1)
            )
            reply_box.add(
                db, form, self._key, rank, now, now + timedelta(seconds=random.uniform(0, spread_s))
            )
        return bool(forms)

    def _status(self, db: Db, condition: Condition | None, now: datetime) -> list[Form]:
        told, at = get_fact(db, "condition told", [None, 0])
        if condition is None or (
            told == condition.trouble and 0 <= now.timestamp() - at < 3600 * self._settings.every_h
        ):
            return []
        set_fact(db, "condition told", [int(condition.trouble), now.timestamp()])
        return [condition.as_form(0)]

    def _receipts(self, db: Db, now: datetime) -> list[Form]:
        forms, table = [], tables.cues
        for row in cues.in_force(db, self.name, now):
            turn = turn_of(row, now, TURN_S)[0]
            if turn and (turn.fresh or not row.memo["presented"]):
                outputs = table.c.seq == row.seq, table.c.output.in_((SCREEN, SPEAKER, "check"))
                started = [one.started_at for one in db.execute(table.select().where(*outputs))]
                waiting = started and now - turn.came_at < PRESENTED_WITHIN
                if any(started) or (turn.fresh and not waiting):
                    cues.remember(db, self.name, row.seq, presented=any(started))
                    cues.mark_started(db, self.name, [row], "receipt-queued", max(now, turn.start))
                    forms += _about(row, Kind.RECEIPT, any(started))
        return forms

    def _news(self, db: Db) -> list[Form]:
        """Answers and operations, from the audit log."""
        log, end = tables.audit, audit.last_seq(db)
        if (after := get_fact(db, "answered through")) == end:
            return []
        set_fact(db, "answered through", end)
        forms: list[Form] = []
        new = log.c.seq > (end if after is None else after), log.c.role == RECEIVER
        for entry in db.execute(log.select().where(*new).order_by(log.c.seq)).all():
            if entry.event == Step.ANSWERED:
                kind, value = Kind.ANSWER, ANSWERS.index(entry.detail)
            elif entry.event in (Step.KEY_BOX, Step.REPORTED) and entry.detail.startswith(
                "key-box"
            ):
                kind, value = Kind.RESULT, _result(db, entry.detail)
            else:
                continue
            forms += _about(ledger.find(db, RECEIVER, entry.alert), kind, value)
        return forms


def _result(db: Db, detail: str) -> int:
    told_open = get_fact(db, "lock", [None])[0] == "unlock" and "buildingLock=shut" not in detail
    unlocked = told_open or "buildingLock=open" in detail
    done = "has not answered" not in detail
    return (
        Result.DONE * done
        | Result.UNLOCKED * unlocked
        | Result.LIGHT_ON * (done and get_fact(db, "light") == "on")
    )


def _about(row: Row | None, kind: Kind, value: int) -> list[Form]:
    return (
        [Form(kind, int(value), 0, bytes.fromhex(row.return_id))] if row and row.return_id else []
    )
