"""Sends a beacon while the household is evacuating, and reports others' (guideline 2(5) キ)."""

from collections.abc import Sequence
from datetime import datetime

import trio

from noroshi.actors.common import Common
from noroshi.actors.receiver.answers import is_evacuating
from noroshi.actors.receiver.devices.device import serial_driver
from noroshi.actors.receiver.homeward import Homeward
from noroshi.actors.runtime.supervisor import Part, Ready
from noroshi.config import way_back
from noroshi.hardware.bluetooth.driver import Bluetooth
from noroshi.hardware.bluetooth.simulator import SimulatedBluez
from noroshi.protocols.dtn.parcel import MAX_ITEMS, STATUS, Contents
from noroshi.protocols.roster import beacon_id, beacon_period

LISTEN_S = 2
# Anybody can make up identifiers, so only this many are reported in a period.
MAX_SIGHTINGS = 2000


class Beacon:
    name = "bluetooth"

    def __init__(self, common: Common, settings: way_back.Bluetooth, homeward: Homeward) -> None:
        self.part = Part(self.name, self._run, essential=False)
        self._common, self._settings, self._homeward = common, settings, homeward
        self._radio = serial_driver(
            "bluez", settings.bus, SimulatedBluez, lambda bus: Bluetooth(bus, settings.adapter)
        )
        self.drivers: Sequence[Part] = [self._radio.part]

    async def _run(self, ready: Ready) -> None:
        common, period = self._common, 0
        reported: set[bytes] = set()
        while True:
            now = common.clock.now()
            if period != beacon_period(now):
                period, reported = beacon_period(now), set()
            leaving = await common.store.run(is_evacuating, now)
            own = beacon_id(self._homeward.key.parcels, period) if leaving else None
            seen = await self._radio.call(self._turn, own) - reported - {own}
            common.health.readings["beacon"] = "on" if own else "off"
            ready()
            if new := sorted(seen)[: max(0, MAX_SIGHTINGS - len(reported))]:
                await self._report(new, now)
                reported.update(new)
            await trio.lowlevel.checkpoint()

    def _turn(self, radio: Bluetooth, own: bytes | None) -> set[bytes]:
        radio.check()
        radio.advertise(own)
        if self._settings.detect:
            radio.scan()
        return radio.listen(LISTEN_S)

    async def _report(self, identifiers: list[bytes], now: datetime) -> None:
        for start in range(0, len(identifiers), MAX_ITEMS):
            seen = [(one.hex(), now) for one in identifiers[start : start + MAX_ITEMS]]
            await self._common.store.run(self._homeward.pack, Contents(sightings=seen), STATUS)
        self._homeward.packed()

    async def test(self, *, move: bool) -> str:
        await self._radio.call(Bluetooth.check)
        return "BlueZ answers, and the adapter is on"
