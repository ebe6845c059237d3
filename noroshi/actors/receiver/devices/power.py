"""Watches the mains and the battery. The outputs save power by themselves when told."""

import contextlib
from collections.abc import Sequence
from dataclasses import asdict

import trio

from noroshi.actors.receiver.devices.device import network_driver
from noroshi.actors.receiver.premises import Premises
from noroshi.actors.runtime.bridge import Worker, first_line
from noroshi.actors.runtime.children import child
from noroshi.actors.runtime.supervisor import Part, Ready, Unavailable
from noroshi.config import devices
from noroshi.hardware.power.driver import Nut, Supply, Sysfs
from noroshi.hardware.power.simulator import SimulatedNut

LOOK_S = 2
COMMAND_S = 30


class Power:
    name = "power"

    def __init__(self, premises: Premises, settings: devices.Power) -> None:
        self.part = Part(self.name, self._run, essential=False)
        self._premises, self._settings, self._health = premises, settings, premises.common.health
        self._meter: Worker[Nut | Sysfs]
        if settings.nut:
            self._meter = network_driver(
                "power meter", settings.nut, SimulatedNut, lambda at: Nut(at, settings.ups)
            )
        else:
            meter = contextlib.nullcontext(Sysfs(settings.sysfs))
            self._meter = Worker("power meter", lambda: meter, fatal=(OSError,), essential=False)
        self.drivers: Sequence[Part] = [self._meter.part]

    async def _run(self, ready: Ready) -> None:
        health, premises = self._health, self._premises
        ready()
        while True:
            try:
                supply, cause = await self._meter.call(lambda meter: meter.read()), "no supply says"
            except Unavailable as error:
                supply, cause = Supply(), first_line(error)
            low = supply.low or (
                supply.percent is not None and supply.percent < self._settings.low_percent
            )
            health.readings[self.name] = asdict(supply) | {"low": low}
            faults = {
                None: f"whether there is mains is unknown: {cause}",
                False: "the mains is out",
            }
            health.set_fault(self.name, faults.get(supply.mains))
            health.set_fault("battery", "it is low" if low else None)
            if supply.mains is premises.on_battery:
                premises.on_battery = not supply.mains
                premises.cued.ring()
                await self._tell(
                    self._settings.on_mains if supply.mains else self._settings.on_battery
                )
            await trio.sleep(LOOK_S)

    async def _tell(self, command: list[str] | None) -> None:
        try:
            if command:
                with trio.move_on_after(COMMAND_S):
                    async with child(command) as process:
                        if status := await process.wait():
                            raise OSError(f"it exited with status {status}")
        except OSError as error:
            self._health.fault("power saving", str(error))
        else:
            self._health.clear("power saving")

    async def test(self, *, move: bool) -> str:
        supply = await self._meter.call(lambda meter: meter.read())
        if supply.mains is None:
            raise Unavailable("no supply says whether there is mains")
        charge = "unknown" if supply.percent is None else f"{supply.percent} %"
        return f"on {'mains' if supply.mains else 'battery'}; the charge is {charge}"
