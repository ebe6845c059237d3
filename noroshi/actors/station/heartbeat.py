"""Tells the backend that the station is alive, whether it can air, and how much is waiting."""

import trio

from noroshi.actors.common import Common
from noroshi.actors.link import BackendLink, LineDown
from noroshi.actors.runtime.supervisor import Bell, Part, Ready
from noroshi.actors.station import stops
from noroshi.actors.station.playout import Playout
from noroshi.actors.station.pump import Pump

BEAT_S = 0.6
PATIENCE_S = 1.2
CUT_OFF_AFTER_S = 3


class Heartbeat:
    def __init__(
        self, common: Common, link: BackendLink, pump: Pump, playout: Playout, changed: Bell
    ) -> None:
        self.part = Part("heartbeat", self._run)
        self._common, self._link, self._changed = common, link, changed
        self._pump, self._playout = pump, playout

    async def _run(self, ready: Ready) -> None:
        health, answered_at = self._common.health, trio.current_time()
        had_outlet = False
        ready()
        while True:
            began = trio.current_time()
            health.readings["backlog_s"] = backlog_s = round(self._pump.backlog_s, 1)
            try:
                beat = {"unable": self._unable(), "backlog_s": backlog_s}
                await self._link.post("heartbeat", beat, PATIENCE_S)
                answered_at = trio.current_time()
            except LineDown:
                pass  # the link shows the fault
            cut_off = trio.current_time() - answered_at > CUT_OFF_AFTER_S
            if (cut_off, self._pump.has_outlet) != (self._playout.cut_off, had_outlet):
                self._playout.cut_off, had_outlet = cut_off, self._pump.has_outlet
                self._changed.ring()
            await trio.sleep_until(began + BEAT_S)

    def _unable(self) -> str:
        if stops.EVERYTHING in self._playout.stops:
            return "everything is stopped"
        if not self._pump.has_outlet:
            return "no output is working"
        return ", ".join(self._common.health.failing())[:200]
