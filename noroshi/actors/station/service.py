"""What a station airs besides alerts: the backend's notices, and signs of its own condition.

These have a FLUTE session of their own, the one after the alerts', which other makers' receivers
can leave alone.
"""

from dataclasses import replace
from datetime import UTC, datetime, timedelta

from noroshi.actors.common import Common
from noroshi.actors.notices import KINDS
from noroshi.actors.runtime.supervisor import Bell, Part, Ready
from noroshi.actors.station.playout import Playout
from noroshi.actors.station.pump import Pump
from noroshi.protocols.edxl.priority import BULK, GRAVE, URGENT
from noroshi.protocols.flute.sender import File, Transmission, transmission
from noroshi.protocols.trust.notices import ROUTES, Notice
from noroshi.protocols.tuning import CUT_OFF_FILE, Sign

ROUTES_REST_S, TRUST_REST_S = 2, 10
# An idle channel repeats its sign this often, so that silence always means a failure.
BEACON_REST_S = 0.3
CUT_OFF_EVERY_S = 1

_CUT_OFF_SLOT, _SIGN_SLOT, _SLOTS = range(len(KINDS), len(KINDS) + 3)
_FDT_LIFE = timedelta(days=3 * 365)


class Service:
    def __init__(self, common: Common, pump: Pump, playout: Playout, changed: Bell) -> None:
        self.part = Part("service", self._run)
        self._common, self._pump, self._playout, self._changed = common, pump, playout, changed
        coding = pump.profile.coding
        self._coding = replace(coding, tsi=(coding.tsi + 1) % 2**32, fec="none")

    async def _run(self, ready: Ready) -> None:
        notices, aired = self._common.notices, dict[str, Notice]()
        sign = None
        while True:
            wait = notices.changed.listen()
            if notices.held != aired:
                for kind, notice in notices.held.items():
                    if notice != aired.get(kind):
                        self._air_notice(notice)
                aired = notices.held
                self._changed.ring()
            latest = Sign(self._common.settings.name, int(self._playout.news_at.timestamp() * 1000))
            if ROUTES in aired and latest != sign:
                sent, sign = self._bare(latest.file_name, latest.news_ms, _SIGN_SLOT), latest
                self._pump.carousel.add(":sign", sent, BULK + 1, BEACON_REST_S, fresh=False)
            if self._playout.cut_off:
                second_ms = int(self._common.clock.now().timestamp()) * 1000
                sent = self._bare(CUT_OFF_FILE, second_ms, _CUT_OFF_SLOT)
                self._pump.carousel.add(":cut-off", sent, GRAVE, None, fresh=False)
            ready()
            await wait(CUT_OFF_EVERY_S)

    def _air_notice(self, notice: Notice) -> None:
        carousel, kind = self._pump.carousel, notice.kind
        file = File(f"{kind}.xml", notice.signed, "application/xml")
        sent = self._encode(file, notice.body.serial, KINDS.index(kind))
        airtime_s = sum(map(len, sent.packets)) * 8 / self._pump.profile.bit_rate
        if kind == ROUTES:
            # A long table rests longer, so as to keep to about a twentieth of the channel.
            rest_s = min(max(ROUTES_REST_S, 20 * airtime_s), TRUST_REST_S)
            carousel.add(":routes", sent, URGENT, rest_s, fresh=False)
        else:
            carousel.add(":trust", sent, URGENT, max(TRUST_REST_S, 50 * airtime_s), fresh=False)

    def _bare(self, name: str, serial_ms: int, slot: int) -> Transmission:
        """An empty file, which is only its FDT."""
        return Transmission(self._encode(File(name, b""), serial_ms, slot).packets[:1], 1)

    def _encode(self, file: File, serial_ms: int, slot: int) -> Transmission:
        # From the serial alone, so that one number means the same bytes after a restart too.
        made = datetime.fromtimestamp(serial_ms // 1000, UTC)
        return transmission(file, serial_ms * _SLOTS + slot, made + _FDT_LIFE, self._coding)
