"""Takes a town's or a neighbour's message, and says yes only once it is stored and queued."""

import zlib

import trio

from noroshi.actors.backend.admission import Admission
from noroshi.actors.backend.rules import Refusal
from noroshi.actors.common import Common
from noroshi.actors.runtime.log import log
from noroshi.actors.runtime.supervisor import Bell
from noroshi.actors.store import audit
from noroshi.protocols.trust.chain import Untrusted
from noroshi.protocols.trust.identity import BACKEND, Identity

# Few enough that a burst cannot keep heartbeats and stations waiting for the store.
AT_ONCE = 4


class Intake:
    def __init__(self, common: Common, admission: Admission, queued: Bell) -> None:
        self._common, self._admission, self._queued = common, admission, queued
        self._room = trio.Semaphore(AT_ONCE)

    async def accept(self, sender: Identity, signed: bytes) -> str:
        """The message's ID. Sending a message again does no harm."""
        common = self._common
        async with self._room:
            try:
                verified = await common.verifier.verify(signed)
            except Untrusted as refusal:
                await self._record_refusal(sender, refusal.claimed_id, str(refusal))
                raise
            identifier, size = verified.message.id, await _gzipped_size(signed)
            try:
                new = await common.store.run(
                    self._admission.accept, sender, verified, size, common.clock.now()
                )
            except Refusal as refusal:
                common.health.counts[f"refused: {refusal.rule}"] += 1
                await self._record_refusal(sender, identifier, str(refusal))
                raise
        if new:
            self._queued.ring()
        else:
            log.info("alert already held", alert=identifier, town=sender.name)
        return identifier

    async def revoke(self, document: str, reason: str) -> str:
        now = self._common.clock.now()
        return await self._common.store.run(self._admission.revoke, document, reason, now)

    async def _record_refusal(self, sender: Identity, identifier: str, cause: str) -> None:
        facts = {"alert": identifier, "town": sender.name, "detail": cause}
        now = self._common.clock.now()
        await self._common.store.run(audit.append, now, BACKEND, audit.Step.REFUSED, **facts)


async def _gzipped_size(signed: bytes) -> int:
    def size() -> int:
        return len(zlib.compress(signed, wbits=31))

    return size() if len(signed) < 50_000 else await trio.to_thread.run_sync(size)
