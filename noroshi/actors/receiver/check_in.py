"""A shelter's reception desk. It needs no line: each record is sealed for home as it is made."""

import secrets
from collections.abc import Sequence
from datetime import timedelta
from typing import Literal

import trio

from noroshi.actors.common import Common
from noroshi.actors.receiver.devices.device import RETRY_S, serial_driver
from noroshi.actors.receiver.homeward import Homeward
from noroshi.actors.runtime.bridge import Worker
from noroshi.actors.runtime.supervisor import Part, Ready, Unavailable
from noroshi.actors.store import accounts, roster
from noroshi.actors.store.database import Db, get_fact, set_fact
from noroshi.config import way_back
from noroshi.hardware.qr_reader.driver import QrReader
from noroshi.hardware.qr_reader.simulator import SimulatedQrReader
from noroshi.protocols.dtn.parcel import USUAL, Contents
from noroshi.protocols.errors import BadInput
from noroshi.protocols.roster import Household, Record, read_code

Way = Literal["in", "out"]

ERASE_EVERY_S = 3600
# A code that is still in front of the reader is not a second arrival.
SAME_SCAN = timedelta(minutes=1)


class CheckIn:
    name = "check-in"

    def __init__(
        self, common: Common, settings: way_back.CheckIn, homeward: Homeward | None
    ) -> None:
        self.part = Part(self.name, self._run, essential=False)
        self._common, self._settings, self._homeward = common, settings, homeward
        ports: dict[Way, str | None] = {"in": settings.reader, "out": settings.exit_reader}
        self._readers = {
            way: serial_driver(f"qr reader {way}", port, SimulatedQrReader, QrReader)
            for way, port in ports.items()
            if port
        }
        self.drivers: Sequence[Part] = [reader.part for reader in self._readers.values()]
        # For the desk's page: the last household that passed, or why a scan failed.
        self.last: Record | str | None = None

    async def record(self, household: Household | str, way: Way, by: str) -> None:
        """Of a household, or of the ID of one that is here."""
        store = self._common.store
        if store.in_memory:
            raise BadInput("the disk has failed, so nothing was recorded; use paper")
        self.last = await store.run(self._record, household, way, by)
        if self._homeward:
            self._homeward.packed()

    def _record(self, db: Db, household: Household | str, way: Way, by: str) -> Record:
        site, now = self._common.settings.name, self._common.clock.now()
        identifier = household if isinstance(household, str) else household.household
        before = roster.standings(roster.rows(db, site, [identifier])).get(identifier)
        if isinstance(household, str):
            if before is None:
                raise BadInput("that household has not checked in here")
            household = before.known
        facts = household.model_dump(include=set(Household.model_fields))
        last = max(before.trail, key=lambda one: one.number) if before else None
        if (
            last
            and last.kind == way
            and abs(now - last.at) < SAME_SCAN
            and facts.items() <= dict(last).items()
        ):
            return last
        # By the time too, so that numbers go on rising if the store has to be made anew.
        number = max(get_fact(db, "records made", 0) + 1, int(now.timestamp()))
        set_fact(db, "records made", number)
        record = Record(
            **facts, id=secrets.token_hex(16), site=site, number=number, kind=way, at=now
        )
        roster.add(db, [record], now)
        accounts.note(db, now, by, f"checked-{way}")  # with no name: the log outlives the roster
        if self._homeward:
            self._homeward.pack(db, Contents(records=[record]), USUAL)
        return record

    async def _run(self, ready: Ready) -> None:
        common, kept = self._common, timedelta(days=self._settings.keep_days)
        ready()
        async with trio.open_nursery() as nursery:
            for way, reader in self._readers.items():
                nursery.start_soon(self._read, way, reader)
            while True:
                await common.store.run(roster.erase, common.clock.now() - kept)
                await trio.sleep(ERASE_EVERY_S)
                self.last = None

    async def _read(self, way: Way, reader: Worker[QrReader]) -> None:
        while True:
            try:
                for code in await reader.call(QrReader.codes):
                    await self._scanned(code, way)
            except Unavailable:
                await trio.sleep(RETRY_S)

    async def _scanned(self, code: str, way: Way) -> None:
        try:
            await self.record(read_code(code), way, "qr reader")
        except BadInput as error:
            self.last = str(error)
        except Unavailable as error:
            self.last = f"the scan was not recorded: {error}"

    async def test(self, *, move: bool) -> str:
        for reader in self._readers.values():
            await reader.call(lambda _: None)
        return f"{len(self._readers)} QR readers are open"
