"""Raises the alarm on silence, faults and calls for help, and tests the whole chain on schedule."""

import functools
from collections.abc import Sequence
from datetime import datetime, timedelta

import sqlalchemy as sa
import trio
from cronsim import CronSim

from noroshi.actors.common import Common
from noroshi.actors.fleet import survey
from noroshi.actors.fleet.letters import Letters
from noroshi.actors.receiver.devices.device import network_driver
from noroshi.actors.runtime.bridge import first_line
from noroshi.actors.runtime.supervisor import Bell, Part, Ready, Unavailable
from noroshi.actors.store import cues, roster
from noroshi.actors.store.database import Db, Row, get_fact, set_fact
from noroshi.actors.store.tables import fleet, records, replies
from noroshi.actors.town_hall import draft
from noroshi.actors.town_hall.compose import compose
from noroshi.actors.town_hall.desk import Desk
from noroshi.config.way_back import Fleet
from noroshi.hardware.tower.driver import Tower
from noroshi.hardware.tower.simulator import SimulatedTower
from noroshi.protocols.answer_back import Kind
from noroshi.protocols.edxl.message import Message, Status
from noroshi.protocols.edxl.names import ANSWERS
from noroshi.protocols.text import JST

LOOK_S, BREATH_S = 10, 1
MAX_NAMED = 200
HELP_FOR = timedelta(days=3)
HELP, SILENT, FAULT = "help", "silent", "fault"
ALARMS = {HELP: "help is needed", SILENT: "silent receivers", FAULT: "faulty receivers"}
TEST_FAULT = "silent test"
_SAID = {HELP: "助けが必要", SILENT: "応答なし", FAULT: "異常"}


class Watch:
    name = survey.OUTPUT

    def __init__(
        self, common: Common, settings: Fleet, desk: Desk, letters: Letters | None, changed: Bell
    ) -> None:
        self.parts = [Part("fleet watch", self._run, essential=False)]
        self._common, self._settings, self._desk = common, settings, desk
        self._letters, self._changed, self._tower = letters, changed, None
        self._within = timedelta(seconds=settings.answer_within_s)
        self._red_since_s: float | None = None
        if tower := settings.tower:
            self._tower = network_driver(
                "tower link", tower.address, SimulatedTower, lambda at: Tower(at, tower.model)
            )
            self.parts.insert(0, self._tower.part)
        if settings.test_at:
            self.parts.append(
                Part("chain test", functools.partial(self._test, settings.test_at), essential=False)
            )

    def cue(self, message: Message, presented_before: bool, now: datetime) -> cues.Cue | str:
        asking = [one for one in message.recipients if one.report or message.asks]
        return (
            cues.timed(message, asking[0], **survey.audience_of(message))
            if asking
            else cues.NO_REQUEST
        )

    async def _run(self, ready: Ready) -> None:
        common, health = self._common, self._common.health
        await common.store.run(self._erase, common.clock.now())
        erased_s = trio.current_time()
        ready()
        while True:
            wait, now, began_s = self._changed.listen(), common.clock.now(), trio.current_time()
            if changed := await common.store.read(self._judge, now):
                await common.store.run(_set_alarms, changed)
            if any(alarm == HELP for _, alarm in changed):
                self._red_since_s = None  # each new call sounds, though an earlier one stands
            counts = await common.store.read(_alarms)
            for alarm, name in ALARMS.items():
                health.set_fault(
                    name, f"{counts[alarm]}; see the fleet page" if alarm in counts else None
                )
            test = await common.store.read(self._test_result, now)
            health.set_fault(TEST_FAULT, test and test[1])
            spent_s = trio.current_time() - began_s
            await self._light(HELP in counts, bool(counts or test))
            await self._tell(test)
            if trio.current_time() - erased_s > 3600:
                await common.store.run(self._erase, now)
                erased_s = trio.current_time()
            # However large the fleet, watching it takes little of the store's time.
            await trio.sleep(max(BREATH_S, 30 * spent_s))
            await wait(0 if changed else LOOK_S)

    def _judge(self, db: Db, now: datetime) -> Sequence[Row]:
        """Some of the receivers whose alarm is to change, each with the new one."""
        asking = _asking_for_help(db, now)
        quiet = now - timedelta(hours=self._settings.silent_after_h)
        alarm = sa.case(
            (fleet.c.name.in_(asking), HELP),
            (sa.func.coalesce(fleet.c.seen_at, fleet.c.added_at) < quiet, SILENT),
            (fleet.c.trouble > 0, FAULT),
            else_="",
        )
        wrong = sa.select(fleet.c.name, alarm).where(fleet.c.alarm != alarm)
        return db.execute(wrong.limit(2000)).all()

    def _test_result(self, db: Db, now: datetime) -> tuple[str, str] | None:
        """The last test that has had its time, and what is wrong, if anything is."""
        for identifier in get_fact(db, "chain tests", []):
            for alert in survey.asked(db, identifier):
                if now - alert.sent_at > self._within:
                    counted = survey.counts(db, alert, self._within)
                    total, heard = (
                        sum(one.receivers for one in counted),
                        sum(one.heard for one in counted),
                    )
                    said = f"{total - heard} of {total} receivers have not answered it"
                    return (identifier, said) if heard < total else None
        return None

    async def _light(self, help_needed: bool, trouble: bool) -> None:
        if self._tower and self._settings.tower:
            self._red_since_s = (self._red_since_s or trio.current_time()) if help_needed else None
            buzzer = bool(
                self._red_since_s
                and trio.current_time() - self._red_since_s < self._settings.tower.buzzer_s
            )
            colour = "red" if help_needed else "amber" if trouble else "green"
            try:
                await self._tower.call(Tower.show, colour, buzzer=buzzer)
                self._common.health.clear("tower")
            except Unavailable as error:
                self._common.health.fault("tower", first_line(error))

    async def _tell(self, test: tuple[str, str] | None) -> None:
        """Each alarm is mailed once, and many together."""
        store, letters, mail = self._common.store, self._letters, self._settings.mail
        if not (letters and mail and mail.to):
            return
        rows, told = await store.run(lambda db: (_untold(db), get_fact(db, "test told")))
        lines = [
            f"{_SAID[row.alarm]}: {row.name} {row.label} {row.district}" for row in rows[:MAX_NAMED]
        ]
        lines += [f"ほか {len(rows) - MAX_NAMED} 台以上"] * (len(rows) > MAX_NAMED)
        lines += [f"点検放送: {test[1]}"] if test and test[0] != told else []
        subject = (
            "【至急】助けを求めている世帯があります"
            if rows and rows[0].alarm == HELP
            else "受信機の異常"
        )
        if lines and await letters.send(mail.to, subject, "\n".join(lines)):
            await store.run(_told, [row.name for row in rows], test[0] if test else told)

    def _erase(self, db: Db, now: datetime) -> None:
        before = now - timedelta(days=self._settings.keep_days)
        roster.erase(db, before)
        db.execute(replies.delete().where(replies.c.at < before))

    async def _test(self, cron: str, ready: Ready) -> None:
        common, town = self._common, self._common.settings.town_hall
        assert town
        fields = {"category": "GeneralInformation", "status": "Test", "areas": [town.municipality]}
        silent = {"check": True, "title": "点検放送", "text": {"ja": "点検放送"}}
        asked = draft.checked(fields | silent | {"valid_for_s": self._settings.answer_within_s})
        ready()
        while True:
            due = next(CronSim(cron, common.clock.now().astimezone(JST)))
            while (left_s := (due - common.clock.now()).total_seconds()) > 0:
                await trio.sleep(min(left_s, 60))
            receipt = await self._desk.relay(
                functools.partial(compose, asked), None, f"chain test {due}"
            )
            await common.store.run(_add_test, receipt.id)


def _set_alarms(db: Db, changed: Sequence[Row]) -> None:
    values = [{"which": name, "alarm": alarm, "told": False} for name, alarm in changed]
    db.execute(fleet.update().where(fleet.c.name == sa.bindparam("which")), values)


def _add_test(db: Db, identifier: str) -> None:
    set_fact(db, "chain tests", [identifier, *get_fact(db, "chain tests", [])][:10])


def _asking_for_help(db: Db, now: datetime) -> list[str]:
    """Until the household answers otherwise, reaches a shelter, or is marked as seen to."""
    asked = sa.select(replies.c.name).where(
        replies.c.kind == Kind.ANSWER, replies.c.value == ANSWERS.index("help")
    )
    answers = survey.latest_answers(
        db, now - HELP_FOR, replies.c.name.in_(asked), fleet.c.seen_to < replies.c.counter
    )
    calls = {
        name: row
        for name, row in answers.items()
        if ANSWERS[row.value % 3] == "help" and row.status == Status.ACTUAL
    }
    arrived = sa.select(records.c.household, records.c.at).where(
        records.c.household.in_(calls), records.c.kind == "in"
    )
    safe = {row.household for row in db.execute(arrived) if row.at > calls[row.household].at}
    return sorted(calls.keys() - safe)


def see_to(db: Db, name: str) -> None:
    db.execute(fleet.update().where(fleet.c.name == name).values(seen_to=fleet.c.counter))


def _alarms(db: Db) -> dict[str, int]:
    query = (
        sa.select(fleet.c.alarm, sa.func.count())
        .where(fleet.c.alarm.in_(ALARMS))
        .group_by(fleet.c.alarm)
    )
    return {row[0]: row[1] for row in db.execute(query)}


def _untold(db: Db) -> Sequence[Row]:
    query = fleet.select().where(fleet.c.alarm.in_(ALARMS), fleet.c.told.is_(False))
    return db.execute(query.order_by(fleet.c.alarm != HELP, fleet.c.name).limit(5000)).all()


def _told(db: Db, names: list[str], test: str | None) -> None:
    db.execute(fleet.update().where(fleet.c.name.in_(names)).values(told=True))
    set_fact(db, "test told", test or "")
