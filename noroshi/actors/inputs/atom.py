"""An Atom feed whose entries link to telegrams or CAP alerts."""

import functools
from datetime import datetime, timedelta
from urllib.parse import urljoin, urlsplit

import aiohttp
import trio

from noroshi.actors.common import Common
from noroshi.actors.inputs import arrivals
from noroshi.actors.inputs.inbox import Inbox
from noroshi.actors.runtime.bridge import first_line
from noroshi.actors.runtime.supervisor import Part, Ready
from noroshi.config.inputs import Atom
from noroshi.protocols.errors import BadInput
from noroshi.protocols.inputs.bulletin import digest
from noroshi.protocols.safexml import MAX_BYTES, find_all, find_text, local_name, parse_xml
from noroshi.protocols.text import narrow, parse_time

MAX_ENTRIES_A_POLL = 500
PATIENCE_S = 20


class AtomInput:
    def __init__(self, common: Common, settings: Atom, inbox: Inbox, number: int) -> None:
        self.part = Part(f"atom {number}", self._run, essential=False)
        self._common, self._settings, self._inbox = common, settings, inbox
        self._tag = self._updated = ""
        inbox.expect(self.part.name, settings.silent_after_s)

    async def _run(self, ready: Ready) -> None:
        ready()
        while True:
            try:
                trouble = await self._poll()
            except BadInput as error:
                trouble = str(error)
            self._common.health.set_fault(self.part.name, trouble)
            await trio.sleep(self._settings.every_s)

    async def _poll(self) -> str:
        data, tag = await self._get(self._settings.url, self._tag)
        if data is None:
            return ""
        now, trouble = self._common.clock.now(), ""
        updated, entries = await trio.to_thread.run_sync(self._entries, data, now)
        # A server that answers with the same old feed for ever is as silent as a dead one.
        if updated != self._updated:
            self._inbox.heard(self.part.name)
        self._updated = updated
        for _, link, identity in entries:
            if await self._common.store.run(arrivals.seen, identity, now - arrivals.KEPT):
                continue
            try:
                if urlsplit(link)[:2] != urlsplit(self._settings.url)[:2]:
                    raise BadInput("an entry links to another host, and was not fetched")
                document, _ = await self._get(link)
            except BadInput as error:
                trouble = str(error)
            else:
                await self._inbox.take(
                    "atom", document or b"", name=link.rpartition("/")[2], identity=identity
                )
        self._tag = "" if trouble else tag  # what failed is tried again at the next poll
        return trouble

    def _entries(self, data: bytes, now: datetime) -> tuple[str, list[tuple[datetime, str, str]]]:
        """What changes when the feed does, and its recent entries, oldest first."""
        feed, entries = parse_xml(data), []
        if local_name(feed) != "feed":
            raise BadInput("the address does not give an Atom feed")
        since = now - timedelta(seconds=self._inbox.settings.max_age_s)
        titles = list(map(narrow, self._settings.titles))
        for entry in find_all(feed, "entry"):
            title, updated = narrow(find_text(entry, "title")), find_text(entry, "updated")
            links = sorted(
                find_all(entry, "link"), key=lambda one: "xml" not in one.get("type", "")
            )
            if links and (not titles or any(one in title for one in titles)):
                try:
                    time, link = (
                        parse_time(updated),
                        urljoin(self._settings.url, links[0].get("href", "")),
                    )
                    urlsplit(link)
                except ValueError:  # one bad entry must not hide the others
                    self._common.health.counts["unreadable: atom entry"] += 1
                    continue
                entries += [(time, link, digest(link, updated))] if time > since else []
        return find_text(feed, "updated") or digest(data), sorted(entries)[-MAX_ENTRIES_A_POLL:]

    async def _get(self, url: str, tag: str = "") -> tuple[bytes | None, str]:
        return await self._common.asyncio.in_asyncio(functools.partial(_fetch, url, tag))


async def _fetch(url: str, tag: str) -> tuple[bytes | None, str]:
    """The body, or None if it has not changed, and its ETag."""
    try:
        async with (
            aiohttp.ClientSession(timeout=aiohttp.ClientTimeout(PATIENCE_S)) as session,
            session.get(
                url, headers={"If-None-Match": tag} if tag else {}, allow_redirects=False
            ) as answer,
        ):
            if answer.status == 304:
                return None, tag
            if answer.status != 200:
                raise BadInput(f"the server answered with status {answer.status}")
            data = bytearray()
            async for piece in answer.content.iter_any():
                data += piece
                if len(data) > MAX_BYTES:
                    raise BadInput(f"the answer is larger than the limit of {MAX_BYTES} bytes")
            return bytes(data), answer.headers.get("ETag", "")
    except (aiohttp.ClientError, OSError) as error:
        raise BadInput(first_line(error)) from None
