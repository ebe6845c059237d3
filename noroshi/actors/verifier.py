"""The actor that checks signatures, for whichever roles the site has."""

import contextlib

from noroshi.actors.keyring import Keyring
from noroshi.actors.runtime.bridge import Worker
from noroshi.actors.runtime.clock import Clock
from noroshi.actors.runtime.health import Health
from noroshi.actors.runtime.log import log
from noroshi.protocols.trust.signature import Untrusted, Verified, verify


class Verifier:
    def __init__(self, keyring: Keyring, clock: Clock, health: Health) -> None:
        self._clock, self._health = clock, health
        self._worker = Worker("verifier", lambda: contextlib.nullcontext(keyring.roots()))
        self.part = self._worker.part

    async def verify(self, xml: bytes) -> Verified:
        """Raises `Untrusted`, having logged and counted it."""
        now = self._clock.now()
        try:
            return await self._worker.call(lambda roots: verify(xml, roots, now))
        except Untrusted as refusal:
            self.note_refusal(refusal.claimed_id, refusal.reason, refusal.detail)
            raise

    def note_refusal(self, alert: str, reason: str, detail: str) -> None:
        log.warning("alert refused", alert=alert, reason=reason, detail=detail)
        self._health.counts[f"refused: {reason}"] += 1
