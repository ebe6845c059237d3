"""The backend's end of the links. A client is whoever its TLS certificate says it is."""

import functools

from aiohttp import web
from cryptography import x509

from noroshi.actors.backend import leases, registry
from noroshi.actors.backend.intake import Intake
from noroshi.actors.backend.queue import Poll, Queue
from noroshi.actors.common import Common
from noroshi.actors.runtime.log import log
from noroshi.actors.store.listing import stamp
from noroshi.protocols.errors import BadInput
from noroshi.protocols.safexml import MAX_BYTES
from noroshi.protocols.trust.authority import certificates_pem
from noroshi.protocols.trust.identity import STATION, TOWN_HALL, Identity, identity_of
from noroshi.web.server import HttpError, answer, new_app, rate_limit, read_body, read_json

MAX_JSON_BYTES = 256 * 1024


def link_app(common: Common, intake: Intake, queue: Queue) -> web.Application:
    in_trio, store = common.asyncio.in_trio, common.store

    def roots_pem() -> str:
        return certificates_pem(common.keyring.roots()).decode()

    async def roots(_request: web.Request) -> web.Response:
        return answer({"roots": roots_pem()})

    async def enrol(request: web.Request) -> web.Response:
        asked = await read_json(request, registry.Application, MAX_JSON_BYTES)
        try:
            issued = await in_trio(
                store.run, registry.enrol, common.keyring, asked, common.clock.now()
            )
        except BadInput as error:
            log.warning("enrolment refused", applicant=asked.name[:64], detail=str(error))
            raise
        log.info("site enrolled", applicant=asked.name)
        return answer({"roots": roots_pem(), "certificates": issued})

    async def time(request: web.Request) -> web.Response:
        _client(request, TOWN_HALL)
        return answer({"time": stamp(common.clock.now())})

    async def ids(request: web.Request) -> web.Response:
        return answer(
            {"ids": await in_trio(store.run, leases.lease, _client(request, TOWN_HALL).name)}
        )

    async def alerts(request: web.Request) -> web.Response:
        town = _client(request, TOWN_HALL)
        return answer(
            {"id": await in_trio(intake.accept, town, await read_body(request, MAX_BYTES))}, 202
        )

    async def feed(request: web.Request) -> web.Response:
        station = _client(request, STATION)
        poll = await read_json(request, Poll, MAX_JSON_BYTES)
        return answer({"messages": await in_trio(queue.feed, station, poll)})

    app = new_app(rate_limit(lambda request: _certificate(request) or request.remote))
    for handler in (roots, enrol, time, ids, alerts, feed):
        app.router.add_post(f"/link/v1/{handler.__name__}", handler)
    return app


def _certificate(request: web.Request) -> bytes | None:
    tls = request.get_extra_info("ssl_object")
    return tls.getpeercert(binary_form=True) if tls else None


@functools.lru_cache(maxsize=4096)
def _identity(der: bytes) -> Identity:
    return identity_of(x509.load_der_x509_certificate(der))


def _client(request: web.Request, role: str) -> Identity:
    der = _certificate(request)
    if der is None:
        raise HttpError(401, "a client certificate is needed; enrol this site")
    if role not in _identity(der).links_as:
        raise HttpError(403, f"this needs the link certificate of a {role}")
    return _identity(der)
