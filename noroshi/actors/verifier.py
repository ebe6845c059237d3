"""The actor that checks signatures, for whichever roles the site has."""

import contextlib
from collections.abc import Callable, Sequence
from datetime import datetime
from typing import TypeVar

from noroshi.actors.runtime.bridge import Worker
from noroshi.actors.runtime.clock import Clock
from noroshi.actors.runtime.health import Health
from noroshi.actors.runtime.log import log
from noroshi.actors.runtime.supervisor import Unavailable
from noroshi.protocols.trust.chain import Trust, Untrusted
from noroshi.protocols.trust.notices import Notice, verify_notice
from noroshi.protocols.trust.signature import Verified, verify

T = TypeVar("T")


class Verifier:
    """Its checks raise `Untrusted`, having logged and counted it."""

    def __init__(self, clock: Clock, health: Health) -> None:
        self._clock, self._health = clock, health
        self._worker = Worker("verifier", contextlib.nullcontext)
        self._trust: Trust | None = None
        self.part = self._worker.part

    @property
    def trust(self) -> Trust:
        if self._trust is None:
            raise Unavailable("the list of revoked certificates has not been read yet")
        return self._trust

    @trust.setter
    def trust(self, trust: Trust) -> None:
        self._trust = trust

    async def verify(self, xml: bytes) -> Verified:
        return await self._check(verify, xml)

    async def verify_each(self, xmls: Sequence[bytes]) -> list[Verified | Untrusted]:
        """For what comes over a link, whose dates also tell of another site's clock."""
        trust, now = self.trust, self._clock.now()

        def check(xml: bytes) -> Verified | Untrusted:
            try:
                return verify(xml, trust, now)
            except Untrusted as refusal:
                return refusal

        found = await self._worker.call(lambda _: list(map(check, xmls)))
        for one in found:
            if isinstance(one, Untrusted):
                self.note_refusal(one.claimed_id, one.reason, one.detail)
            else:
                self._clock.saw_another(one.message.sent_at)
        return found

    async def verify_notice(self, xml: bytes) -> Notice:
        return await self._check(verify_notice, xml)

    async def _check(self, check: Callable[[bytes, Trust, datetime], T], xml: bytes) -> T:
        trust, now = self.trust, self._clock.now()
        try:
            return await self._worker.call(lambda _: check(xml, trust, now))
        except Untrusted as refusal:
            self.note_refusal(refusal.claimed_id, refusal.reason, refusal.detail)
            raise

    def note_refusal(self, alert: str, reason: str, detail: str) -> None:
        log.warning("alert refused", alert=alert, reason=reason, detail=detail)
        self._health.counts[f"refused: {reason}"] += 1
