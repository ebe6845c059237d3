"""The routes of a receiver's buttons and devices."""

import mimetypes
from pathlib import Path

from aiohttp import web
from pydantic import BaseModel, ConfigDict, StrictBool

from noroshi.actors.common import Common
from noroshi.actors.receiver.devices.display import Display
from noroshi.actors.receiver.panel import Panel
from noroshi.web.server import HttpError, answer, read_json


class _Test(BaseModel):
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
        move = (await read_json(request, _Test)).move
        (name,) = panel.chosen([request.match_info["device"]])
        passed, said = await in_trio(panel.test, name, move=move)
        return answer({"passed": passed, "detail": said})

    async def hold(request: web.Request) -> web.Response:
        display = panel.devices.get(Display.name)
        if not isinstance(display, Display):
            raise HttpError(404, "this site has no [display]")
        await in_trio(display.hold, request.match_info["id"], held=request.path.endswith("/hold"))
        return answer({})

    return [
        web.post("/api/v1/buttons/{button}", press),
        web.get("/api/v1/devices", devices),
        web.post("/api/v1/devices/{device}/test", test),
        web.post("/api/v1/display/{id}/hold", hold),
        web.post("/api/v1/display/{id}/release", hold),
        *(_spf_routes(common.settings.spf.folder) if common.settings.spf else ()),
    ]


def _spf_routes(folder: Path) -> list[web.RouteDef]:
    async def listed(_request: web.Request) -> web.Response:
        return answer({"files": sorted(path.name for path in folder.glob("alert-*.xml"))})

    async def file(request: web.Request) -> web.StreamResponse:
        name = request.match_info["file"]
        kind = mimetypes.guess_type(name)[0] or "application/octet-stream"
        return web.FileResponse(folder / name, headers={"Content-Type": kind})

    return [web.get("/spf/", listed), web.get(r"/spf/{file:alert-[0-9a-f-]+\.\w+}", file)]
