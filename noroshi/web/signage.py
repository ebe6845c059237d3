"""A receiver's pages for everybody: the signage and the phone page. Neither needs a login."""

import re
from collections.abc import Hashable

from aiohttp import web

from noroshi.actors.common import Common
from noroshi.config.settings import Wifi
from noroshi.protocols.languages import JAPANESE, NAMES, base_language, matching
from noroshi.web.access import open_to_all
from noroshi.web.audience import Audience, Scene
from noroshi.web.media import file_response
from noroshi.web.server import POLICY


def html(text: str) -> web.Response:
    """A signage player may put it in a frame."""
    headers = {"Content-Security-Policy": POLICY}
    return web.Response(text=text, content_type="text/html", headers=headers)


def signage_routes(common: Common, audience: Audience) -> list[web.RouteDef]:
    codes = _codes(common.settings.wifi)

    async def page(request: web.Request) -> web.Response:
        ticker = request.query.get("mode") == "ticker"
        return html(
            (await audience.scene()).draw(
                "signage.html", JAPANESE, None, ticker=ticker, codes=codes
            )
        )

    def parts(scene: Scene) -> dict[str, tuple[Hashable, str]]:
        view = scene.view
        pictures = [
            len(scene.enclosed[turn.row.seq].pictures)
            for turn in view.alerts
            if turn.row.seq in scene.enclosed
        ]
        mark = view.language, [turn.key for turn in view.alerts], sum(pictures)
        bar = scene.draw("signage.html", JAPANESE, "bar")
        return {
            "bar": (view.now, bar),
            "alerts": (repr(mark), scene.draw("signage.html", JAPANESE, "alerts")),
        }

    async def events(request: web.Request) -> web.StreamResponse:
        return await audience.stream(request, parts)

    async def phone(request: web.Request) -> web.StreamResponse:
        wanted = _wanted(request, await audience.scene())
        language = JAPANESE if wanted == JAPANESE else "en"

        def live(scene: Scene) -> dict[str, tuple[Hashable, str]]:
            drawn = scene.draw("phone.html", language, "live", wanted=wanted)
            return {"live": (drawn, drawn)}

        if "text/event-stream" in request.headers.get("Accept", ""):
            return await audience.stream(request, live)
        return html((await audience.scene()).draw("phone.html", language, None, wanted=wanted))

    async def file(request: web.Request) -> web.Response:
        seq, number = int(request.match_info["seq"]), int(request.match_info["number"])
        return file_response(
            request, *await audience.file(seq, number, as_mp3="mp3" in request.query)
        )

    routes = [
        web.get("/signage", page),
        web.get("/signage/events", events),
        web.get("/phone", phone),
        web.get("/media/{seq:[0-9]{1,9}}/{number:[0-9]{1,6}}", file),
    ]
    return list(map(open_to_all, routes))


def home_route(routes: list[web.RouteDef], path: str) -> web.RouteDef:
    """One of the pages, served at the root as well."""
    return web.get("/", next(route.handler for route in routes if route.path == path))


def _wanted(request: web.Request, scene: Scene) -> str:
    """The first of the phone's languages that we might have."""
    asked = f"{request.query.get('lang', '')},{request.headers.get('Accept-Language', '')}"
    offered = {*NAMES, *(language for turn in scene.view.alerts for language in turn.row.text)}
    tags = re.findall(r"(?:^|,)\s*([A-Za-z][\w-]*)", asked[:300])
    found = next(filter(None, (matching(tag, offered) for tag in tags)), None)
    return base_language(found or ("en" if tags else JAPANESE))


def _codes(wifi: Wifi) -> tuple[tuple[str, str, str], ...]:
    """Each QR code's text, its label, and what to type instead."""
    ssid, password = (re.sub(r'([\\;,:"])', r"\\\1", one) for one in (wifi.ssid, wifi.password))
    joining = f"WIFI:T:WPA;S:{ssid};P:{password};;" if password else f"WIFI:T:nopass;S:{ssid};;"
    codes = [(joining, "Wi-Fi につなぐ", f"{wifi.ssid} {wifi.password}")] if wifi.ssid else []
    return (*codes, *([(wifi.url, "スマホで見る", wifi.url)] if wifi.url else []))
