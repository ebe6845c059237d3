"""Watches the signal and the clock, and says when either is in doubt."""

from collections.abc import Sequence

import trio

from noroshi.actors.common import Common
from noroshi.actors.receiver.stream_input import StreamInput
from noroshi.actors.runtime.supervisor import Bell, Part, Ready
from noroshi.actors.store import ledger

SILENCE_S = 3


class Watch:
    def __init__(self, common: Common, inputs: Sequence[StreamInput], cued: Bell) -> None:
        self.part = Part("watch", self._run)
        self._common, self._inputs, self._cued = common, inputs, cued

    async def _run(self, ready: Ready) -> None:
        clock, health = self._common.clock, self._common.health
        if newest := await self._common.store.run(ledger.newest_sent, ledger.RECEIVER):
            clock.saw_verified(newest)
        ready()
        before = clock.now()
        while True:
            await trio.sleep(0.5)
            heard = [one.heard_at_s for one in self._inputs if one.heard_at_s is not None]
            if heard and trio.current_time() - max(heard) < SILENCE_S:
                health.clear("signal")
            else:
                health.fault("signal", "no transport stream is arriving")
            if doubt := clock.doubt():
                health.fault("clock", doubt)
            else:
                health.clear("clock")
            now = clock.now()
            if (before - now).total_seconds() > 60:
                # A clock that was ahead may have made a good certificate seem expired.
                for one in self._inputs:
                    one.listen_again()
                self._cued.ring()
            before = now
