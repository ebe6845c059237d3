"""Applies the backend's settings at start, keeps its notices signed, and warns of expiry."""

from collections.abc import Sequence
from datetime import datetime, timedelta

import trio

from noroshi.actors.backend import ca as records
from noroshi.actors.backend.ca import Ca
from noroshi.actors.backend.policy import set_policy
from noroshi.actors.common import Common
from noroshi.actors.renewal import WARNING
from noroshi.actors.runtime.supervisor import Part, Ready
from noroshi.actors.store.database import Db
from noroshi.config.backend import Backend
from noroshi.protocols.trust import authority
from noroshi.protocols.trust.notices import OutsideEntry

CHECK_S = 600
ROOT_WARNING = timedelta(days=3 * 365)


def upkeep_part(common: Common, settings: Backend, ca: Ca, outside: Sequence[OutsideEntry]) -> Part:
    applied = False

    def apply(db: Db, now: datetime) -> None:
        set_policy(db, settings, common.settings.name, now)
        ca.trust_outside(db, outside, now)

    async def run(ready: Ready) -> None:
        nonlocal applied
        if not applied:  # once: a restart of this part must not undo a newer process's settings
            await common.store.run(apply, common.clock.now())
            applied = True
        while True:
            await common.store.run(ca.keep_notices_current, common.clock.now())
            await common.notices.reload()
            ending = ", ".join((await common.store.run(ending_soon, ca, common.clock.now()))[:20])
            common.health.set_fault("certificates near their end", ending)
            ready()
            await trio.sleep(CHECK_S)

    return Part("upkeep", run)


def ending_soon(db: Db, ca: Ca, now: datetime) -> list[str]:
    """The sites whose latest certificates are about to end, or have, and the root if it is."""
    listed = records.trust_list(db)
    sites = {
        row.site
        for row in records.newest(db)
        if ":" not in row.site  # the backend renews its own signing keys as it uses them
        and not (listed and row.serial in listed.revoked)
        and authority.ends_soon(records.certificate_of(row), now, WARNING)
    }
    root_ends = authority.ends_soon(ca.root(db).certificate, now, ROOT_WARNING)
    return ["the root"] * root_ends + sorted(sites)
