"""The town hall's view of its receivers."""

import asyncio
from datetime import timedelta

from aiohttp import web

from noroshi.actors.common import Common
from noroshi.actors.fleet import register, survey, watch
from noroshi.actors.runtime.supervisor import Bell
from noroshi.actors.store.accounts import ADMINISTRATOR, OPERATOR
from noroshi.actors.town_hall import areas
from noroshi.config.way_back import Fleet
from noroshi.protocols.answer_back import NO_SIGNAL, UNMEASURED, Result, Trouble
from noroshi.protocols.edxl.names import ANSWERS
from noroshi.protocols.errors import BadInput
from noroshi.protocols.spreadsheet import MAX_CSV_BYTES
from noroshi.protocols.text import stamp
from noroshi.web import pages
from noroshi.web.access import needing, note_look, read_form
from noroshi.web.server import answer, in_store, read_body, whole_number


def fleet_routes(common: Common, settings: Fleet, changed: Bell) -> list[web.RouteDef]:
    store, within = common.store, timedelta(seconds=settings.answer_within_s)

    async def gather(request: web.Request, most: int) -> pages.Values:
        choices, wanted = await store.read(survey.asked), request.query.get("alert")
        found = await store.read(survey.asked, wanted) if wanted else choices
        if wanted and not found:
            raise BadInput("no alert with that ID has asked for a receipt or an answer")
        alert = found[0] if found else None
        return {
            "choices": choices,
            "alert": alert,
            "counts": await store.read(survey.counts, alert, within),
            "listed": await store.read(
                survey.listed, alert, within, request.query.get("district"), most
            ),
            "trouble": common.health.trouble(),
        }

    async def page(request: web.Request) -> web.StreamResponse:
        await note_look(request)
        return await pages.live(
            request,
            "fleet.html",
            lambda: gather(request, survey.MAX_PLACED),
            areas=await in_store(common, areas.load),
            district=request.query.get("district"),
            most_listed=survey.MAX_LISTED,
            answers=ANSWERS,
            troubles=list(Trouble),
            results=Result,
            signals={NO_SIGNAL: "no-signal", UNMEASURED: "has-signal"},
        )

    async def as_json(request: web.Request) -> web.Response:
        await note_look(request)
        found = await common.asyncio.in_trio(
            gather, request, whole_number(request, "limit", 1000, range(10_001))
        )
        receivers = [
            {
                name: getattr(row, name)
                for name in (
                    "name",
                    "label",
                    "district",
                    "state",
                    "alarm",
                    "percent",
                    "hours",
                    "signal",
                )
            }
            | {
                "seen_at": row.seen_at and stamp(row.seen_at),
                "trouble": [str(one.name).lower() for one in Trouble(row.trouble or 0)],
                "answer": None if row.answer is None else ANSWERS[row.answer % 3],
                "result": None
                if row.result is None
                else [str(one.name).lower() for one in Result(row.result & 7)],
            }
            for row in found["listed"]
        ]
        districts = [row._asdict() for row in found["counts"]]
        return answer(
            {
                "alert": found["alert"] and found["alert"].id,
                "districts": districts,
                "receivers": receivers,
            }
        )

    async def replace(data: bytes) -> int:
        rows = await asyncio.to_thread(register.read_fleet, data)
        await common.asyncio.in_trio(register.replace_all, store, rows, common.clock.now())
        return len(rows)

    async def put(request: web.Request) -> web.Response:
        return answer({"receivers": await replace(await read_body(request, MAX_CSV_BYTES))})

    async def upload(request: web.Request) -> web.Response:
        if not isinstance(given := (await read_form(request)).get("file"), web.FileField):
            raise BadInput("no file was chosen")
        with given.file:
            await replace(given.file.read())
        raise web.HTTPSeeOther("/fleet")

    async def seen_to(request: web.Request) -> web.Response:
        async def record() -> None:
            await store.run(watch.see_to, request.match_info["name"])
            changed.ring()

        await common.asyncio.in_trio(record)
        raise web.HTTPSeeOther("/fleet")

    return [
        needing(OPERATOR, web.get("/fleet", page)),
        needing(OPERATOR, web.post("/fleet/{name}/seen-to", seen_to)),
        needing(ADMINISTRATOR, web.post("/fleet", upload)),
        web.get("/api/v1/fleet", as_json),
        web.post("/api/v1/fleet", put),
    ]
