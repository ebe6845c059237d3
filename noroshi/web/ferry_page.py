"""The carrier's page. It needs no login, and names only sites."""

import asyncio
import contextlib
import time
from collections import Counter

from aiohttp import web

from noroshi.actors.common import Common
from noroshi.actors.dtn.cargo import Cargo
from noroshi.actors.dtn.contacts import Contacts
from noroshi.actors.runtime.supervisor import Unavailable
from noroshi.web import pages
from noroshi.web.access import open_to_all

LOOK_S, COUNT_EVERY_S = 0.3, 2


def ferry_routes(common: Common, cargo: Cargo, contacts: Contacts) -> list[web.RouteDef]:
    counted: tuple[float, Counter[str]] = (-COUNT_EVERY_S, Counter())

    async def gather() -> pages.Values:
        nonlocal counted
        if time.monotonic() - counted[0] > COUNT_EVERY_S:
            counted = time.monotonic(), counted[1]
            counted = (
                time.monotonic(),
                Counter(item.kind for item in (await cargo.manifest()).offered),
            )
        return {"state": contacts.state, "peers": list(contacts.states()), "carried": counted[1]}

    async def page(request: web.Request) -> web.StreamResponse:
        language, in_trio = pages.language_of(request), common.asyncio.in_trio
        if "text/event-stream" not in request.headers.get("Accept", ""):
            return web.Response(
                text=pages.draw("ferry.html", language, **await in_trio(gather)),
                content_type="text/html",
            )
        response = await pages.event_stream(request)
        with contextlib.suppress(ConnectionError, Unavailable):
            while True:
                await pages.send_event(
                    response,
                    {"live": pages.draw("ferry.html", language, "live", **await in_trio(gather))},
                )
                await asyncio.sleep(LOOK_S)
        return response

    return [open_to_all(web.get("/ferry", page))]
