"""The routes that every site has, and the token that guards them."""

import hmac
from collections.abc import Iterable
from dataclasses import asdict
from typing import Any

from aiohttp import web
from aiohttp.typedefs import Handler

from noroshi.actors.common import Common
from noroshi.actors.store import listing
from noroshi.protocols.text import stamp
from noroshi.web.metrics import prometheus_text
from noroshi.web.server import HttpError, answer, in_store, new_app, rate_limit, whole_number

MAX_LISTED = 10_000


def api_token(common: Common) -> str:
    given = common.settings.web.token
    return given.get_secret_value() if given else common.keyring.api_token()


def site_app(common: Common, routes: Iterable[web.AbstractRouteDef]) -> web.Application:
    token = api_token(common).encode()

    def has_token(request: web.Request) -> bool:
        scheme, _, given = request.headers.get("Authorization", "").partition(" ")
        shown = given.strip().encode(errors="replace")
        return scheme.lower() == "bearer" and hmac.compare_digest(shown, token)

    @web.middleware
    async def guard(request: web.Request, handler: Handler) -> web.StreamResponse:
        # By the route that matched, so that no spelling of a path can slip past.
        resource = request.match_info.route.resource
        if (
            resource
            and resource.canonical.startswith(("/api/", "/metrics"))
            and not has_token(request)
        ):
            raise HttpError(401, "the site's bearer token is needed", WWW_Authenticate="Bearer")
        return await handler(request)

    # Strangers at the same address cannot use up the token holder's share.
    app = new_app(rate_limit(lambda request: (request.remote, has_token(request))), guard)
    api = _SiteApi(common)
    app.add_routes(
        [
            web.get("/healthz", api.healthz),
            web.get("/metrics", api.metrics),
            web.get("/api/v1/status", api.status),
            web.get("/api/v1/alerts", api.alerts),
            web.get("/api/v1/alerts/{id}", api.alert),
            web.get("/api/v1/alerts/{id}/edxl", api.edxl),
            *routes,
        ]
    )
    if not any(resource.canonical == "/" for resource in app.router.resources()):
        app.router.add_get("/", api.healthz)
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

    async def status(self, _request: web.Request) -> web.Response:
        return answer(await self._in_trio(self._snapshot))

    async def metrics(self, _request: web.Request) -> web.Response:
        text = prometheus_text(await self._in_trio(self._snapshot))
        return web.Response(text=text, headers={"Content-Type": "text/plain; version=0.0.4"})

    async def alerts(self, request: web.Request) -> web.Response:
        limit = whole_number(request, "limit", 100, range(1, MAX_LISTED + 1))
        return answer({"alerts": await in_store(self._common, listing.latest, limit)})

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
