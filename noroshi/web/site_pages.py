"""The pages that every site has: its health and its log."""

import copy
from urllib.parse import urlencode

from aiohttp import web

from noroshi.actors.common import Common
from noroshi.actors.store import audit
from noroshi.actors.store.accounts import VIEWER
from noroshi.protocols.spreadsheet import csv_bytes
from noroshi.web import pages
from noroshi.web.access import needing
from noroshi.web.server import from_store, whole_number

PAGE_ROWS, EXPORT_ROWS = 100, 1000


def site_routes(common: Common) -> list[web.RouteDef]:
    async def health(request: web.Request) -> web.StreamResponse:
        async def gather() -> pages.Values:
            return {"health": copy.deepcopy(common.health)}

        return await pages.live(request, "health.html", gather)

    def filters(request: web.Request) -> dict[str, str]:
        given = {name: request.query.get(name, "").strip() for name in audit.Search.__annotations__}
        return {name: value for name, value in given.items() if value}

    async def log(request: web.Request) -> web.Response:
        wanted, before = filters(request), whole_number(request, "before", 2**53, range(2**53 + 1))
        rows = await from_store(common, audit.newest, audit.Search.of(**wanted), before, PAGE_ROWS)
        values = {"filters": wanted, "query": urlencode(wanted), "more": len(rows) == PAGE_ROWS}
        return pages.show(request, "log.html", rows=rows, **values)

    async def export(request: web.Request) -> web.StreamResponse:
        """A little at a time, so that a year of log keeps no alert waiting."""
        wanted = audit.Search.of(**filters(request))
        rows = await from_store(common, audit.search, wanted, 0, EXPORT_ROWS)
        kind = {"Content-Type": "text/csv; charset=utf-8", "Content-Disposition": "attachment"}
        await (response := web.StreamResponse(headers=kind)).prepare(request)
        await response.write(csv_bytes([], audit.HEADINGS))
        while rows:
            await response.write(csv_bytes(map(audit.as_cells, rows)))
            rows = await from_store(common, audit.search, wanted, rows[-1].seq, EXPORT_ROWS)
        return response

    routes = web.get("/health", health), web.get("/log", log), web.get("/log.csv", export)
    return [needing(VIEWER, route) for route in routes]
