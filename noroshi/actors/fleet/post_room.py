"""Takes in what receivers send home, whether the backend or a ferry brings it."""

import base64
import hashlib
from collections.abc import Sequence
from datetime import datetime

import trio

from noroshi.actors.common import Common
from noroshi.actors.dtn import hold
from noroshi.actors.fleet import register, replies
from noroshi.actors.fleet.replies import Arrival
from noroshi.actors.link import RETRY_S, BackendLink, LineDown
from noroshi.actors.runtime.log import log
from noroshi.actors.runtime.supervisor import Bell, Part, Ready
from noroshi.actors.store import roster
from noroshi.actors.store.database import Db
from noroshi.actors.store.tables import fleet
from noroshi.protocols.answer_back import FORM_BYTES, SIGFOX
from noroshi.protocols.dtn.parcel import Contents, read_parcel, unseal
from noroshi.protocols.errors import BadInput
from noroshi.protocols.roster import Record, beacon_id, beacon_period
from noroshi.protocols.text import parse_time

FORMS_A_STEP = 250
PERIODS_KEPT = 6
FAULT = "unknown receiver"


class PostRoom:
    def __init__(
        self, common: Common, keys: register.Keys, link: BackendLink, cleared: Bell
    ) -> None:
        self.part = Part("answer-backs", self._run, essential=False)
        self.changed = Bell()
        self._common, self._keys, self._link, self._cleared = common, keys, link, cleared
        self._beacons: dict[int, dict[bytes, str]] = {}
        self._named: Sequence[str] = ()

    async def _run(self, ready: Ready) -> None:
        taken: list[int] = []
        ready()
        while True:
            try:
                answer = await self._link.poll(
                    "mail", {"key": self._keys.forms.hex(), "taken": taken}, ["trust"]
                )
            except LineDown:
                await trio.sleep(4 * RETRY_S)
                continue
            forms = []
            for _, sender, encoded, at in answer["items"]:
                data, modem = base64.b64decode(encoded), sender.startswith(SIGFOX)
                if len(data) <= FORM_BYTES:
                    sigfox = register.sigfox_id(sender.removeprefix(SIGFOX)) if modem else None
                    forms.append(Arrival(None if modem else sender, sigfox, data, parse_time(at)))
                    continue
                try:
                    await self.take_parcel(data)
                except BadInput as error:
                    log.warning("parcel refused", detail=str(error))
            for start in range(0, len(forms), FORMS_A_STEP):
                await self._take_forms(forms[start : start + FORMS_A_STEP])
            taken = [seq for seq, *_ in answer["items"]]

    async def _take_forms(self, forms: list[Arrival]) -> None:
        refused = await self._common.store.run(replies.store, forms, self._keys.forms)
        self._common.health.counts.update(
            {"answer-backs": len(forms) - refused, "answer-backs refused": refused}
        )
        self.changed.ring()

    async def take_parcel(self, data: bytes) -> None:
        common, parcel = self._common, read_parcel(data)
        contents, receipt = unseal(parcel, self._keys.parcels_of(parcel.sender))
        now, sender = common.clock.now(), parcel.sender
        sightings = await self._sighted(sender, contents)

        def keep(db: Db) -> bool:
            if not db.execute(fleet.select().where(fleet.c.name == sender)).first():
                return False
            hold.clear(db, [(receipt, hold.LIFE_S)])
            # A shelter speaks for itself alone.
            roster.add(
                db, [*(one for one in contents.records if one.site == sender), *sightings], now
            )
            forms = [
                Arrival(sender, None, _bytes(form), min(at, now)) for form, at in contents.forms
            ]
            replies.store(db, forms, self._keys.forms)
            return True

        if not await common.store.run(keep):
            common.health.fault(
                FAULT, f"{sender} has a good key, but is not in the list of receivers"
            )
            raise BadInput(f"{sender} is not in the list of receivers")
        common.health.clear(FAULT)
        self._cleared.ring()
        self.changed.ring()

    async def _sighted(self, detector: str, contents: Contents) -> list[Record]:
        if not contents.sightings:
            return []
        if (named := await self._common.store.run(register.names)) != self._named:
            self._named, self._beacons = named, {}
        return await trio.to_thread.run_sync(self._resolve, detector, contents.sightings)

    def _resolve(self, detector: str, sightings: list[tuple[str, datetime]]) -> list[Record]:
        found, first = [], beacon_period(sightings[0][1])
        # The beacon's clock and the detector's may be a period apart.
        known = [self._beacons_at(period) for period in range(first - 1, first + 2)]
        for identifier, at in sightings:
            for household in filter(None, (one.get(_bytes(identifier)) for one in known)):
                same = hashlib.sha256(f"{detector} {identifier} {first}".encode()).hexdigest()[:32]
                found.append(
                    Record(
                        household=household, id=same, site=detector, number=0, kind="seen", at=at
                    )
                )
        return found

    def _beacons_at(self, period: int) -> dict[bytes, str]:
        found = self._beacons.get(period) or {
            beacon_id(self._keys.parcels_of(name), period): name for name in self._named
        }
        self._beacons = dict([*self._beacons.items(), (period, found)][-PERIODS_KEPT:])
        return found


def _bytes(text: str) -> bytes:
    try:
        return bytes.fromhex(text)
    except ValueError:
        return b""
