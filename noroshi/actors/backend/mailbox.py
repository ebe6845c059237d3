"""Holds answer-backs and sealed parcels for each town hall, until it says that it has them.

They are stored many to a transaction, and each transaction is kept short, so that a whole
prefecture answering at once does not hold an alert up.
"""

import base64
import hmac
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from typing import Annotated, Any

import sqlalchemy as sa
import trio
from pydantic import Base64Bytes, BaseModel, Field

from noroshi.actors.backend.polls import Poll
from noroshi.actors.common import Common
from noroshi.actors.runtime.supervisor import Bell, Part, Ready, Unavailable
from noroshi.actors.store.database import Db, get_fact, set_fact
from noroshi.actors.store.tables import mailbox
from noroshi.protocols.answer_back import derived, voucher
from noroshi.protocols.dtn.parcel import MAX_ITEMS, MAX_PARCEL_BYTES
from noroshi.protocols.errors import BadInput
from noroshi.protocols.text import stamp

ROWS_A_STEP = 500
MAX_WAITING = 20_000
MAX_ANSWER_BYTES = 2 * 2**20
KEPT = timedelta(days=30)
PRUNE_EVERY_S = 3600
KEY_KEPT_S = 10
# Senders wait for each batch, so this leaves gaps in which alerts have the process to themselves.
BREATH_S = 0.04

Seq = Annotated[int, Field(ge=0, lt=2**62)]
Name = Annotated[str, Field(pattern="^[a-z0-9.-]{1,63}$")]


class Post(BaseModel):
    town: Name
    sender: Name
    items: Annotated[
        list[Annotated[Base64Bytes, Field(max_length=MAX_PARCEL_BYTES)]],
        Field(max_length=MAX_ITEMS),
    ]
    ages_s: Annotated[list[Annotated[int, Field(ge=0, le=10**8)]], Field(max_length=MAX_ITEMS)] = []
    voucher: Annotated[str, Field(pattern="^[0-9a-f]{64}$")]


class MailPoll(Poll):
    key: Annotated[str, Field(pattern="^[0-9a-f]{64}$")]  # from which its receivers' are derived
    taken: Annotated[tuple[Seq, ...], Field(max_length=ROWS_A_STEP)] = ()


@dataclass
class _Batch:
    rows: list[dict[str, object]] = field(default_factory=list)
    done: trio.Event = field(default_factory=trio.Event)
    stored: bool = False


class Mailbox:
    def __init__(self, common: Common) -> None:
        self.part = Part("mailbox", self._run, essential=False)
        self._common, self._posted = common, Bell()
        self._batches: list[_Batch] = []
        self._towns: defaultdict[str, Bell] = defaultdict(Bell)
        self._keys: tuple[float, dict[str, str]] = (-KEY_KEPT_S, {})

    async def _key_of(self, town: str) -> bytes:
        if trio.current_time() - self._keys[0] > (KEY_KEPT_S if town in self._keys[1] else 1):
            self._keys = trio.current_time(), self._keys[1]
            self._keys = (
                trio.current_time(),
                await self._common.store.run(get_fact, "fleet keys", {}),
            )
        if town not in self._keys[1]:
            raise Unavailable(f"no town hall named {town} has asked for answer-backs")
        return bytes.fromhex(self._keys[1][town])

    async def take_post(self, post: Post) -> None:
        key = derived(await self._key_of(post.town), post.sender)
        if not hmac.compare_digest(voucher(key, post.items), post.voucher):
            raise BadInput(f"the key is not the one that {post.town} gives {post.sender}")
        now, ages_s = self._common.clock.now(), [*post.ages_s, *[0] * MAX_ITEMS]
        times = (now - timedelta(seconds=age_s) for age_s in ages_s)
        await self.put(
            post.town,
            [(post.sender, item, at) for item, at in zip(post.items, times, strict=False)],
        )

    async def put(self, town: str, items: list[tuple[str, bytes, datetime]]) -> None:
        """They are on disk when this returns."""
        await self._key_of(town)
        if len(self._batches) * ROWS_A_STEP > MAX_WAITING:
            raise Unavailable("too many answer-backs are waiting to be stored")
        if not self._batches or len(self._batches[-1].rows) >= ROWS_A_STEP:
            self._batches.append(_Batch())
        batch = self._batches[-1]
        batch.rows += (
            {"town": town, "sender": sender, "data": data, "at": at} for sender, data, at in items
        )
        self._posted.ring()
        with trio.move_on_after(30):
            await batch.done.wait()
        if not batch.stored:
            raise Unavailable("the answer-backs could not be stored")

    async def _run(self, ready: Ready) -> None:
        common, prune_at_s = self._common, trio.current_time() + PRUNE_EVERY_S
        ready()
        while True:
            wait = self._posted.listen()
            if trio.current_time() >= prune_at_s:
                await common.store.run(_prune, common.clock.now() - KEPT)
                prune_at_s = trio.current_time() + PRUNE_EVERY_S
            if not self._batches:
                await wait(prune_at_s - trio.current_time())
                continue
            batch = self._batches.pop(0)
            try:
                await common.store.run(_insert, batch.rows)
                batch.stored = True
            finally:
                batch.done.set()
            common.health.counts["answer-backs"] += len(batch.rows)
            for town in {str(row["town"]) for row in batch.rows}:
                self._towns[town].ring()
            await trio.sleep(BREATH_S)

    async def collect(self, town: str, poll: MailPoll) -> dict[str, Any]:
        store, wait = self._common.store, self._towns[town].listen()
        if self._keys[1].get(town) != poll.key:
            self._keys = trio.current_time(), await store.run(_set_key, town, poll.key)
        if not (items := await store.run(_collect, town, poll.taken)) and poll.hold_s:
            await wait(poll.hold_s)
            items = await store.run(_collect, town, [])
        return {"items": items, "notices": self._common.notices.newer_than(poll.notices)}


def _insert(db: Db, rows: list[dict[str, object]]) -> None:
    if rows:
        db.execute(mailbox.insert(), rows)


def _prune(db: Db, before: datetime) -> None:
    db.execute(mailbox.delete().where(mailbox.c.at < before))


def _set_key(db: Db, town: str, key: str) -> dict[str, str]:
    keys: dict[str, str] = get_fact(db, "fleet keys", {})
    if keys.get(town) != key:
        set_fact(db, "fleet keys", keys := keys | {town: key})
    return keys


def _collect(db: Db, town: str, taken: Sequence[int]) -> list[list[object]]:
    db.execute(mailbox.delete().where(mailbox.c.town == town, mailbox.c.seq.in_(taken)))
    query = sa.select(mailbox).where(mailbox.c.town == town).order_by(mailbox.c.seq)
    items: list[list[object]] = []
    size = 0
    for row in db.execute(query.limit(ROWS_A_STEP)).all():
        if (size := size + len(row.data)) > MAX_ANSWER_BYTES:
            break
        items.append([row.seq, row.sender, base64.b64encode(row.data).decode(), stamp(row.at)])
    return items
