"""The newest routing table and trust list that a site has, however they reached it."""

import base64
import contextlib

import trio

from noroshi.actors.keyring import Keyring
from noroshi.actors.runtime.log import log
from noroshi.actors.runtime.supervisor import Bell, Part, Ready
from noroshi.actors.store import ledger
from noroshi.actors.store.database import Db, get_fact, set_fact
from noroshi.actors.store.keeper import Store
from noroshi.actors.store.tables import facts, messages
from noroshi.actors.verifier import Verifier
from noroshi.protocols.routing import RoutingTable
from noroshi.protocols.trust.chain import Trust, Untrusted
from noroshi.protocols.trust.notices import ROUTES, TRUST, Body, Notice

# Trust comes first: it may be what makes the table's signer known.
KINDS = (TRUST, ROUTES)


class Notices:
    def __init__(self, store: Store, keyring: Keyring, verifier: Verifier, *, author: bool) -> None:
        self.part = Part("notices", self._run)
        self.held: dict[str, Notice] = {}
        self.changed = Bell()
        self._store, self._keyring, self._verifier, self._author = store, keyring, verifier, author
        self._turn = trio.Lock()

    @property
    def routes(self) -> RoutingTable:
        notice = self.held.get(ROUTES)
        return (notice and notice.body.routes) or RoutingTable()

    def serials(self) -> dict[str, int]:
        return {kind: notice.body.serial for kind, notice in self.held.items()}

    def newer_than(self, serials: dict[str, int]) -> list[dict[str, object]]:
        """For a link: those of the kinds asked about that the other end lacks."""
        return [
            {"kind": kind, "serial": notice.body.serial, "signed": _text(notice.signed)}
            for kind, notice in self.held.items()
            if kind in serials and serials[kind] != notice.body.serial
        ]

    async def adopt(self, signed: bytes) -> bool:
        """Whether it is our operator's. It is kept if it is newer than the one held."""
        if any(signed == notice.signed for notice in self.held.values()):
            return True
        try:
            notice = await self._verifier.verify_notice(signed)
        except Untrusted:
            return False
        if notice.kind in KINDS and await self._store.run(keep, notice):
            log.info("notice adopted", kind=notice.kind, serial=notice.body.serial)
            await self.reload()
        return True

    async def reload(self) -> None:
        async with self._turn:
            held = await self._store.run(stored)
            if held == self.held:
                return
            if held.get(TRUST) != self.held.get(TRUST):
                self._verifier.trust = await trio.to_thread.run_sync(self._take_trust, held)
            self.held = held
            self.changed.ring()

    async def _run(self, ready: Ready) -> None:
        roots = self._keyring.roots()
        listed = trust_in(await self._store.run(stored))
        if listed and not self._author and not set(roots) & set(listed.roots):
            # ca.pem has been replaced by another operator's, whose notices start afresh.
            await self._store.run(_forget)
            listed = None
        self._verifier.trust = listed or Trust(roots)
        await self.reload()
        ready()
        await trio.sleep_forever()

    def _take_trust(self, held: dict[str, Notice]) -> Trust:
        roots = self._keyring.roots()
        trust = trust_in(held) or Trust(roots)
        if trust.roots != roots:
            with contextlib.suppress(OSError):  # a full disk must not hold a revocation back
                self._keyring.save_roots(list(trust.roots))
        return trust


def trust_in(held: dict[str, Notice]) -> Trust | None:
    listed = held[TRUST].body.trust if TRUST in held else None
    return listed.trust() if listed else None


def stored(db: Db) -> dict[str, Notice]:
    return {
        kind: Notice(Body.model_validate(fact["body"]), base64.b64decode(fact["signed"]))
        for kind in KINDS
        if (fact := get_fact(db, f"notice:{kind}"))
    }


def keep(db: Db, notice: Notice) -> bool:
    name, body = f"notice:{notice.kind}", notice.body
    if (held := get_fact(db, name)) and held["body"]["serial"] >= body.serial:
        return False
    set_fact(db, name, {"body": body.model_dump(mode="json"), "signed": _text(notice.signed)})
    if body.trust:
        # A key is revoked because it may have signed false alerts, so those in force end too.
        theirs = messages.c.serial.in_(body.trust.revoked), messages.c.ended.is_(None)
        db.execute(messages.update().where(*theirs).values(ended=ledger.Ended.REVOKED))
    return True


def _forget(db: Db) -> None:
    db.execute(facts.delete().where(facts.c.name.startswith("notice:")))


def _text(signed: bytes) -> str:
    return base64.b64encode(signed).decode()
