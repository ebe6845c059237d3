"""The routes of a receiver's buttons and devices."""

import mimetypes
from pathlib import Path

from aiohttp import web
from pydantic import BaseModel, ConfigDict, StrictBool

from noroshi.actors.common import Common
from noroshi.actors.receiver.devices.display import Display
from noroshi.actors.receiver.panel import Panel
from noroshi.actors.store.accounts import OPERATOR, VIEWER
from noroshi.web import pages
from noroshi.web.access import needing, open_to_all
from noroshi.web.server import HttpError, answer, read_json


class DeviceTest(BaseModel):
    model_config = ConfigDict(extra="forbid")

    move: StrictBool = False


def receiver_routes(common: Common, panel: Panel) -> list[web.RouteDef]:
    in_trio = common.asyncio.in_trio

    async def press(request: web.Request) -> web.Response:
        if not await in_trio(panel.press, request.match_info["button"]):
            raise HttpError(404, f"this receiver's buttons are {', '.join(panel.actions)}")
        return answer({})

    async def devices(_request: web.Request) -> web.Response:
        return answer({"devices": list(panel.devices)})

    async def test(request: web.Request) -> web.Response:
        move = (await read_json(request, DeviceTest)).move
        (name,) = panel.chosen([request.match_info["device"]])
        passed, said = await in_trio(panel.test, name, move=move)
        return answer({"passed": passed, "detail": said})

    async def hold(request: web.Request) -> web.Response:
        display = panel.devices.get(Display.name)
        if not isinstance(display, Display):
            raise HttpError(404, "this site has no [display]")
        await in_trio(display.hold, request.match_info["id"], held=request.path.endswith("/hold"))
        return answer({})

    async def hold_by_page(request: web.Request) -> web.Response:
        await hold(request)
        raise web.HTTPSeeOther("/devices")

    async def page(request: web.Request) -> web.StreamResponse:
        tried = None
        if request.method == "POST":
            (name,) = panel.chosen([request.match_info["device"]])
            tried = name, *await in_trio(panel.test, name, move=False)

        async def gather() -> dict[str, object]:
            display = panel.devices.get(Display.name)
            turns = (await display.agenda.look())[0] if isinstance(display, Display) else None
            return {
                "devices": list(panel.devices),
                "turns": turns,
                "readings": dict(common.health.readings),
                "faults": list(common.health.faults),
            }

        return await pages.live(request, "devices.html", gather, tried=tried, live_at="/devices")

    return [
        web.post("/api/v1/buttons/{button}", press),
        web.get("/api/v1/devices", devices),
        web.post("/api/v1/devices/{device}/test", test),
        web.post("/api/v1/display/{id}/hold", hold),
        web.post("/api/v1/display/{id}/release", hold),
        needing(VIEWER, web.get("/devices", page)),
        needing(OPERATOR, web.post("/devices/{device}/test", page)),
        needing(OPERATOR, web.post("/devices/display/{id}/hold", hold_by_page)),
        needing(OPERATOR, web.post("/devices/display/{id}/release", hold_by_page)),
    ]


def spf_routes(folder: Path) -> list[web.RouteDef]:
    async def listed(_request: web.Request) -> web.Response:
        return answer({"files": sorted(path.name for path in folder.glob("alert-*.xml"))})

    async def file(request: web.Request) -> web.StreamResponse:
        name = request.match_info["file"]
        kind = mimetypes.guess_type(name)[0] or "application/octet-stream"
        return web.FileResponse(folder / name, headers={"Content-Type": kind})

    routes = web.get("/spf/", listed), web.get(r"/spf/{file:alert-[0-9a-f-]+\.\w+}", file)
    return list(map(open_to_all, routes))
