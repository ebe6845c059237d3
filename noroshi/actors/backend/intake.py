"""Takes a town's or a neighbour's message, and says yes only once it is stored and queued."""

import heapq
import itertools
import zlib
from dataclasses import dataclass, field
from datetime import datetime

import sqlalchemy as sa
import trio

from noroshi.actors.backend.admission import Admission
from noroshi.actors.backend.rules import Refusal
from noroshi.actors.common import Common
from noroshi.actors.runtime.log import log
from noroshi.actors.runtime.supervisor import Bell, Part, Ready, Unavailable
from noroshi.actors.store import audit
from noroshi.actors.store.database import Db
from noroshi.protocols.edxl.priority import looks_urgent
from noroshi.protocols.trust.chain import Untrusted
from noroshi.protocols.trust.identity import BACKEND, Identity
from noroshi.protocols.trust.signature import Verified

# To a transaction: few enough that a burst cannot keep heartbeats and stations waiting.
AT_ONCE, BYTES_AT_ONCE = 50, 2**18
MAX_WAITING_BYTES = 2**27


@dataclass
class _Request:
    sender: Identity
    signed: bytes
    done: trio.Event = field(default_factory=trio.Event)
    outcome: str | Exception | None = None  # its ID, once it is stored


class Intake:
    def __init__(self, common: Common, admission: Admission, queued: Bell) -> None:
        self.part = Part("intake", self._run)
        self._common, self._admission, self._queued = common, admission, queued
        self._waiting: list[tuple[bool, int, _Request]] = []
        self._order, self._came, self._bytes = itertools.count(), Bell(), 0

    async def accept(self, sender: Identity, signed: bytes) -> str:
        """The message's ID. Sending a message again does no harm."""
        if self._bytes > MAX_WAITING_BYTES:
            raise Unavailable("too many messages are waiting to be verified")
        request, self._bytes = _Request(sender, signed), self._bytes + len(signed)
        heapq.heappush(self._waiting, (not looks_urgent(signed), next(self._order), request))
        self._came.ring()
        await request.done.wait()
        if isinstance(request.outcome, str):
            return request.outcome
        raise request.outcome or Unavailable("the message could not be stored")

    async def _run(self, ready: Ready) -> None:
        ready()
        while True:
            wait, size = self._came.listen(), 0
            batch: list[_Request] = []
            while self._waiting and len(batch) < AT_ONCE and size < BYTES_AT_ONCE:
                batch.append(heapq.heappop(self._waiting)[2])
                size += len(batch[-1].signed)
            self._bytes -= size
            try:
                await (self._take(batch) if batch else wait(60))
            except Unavailable as error:
                for request in batch:
                    request.outcome = error
            finally:
                for request in batch:
                    request.done.set()

    async def _take(self, batch: list[_Request]) -> None:
        common = self._common
        checked = await common.verifier.verify_each([one.signed for one in batch])
        sizes = [await _gzipped_size(one.signed) for one in batch]

        def admit_each(db: Db) -> list[str | Exception]:
            return [
                self._admit(db, request.sender, verified, size, common.clock.now())
                for request, verified, size in zip(batch, checked, sizes, strict=True)
            ]

        for request, outcome in zip(batch, await common.store.run(admit_each), strict=True):
            request.outcome = outcome
            if isinstance(outcome, Refusal):
                common.health.counts[f"refused: {outcome.rule}"] += 1
        self._queued.ring()

    def _admit(
        self, db: Db, sender: Identity, verified: Verified | Untrusted, size: int, now: datetime
    ) -> str | Exception:
        identifier = verified.claimed_id if isinstance(verified, Untrusted) else verified.message.id
        try:
            if isinstance(verified, Untrusted):
                raise verified
            with db.begin_nested():
                if not self._admission.accept(db, sender, verified, size, now):
                    log.info("alert already held", alert=identifier, town=sender.name)
        except (Refusal, Untrusted) as refusal:
            facts = {"alert": identifier, "town": sender.name, "detail": str(refusal)}
            audit.append(db, now, BACKEND, audit.Step.REFUSED, **facts)
            return refusal
        except (sa.exc.DataError, sa.exc.IntegrityError) as error:
            return error
        except sa.exc.DBAPIError:
            raise  # the store has failed, and the whole transaction with it
        except Exception as error:  # noqa: BLE001  (one town's message must not fail the others')
            return error
        return identifier

    async def revoke(self, document: str, reason: str) -> str:
        now = self._common.clock.now()
        return await self._common.store.run(self._admission.revoke, document, reason, now)


async def _gzipped_size(signed: bytes) -> int:
    def size() -> int:
        return len(zlib.compress(signed, wbits=31))

    return size() if len(signed) < 50_000 else await trio.to_thread.run_sync(size)
