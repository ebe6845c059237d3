"""Watches the signal, the clock and the trust list, and has all judged again when they change."""

import trio

from noroshi.actors.common import Common
from noroshi.actors.receiver.aerial import Aerial
from noroshi.actors.runtime.supervisor import Bell, Part, Ready
from noroshi.actors.store import ledger
from noroshi.protocols.trust.identity import RECEIVER

SILENCE_S = 3
LOOK_S = 0.5


def watch_part(common: Common, aerial: Aerial, cued: Bell) -> Part:
    async def run(ready: Ready) -> None:
        clock, health = common.clock, common.health
        if newest := await common.store.run(ledger.newest_sent, RECEIVER):
            clock.saw_verified(newest)
        before, trust = clock.now(), common.verifier.trust
        ready()
        while True:
            await trio.sleep(LOOK_S)
            silent = aerial.silent_s > SILENCE_S
            health.set_fault("signal", "no transport stream is arriving" if silent else None)
            health.set_fault("clock", clock.doubt())
            now = clock.now()
            # What was refused under a clock that was ahead, or an older list, may now be good.
            if (before - now).total_seconds() > 60 or common.verifier.trust != trust:
                aerial.listen_again()
                cued.ring()
            before, trust = now, common.verifier.trust

    return Part("watch", run)
