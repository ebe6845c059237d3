"""The signage page. The server draws it, and sends each new state as an event."""

import json
from pathlib import Path

import jinja2
from aiohttp import web

from noroshi.actors.common import Common
from noroshi.actors.receiver.screen import Screen, View
from noroshi.protocols.edxl.names import LEVELS
from noroshi.protocols.languages import in_order
from noroshi.protocols.text import JST
from noroshi.web.server import HttpError

# The page takes a longer silence to mean that it has lost its server.
BEAT_S = 2
MAX_VIEWERS = 1000
MAX_ALERTS_SHOWN = 100

_HERE = Path(__file__).parent


def signage_routes(common: Common, screen: Screen) -> list[web.AbstractRouteDef]:
    pages = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_HERE / "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
    )
    pages.filters["jst"] = lambda time: "{0.month}月{0.day}日 {0:%H:%M}".format(
        time.astimezone(JST)
    )
    pages.filters["in_order"] = in_order
    viewers = 0

    def draw(name: str, view: View) -> str:
        alerts = view.alerts[:MAX_ALERTS_SHOWN]
        return pages.get_template(name).render(view=view, alerts=alerts, levels=LEVELS)

    async def page(_request: web.Request) -> web.Response:
        _, view = await common.asyncio.in_trio(screen.view)
        return web.Response(text=draw("signage.html", view), content_type="text/html")

    async def events(request: web.Request) -> web.StreamResponse:
        nonlocal viewers
        if viewers >= MAX_VIEWERS:
            raise HttpError(503, f"{MAX_VIEWERS} pages are open already")
        viewers += 1
        response = web.StreamResponse(headers={"Content-Type": "text/event-stream"})
        try:
            await response.prepare(request)
            seen, sent = None, None
            while True:
                seen, view = await common.asyncio.in_trio(screen.view, seen, BEAT_S)
                update = {"bar": draw("signage_bar.html", view)}
                if (showing := (view.language, [turn.key for turn in view.alerts])) != sent:
                    update["alerts"], sent = draw("signage_alerts.html", view), showing
                await response.write(f"data: {json.dumps(update, ensure_ascii=False)}\n\n".encode())
        except ConnectionError:
            return response
        finally:
            viewers -= 1

    return [
        web.get("/", page),
        web.get("/signage", page),
        web.get("/signage/events", events),
        web.static("/static", _HERE / "static"),
    ]
