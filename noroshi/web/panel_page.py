"""The receiver's own touch panel. It needs no login, so it is only for its own screen."""

import ipaddress
from collections.abc import Hashable

from aiohttp import web

from noroshi.actors.common import Common
from noroshi.actors.inputs.listening import within
from noroshi.actors.receiver.panel import Panel
from noroshi.actors.store import accounts
from noroshi.config.settings import Receiver
from noroshi.protocols.languages import JAPANESE, base_language
from noroshi.protocols.roster import Household, write_code
from noroshi.web.access import open_to_all
from noroshi.web.audience import Audience, Scene
from noroshi.web.server import HttpError, in_store


def panel_routes(
    common: Common, settings: Receiver, audience: Audience, panel: Panel
) -> list[web.RouteDef]:
    def admit(request: web.Request) -> None:
        # By address and not by name, so that no site on the internet can point its name here.
        if not (within(request.remote, settings.panel_networks) and _is_address(request.url.host)):
            raise HttpError(403, "the panel works only on the receiver itself, by its IP address")

    own = common.settings.household
    code = own and write_code(Household(household=common.settings.name, **dict(own)))

    def draw(scene: Scene, block: str | None) -> str:
        language = JAPANESE if base_language(scene.view.language) == JAPANESE else "en"
        return scene.draw(
            "panel.html",
            language,
            block,
            code=code if scene.evacuating else None,
            has_speaker="replay" in panel.actions,
        )

    def live(scene: Scene) -> dict[str, tuple[Hashable, str]]:
        return {"live": (drawn := draw(scene, "live"), drawn)}

    async def page(request: web.Request) -> web.StreamResponse:
        admit(request)
        if "text/event-stream" in request.headers.get("Accept", ""):
            return await audience.stream(request, live)
        return web.Response(text=draw(await audience.scene(), None), content_type="text/html")

    async def press(request: web.Request) -> web.Response:
        admit(request)
        if not await common.asyncio.in_trio(panel.press, button := request.match_info["button"]):
            raise HttpError(404, "this receiver has no such button")
        await in_store(common, accounts.note, common.clock.now(), "panel", "action", button)
        return web.Response(status=204)  # the page stays, and its live part follows

    return [open_to_all(web.get("/panel", page)), open_to_all(web.post("/panel/{button}", press))]


def _is_address(host: str | None) -> bool:
    try:
        return host == "localhost" or bool(ipaddress.ip_address(host or ""))
    except ValueError:
        return False
