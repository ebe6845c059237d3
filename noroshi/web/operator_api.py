"""The routes for those who run a site: the audit log, renewal, the stop switch and revocation."""

from typing import TYPE_CHECKING, Annotated

from aiohttp import web
from pydantic import BaseModel, ConfigDict, Field

from noroshi.actors.common import Common
from noroshi.actors.store import audit
from noroshi.protocols.edxl.rules import one_of
from noroshi.protocols.errors import BadInput
from noroshi.protocols.spreadsheet import csv_bytes
from noroshi.web.server import answer, from_store, in_store, read_json, whole_number

if TYPE_CHECKING:
    from noroshi.actors.backend.intake import Intake
    from noroshi.actors.renewal import Renewal
    from noroshi.actors.station.playout import Playout

MAX_ENTRIES = 10_000


def log_routes(common: Common) -> list[web.RouteDef]:
    async def search(request: web.Request) -> web.Response:
        filters = dict(request.query)
        paging = {name: filters.pop(name, None) for name in ("after", "limit", "format")}
        for name in filters:
            for problem in one_of("filter", name, [*audit.Search.__annotations__, *paging]):
                raise BadInput(problem)
        if paging["format"] not in (None, "json", "csv"):
            raise BadInput("format: must be json or csv")
        after = whole_number(request, "after", 0, range(2**53))
        limit = whole_number(request, "limit", 1000, range(1, MAX_ENTRIES + 1))
        rows = await from_store(common, audit.search, audit.Search.of(**filters), after, limit)
        if paging["format"] == "csv":
            body = csv_bytes(map(audit.as_cells, rows), audit.HEADINGS)
            return web.Response(body=body, content_type="text/csv", charset="utf-8")
        return answer({"entries": list(map(audit.as_json, rows))})

    return [web.get("/api/v1/log", search)]


def renewal_routes(common: Common, renewal: "Renewal") -> list[web.RouteDef]:
    async def renew(_request: web.Request) -> web.Response:
        return answer({"renewed": await common.asyncio.in_trio(renewal.renew, early=True)})

    return [web.post("/api/v1/certificates/renew", renew)]


def station_routes(common: Common, playout: "Playout") -> list[web.RouteDef]:
    from noroshi.actors.station import stops

    async def listed(_request: web.Request) -> web.Response:
        return answer({"stops": await in_store(common, stops.current)})

    async def switch(request: web.Request) -> web.Response:
        stop, on = await read_json(request, stops.Stop), not request.path.endswith("/release")
        return answer({"stops": await common.asyncio.in_trio(playout.switch, stop, on=on)})

    return [
        web.get("/api/v1/stops", listed),
        web.post("/api/v1/stops", switch),
        web.post("/api/v1/stops/release", switch),
    ]


class Revocation(BaseModel):
    model_config = ConfigDict(extra="forbid")

    reason: Annotated[str, Field(min_length=1, max_length=500)]


def backend_routes(common: Common, intake: "Intake") -> list[web.RouteDef]:
    async def revoke(request: web.Request) -> web.Response:
        asked, document = await read_json(request, Revocation), request.match_info["document"]
        identifier = await common.asyncio.in_trio(intake.revoke, document, asked.reason)
        return answer({"id": identifier, "document": document}, 202)

    return [web.post("/api/v1/documents/{document}/revoke", revoke)]
