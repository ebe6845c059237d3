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
        before, basis = clock.now(), (common.verifier.trust, common.store.rescues)
        ready()
        while True:
            await trio.sleep(LOOK_S)
            silent = aerial.silent_s > SILENCE_S
            health.set_fault("signal", "no transport stream is arriving" if silent else None)
            health.set_fault("clock", clock.doubt())
            now = clock.now()
            # What was refused under a clock that was ahead, or an older list, may now be good.
            # And what a damaged store has forgotten must be heard anew.
            new_basis = common.verifier.trust, common.store.rescues
            if (before - now).total_seconds() > 60 or new_basis != basis:
                aerial.listen_again()
                cued.ring()
            before, basis = now, new_basis

    return Part("watch", run)
