"""The backend's page and master control's."""

from typing import TYPE_CHECKING

from aiohttp import web

from noroshi.actors.common import Common
from noroshi.actors.store import overview, tables
from noroshi.actors.store.accounts import APPROVER, OPERATOR, VIEWER
from noroshi.actors.store.database import Db
from noroshi.actors.store.ledger import State
from noroshi.protocols.errors import BadInput
from noroshi.protocols.trust.identity import BACKEND, STATION
from noroshi.web import pages
from noroshi.web.access import caller_of, needing, read_form, text_in

if TYPE_CHECKING:
    from noroshi.actors.backend.intake import Intake
    from noroshi.actors.station.playout import Playout
    from noroshi.actors.station.usage import Usage


def _lists(db: Db, common: Common, role: str, *waiting: State) -> pages.Values:
    now = common.clock.now()
    return {
        "queue": overview.in_states(db, role, now, *waiting),
        "on_air": overview.in_states(db, role, now, State.ON_AIR),
        "now": now,
    }


def _routing(common: Common) -> pages.Values:
    ends = {name: value for name, value in common.health.readings.items() if name.endswith(" ends")}
    return {"table": common.notices.routes, "faults": dict(common.health.faults), "ends": ends}


def backend_pages(common: Common, intake: "Intake") -> list[web.RouteDef]:
    async def gather() -> pages.Values:
        def read(db: Db) -> pages.Values:
            stations = db.execute(tables.stations.select().order_by(tables.stations.c.name)).all()
            return {**_lists(db, common, BACKEND, State.QUEUED, State.ROUTED), "stations": stations}

        return {**await common.store.read(read), **_routing(common)}

    async def page(request: web.Request) -> web.StreamResponse:
        return await pages.live(request, "backend.html", gather)

    async def revoke(request: web.Request) -> web.Response:
        document = request.match_info["document"]
        if request.method != "POST":
            return pages.show(request, "revoke.html", title=request.query.get("title", ""))
        if not (reason := text_in(await read_form(request), "reason").strip()[:400]):
            raise BadInput("give the reason")
        await common.asyncio.in_trio(intake.revoke, document, reason)
        raise web.HTTPSeeOther("/backend")

    return [
        needing(VIEWER, web.get("/backend", page)),
        needing(APPROVER, web.get("/backend/revoke/{document}", revoke)),
        needing(APPROVER, web.post("/backend/revoke/{document}", revoke)),
    ]


def station_pages(common: Common, playout: "Playout", usage: "Usage") -> list[web.RouteDef]:
    from noroshi.actors.station import stops
    from noroshi.actors.station.usage import STEPS

    async def gather() -> pages.Values:
        held = State.QUEUED, State.SCHEDULED, State.STOPPED, State.STANDBY
        lists = await common.store.read(_lists, common, STATION, *held)
        chart = {"samples": list(usage.samples), "steps": STEPS}
        return {**lists, **_routing(common), **chart, "stops": playout.stops}

    async def page(request: web.Request) -> web.StreamResponse:
        return await pages.live(request, "station.html", gather)

    async def switch(request: web.Request) -> web.Response:
        form, on = await read_form(request), request.match_info["verb"] == "stop"
        name, reason = text_in(form, "target"), text_in(form, "reason").strip()
        if on and "reason" not in form:
            return pages.show(request, "stop.html", target=name, title=text_in(form, "title"))
        stop = stops.Stop.named(name, f"{caller_of(request).name}: {reason}"[:200])
        await common.asyncio.in_trio(playout.switch, stop, on=on)
        raise web.HTTPSeeOther("/station")

    return [
        needing(VIEWER, web.get("/station", page)),
        needing(OPERATOR, web.post("/station/{verb:stop|release}", switch)),
    ]
