"""What every listener shares: its life as a part, its limits, and errors as one line of JSON."""

import asyncio
import functools
import json
import logging
import ssl
import time
from collections.abc import Callable
from typing import Any, Concatenate, ParamSpec, TypeVar

import trio
from aiohttp import web
from aiohttp.http import HttpProcessingError
from aiohttp.typedefs import Handler, Middleware
from pydantic import BaseModel, ValidationError

from noroshi.actors.common import Common
from noroshi.actors.runtime.door import Allowance, Door
from noroshi.actors.runtime.log import log
from noroshi.actors.runtime.supervisor import Part, Ready, Unavailable
from noroshi.actors.store.database import Db
from noroshi.config.values import Endpoint
from noroshi.protocols.edxl.descriptors import problems_of
from noroshi.protocols.edxl.rules import one_of
from noroshi.protocols.errors import BadInput
from noroshi.protocols.text import decode_text

M = TypeVar("M", bound=BaseModel)
P = ParamSpec("P")
R = TypeVar("R")

MAX_BODY_BYTES = 9 * 2**20
BODY_WAIT_S = 120
REQUESTS_A_SECOND = 200
REQUEST_BURST = 4000
MOST_OPEN = 2000
LONGEST_TURN_S = 10
CONNECTIONS_A_SECOND = 200
# Between requests, and for a request's head to arrive.
IDLE_S = 75

POLICY = "default-src 'self'; object-src 'none'; base-uri 'none'; form-action 'self'"
_HEADERS = {
    "Content-Security-Policy": POLICY + "; frame-ancestors 'none'",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}
ERROR_PAGE: web.AppKey[Callable[[web.Request, int, str], web.Response]] = web.AppKey("error page")


class HttpError(Exception):
    def __init__(self, status: int, cause: str, **headers: str) -> None:
        super().__init__(cause)
        self.status = status
        self.headers = {name.replace("_", "-"): value for name, value in headers.items()}


def answer(body: object, status: int = 200) -> web.Response:
    return web.json_response(
        body, status=status, dumps=functools.partial(json.dumps, ensure_ascii=False)
    )


async def read_body(request: web.Request, max_bytes: int = MAX_BODY_BYTES) -> bytes:
    too_large = HttpError(413, f"the body is larger than the limit of {max_bytes} bytes")
    if (request.content_length or 0) > max_bytes:
        raise too_large
    if request.headers.get("Content-Encoding", "identity") != "identity":
        raise HttpError(415, "a compressed body is not accepted")
    body = bytearray()
    try:
        async with asyncio.timeout(BODY_WAIT_S):
            async for piece in request.content.iter_any():
                body += piece
                if len(body) > max_bytes:
                    raise too_large
    except TimeoutError:
        raise HttpError(408, f"the body took more than {BODY_WAIT_S} s to arrive") from None
    return bytes(body)


async def read_json(request: web.Request, kind: type[M], max_bytes: int = MAX_BODY_BYTES) -> M:
    text = decode_text(await read_body(request, max_bytes), request.charset)
    try:
        return kind.model_validate_json(text.strip() or "{}")
    except ValidationError as error:
        problems = [
            next(one_of("field", str(found["loc"][0]), kind.model_fields), problem)
            if found["type"] == "extra_forbidden"
            else problem
            for found, problem in zip(error.errors()[:20], problems_of(error), strict=False)
        ]
        raise BadInput("; ".join(problems)) from None


def whole_number(request: web.Request, name: str, default: int, allowed: range) -> int:
    text = request.query.get(name, str(default))
    if not (text.isdecimal() and len(text) < 20 and int(text) in allowed):
        raise BadInput(f"{name}: must be a whole number from {allowed[0]} to {allowed[-1]}")
    return int(text)


async def in_store(
    common: Common, work: Callable[Concatenate[Db, P], R], /, *args: P.args, **kwargs: P.kwargs
) -> R:
    return await common.asyncio.in_trio(lambda: common.store.run(work, *args, **kwargs))


async def from_store(
    common: Common, work: Callable[Concatenate[Db, P], R], /, *args: P.args, **kwargs: P.kwargs
) -> R:
    return await common.asyncio.in_trio(lambda: common.store.read(work, *args, **kwargs))


def rate_limit(client_of: Callable[[web.Request], object]) -> Middleware:
    """A token bucket a client, but for None."""
    allowance = Allowance(REQUESTS_A_SECOND, REQUEST_BURST)

    @web.middleware
    async def limit(request: web.Request, handler: Handler) -> web.StreamResponse:
        if (client := client_of(request)) is None or allowance.take(client):
            return await handler(request)
        raise HttpError(429, f"more than {REQUESTS_A_SECOND} requests a second", Retry_After="1")

    return limit


def paced(a_second: float) -> Middleware:
    """However many clients there are, their requests begin in turn, and no faster than this."""
    next_s = 0.0

    @web.middleware
    async def wait_for_turn(request: web.Request, handler: Handler) -> web.StreamResponse:
        nonlocal next_s
        now_s = time.monotonic()
        if next_s > now_s + LONGEST_TURN_S:
            raise HttpError(429, "too many requests are waiting", Retry_After="1")
        next_s = max(next_s, now_s) + 1 / a_second
        await asyncio.sleep(next_s - now_s)
        return await handler(request)

    return wait_for_turn


@web.middleware
async def _errors(request: web.Request, handler: Handler) -> web.StreamResponse:
    try:
        return await handler(request)
    except web.HTTPError as error:
        failure = HttpError(error.status, f"{error.reason.lower()}: this site has no such route")
        failure.headers = {name: value for name, value in error.headers.items() if name == "Allow"}
    except HttpError as error:
        failure = error
    except BadInput as error:
        failure = HttpError(422, str(error))
    except Unavailable as error:
        failure = HttpError(503, str(error), Retry_After="1")
    except web.HTTPException:
        raise
    except Exception:  # noqa: BLE001  (one request's bug is not the listener's)
        log.exception("request failed", path=request.path)
        failure = HttpError(500, "an internal error; the site's log has the details")
    cause = str(failure).encode(errors="replace").decode()
    if ERROR_PAGE in request.app and "text/html" in request.headers.get("Accept", ""):
        response = request.app[ERROR_PAGE](request, failure.status, cause)
    else:
        response = answer({"error": cause}, failure.status)
    response.headers.update(failure.headers)
    if failure.status == 429:
        response.force_close()  # from here on, the door's allowance holds it back
    return response


def new_app(*middlewares: Middleware) -> web.Application:
    async def add_headers(_request: web.Request, response: web.StreamResponse) -> None:
        for name, value in _HEADERS.items():
            response.headers.setdefault(name, value)
        if response.status == 401:  # RFC 9110 wants a challenge with each
            response.headers.setdefault("WWW-Authenticate", "Noroshi")

    app = web.Application(middlewares=[_errors, *middlewares], client_max_size=MAX_BODY_BYTES)
    app.on_response_prepare.append(add_headers)
    return app


def listener(
    name: str,
    common: Common,
    address: Endpoint,
    make_app: Callable[[], web.Application],
    make_tls: Callable[[], ssl.SSLContext | None] = lambda: None,
    *,
    essential: bool = True,
    most_open: int = MOST_OPEN,
) -> Part:
    door = Door(address, most_open, CONNECTIONS_A_SECOND)

    async def set_up() -> web.AppRunner:
        options: dict[str, Any] = {"keepalive_timeout": IDLE_S, "auto_decompress": False}
        runner = web.AppRunner(
            make_app(), handler_cancellation=True, shutdown_timeout=0.2, access_log=None, **options
        )
        await runner.setup()
        return runner

    async def run(ready: Ready) -> None:
        runner = await common.asyncio.in_asyncio(set_up)
        assert runner.server
        try:
            await door.serve(common.asyncio, runner.server, make_tls(), ready)
        finally:
            with trio.CancelScope(shield=True):
                await common.asyncio.in_asyncio(runner.cleanup)

    return Part(name, run, essential)


def _is_ours(record: logging.LogRecord) -> bool:
    """A client that does not speak HTTP has been told so."""
    return not (record.exc_info and isinstance(record.exc_info[1], HttpProcessingError))


logging.getLogger("aiohttp.server").addFilter(_is_ours)
