"""The routes that every site has, behind its gate."""

import contextlib
from collections.abc import Iterable
from dataclasses import asdict
from typing import Any

from aiohttp import web

from noroshi.actors.common import Common
from noroshi.actors.runtime.supervisor import Unavailable
from noroshi.actors.store import gauges, listing
from noroshi.protocols.text import stamp
from noroshi.web import pages
from noroshi.web.access import GATE, Gate, open_to_all, path_of
from noroshi.web.account_pages import account_routes
from noroshi.web.description import openapi
from noroshi.web.metrics import prometheus_text
from noroshi.web.server import HttpError, answer, from_store, in_store, rate_limit, whole_number
from noroshi.web.site_pages import site_routes

MAX_LISTED = 10_000


def site_app(common: Common, routes: Iterable[web.AbstractRouteDef]) -> web.Application:
    gate = Gate(common)
    # Strangers at the same address cannot use up the token holder's share.
    limit = rate_limit(lambda request: (request.remote, gate.has_site_token(request)))
    app = pages.page_app(common, limit, gate.guard)
    app[GATE] = gate
    api = _SiteApi(common)
    app.add_routes(
        [
            web.get("/healthz", api.healthz),
            web.get("/metrics", api.metrics),
            web.get("/api/v1/status", api.status),
            web.get("/api/v1/alerts", api.alerts),
            web.get("/api/v1/alerts/{id}", api.alert),
            web.get("/api/v1/alerts/{id}/edxl", api.edxl),
            web.get("/api/v1/openapi.json", api.description),
            *account_routes(common),
            *site_routes(common),
            *routes,
        ]
    )
    if not any(resource.canonical == "/" for resource in app.router.resources()):
        app.add_routes([open_to_all(web.get("/", api.home))])
    return app


class _SiteApi:
    def __init__(self, common: Common) -> None:
        self._common, self._in_trio = common, common.asyncio.in_trio

    async def _snapshot(self) -> dict[str, Any]:
        health, settings = self._common.health, self._common.settings
        return {
            "site": settings.name,
            "roles": settings.roles,
            "status": health.summary,
            "time": stamp(self._common.clock.now()),
            "started_at": stamp(self._common.started_at),
            "parts": {name: asdict(part) for name, part in health.parts.items()},
            "faults": dict(health.faults),
            "readings": dict(health.readings),
            "counts": dict(health.counts),
        }

    async def healthz(self, _request: web.Request) -> web.Response:
        status = await self._in_trio(self._snapshot)
        # With no token, names only: the details hold paths and addresses.
        idle = [name for name, part in status["parts"].items() if part["state"] != "running"]
        trouble = sorted({*status["faults"], *(name.split()[0] for name in idle)})
        body = {"site": status["site"], "status": status["status"], "trouble": trouble}
        return answer(body, 503 if status["status"] == "down" else 200)

    async def home(self, request: web.Request) -> web.Response:
        if "text/html" in request.headers.get("Accept", ""):
            raise web.HTTPSeeOther(pages.menu_of(request.app)[0].path)
        return await self.healthz(request)

    async def description(self, request: web.Request) -> web.Response:
        return answer(openapi({(one.method, path_of(one)) for one in request.app.router.routes()}))

    async def status(self, _request: web.Request) -> web.Response:
        return answer(await self._in_trio(self._snapshot))

    async def metrics(self, _request: web.Request) -> web.Response:
        common, status = self._common, await self._in_trio(self._snapshot)
        now, roles, depths, delays = common.clock.now(), set(status["roles"]), {}, {}
        with contextlib.suppress(Unavailable):  # the rest matters most when the store is down
            depths = await from_store(common, gauges.depths, roles, now)
            delays = await from_store(common, gauges.delays, now)
        text = prometheus_text(status, depths, delays)
        return web.Response(text=text, headers={"Content-Type": "text/plain; version=0.0.4"})

    async def alerts(self, request: web.Request) -> web.Response:
        limit = whole_number(request, "limit", 100, range(1, MAX_LISTED + 1))
        return answer({"alerts": await from_store(self._common, listing.latest, limit)})

    async def alert(self, request: web.Request) -> web.Response:
        found = await in_store(
            self._common, listing.one, request.match_info["id"], self._common.settings.name
        )
        if found is None:
            raise HttpError(404, "this site has no alert with that ID")
        return answer(found)

    async def edxl(self, request: web.Request) -> web.Response:
        identifier = request.match_info["id"]
        found = await in_store(self._common, listing.signed_bytes, identifier)
        if found is None:
            raise HttpError(404, "this site has no alert with that ID")
        return web.Response(body=found, content_type="application/xml")
