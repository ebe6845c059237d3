"""The routes by which a town sends."""

from collections.abc import Awaitable
from dataclasses import asdict

from aiohttp import web

from noroshi.actors.common import Common
from noroshi.actors.town_hall.desk import Desk, KeyReused, NoSuchDocument
from noroshi.actors.town_hall.draft import Cancellation, Draft, Receipt
from noroshi.protocols.errors import BadInput
from noroshi.web.server import HttpError, answer, read_body, read_json

MAX_KEY_CHARS = 255


def town_hall_routes(common: Common, desk: Desk) -> list[web.RouteDef]:
    in_trio = common.asyncio.in_trio

    async def send(request: web.Request) -> web.Response:
        draft = await read_json(request, Draft)
        # Speech that cannot be made never stops the text.
        warnings = ["speech: this site has no voice, so only the text was sent"] * draft.speech
        outlets = common.settings.outlets
        served = outlets.classes if outlets else set()
        warnings += [
            f"outlets: this site has none for {one}"
            for one in draft.outlets or []
            if one not in served
        ]
        return await _stored(in_trio(desk.send, draft, _key(request)), warnings)

    async def cancel(request: web.Request) -> web.Response:
        asked, document = await read_json(request, Cancellation), request.match_info["document"]
        return await _stored(in_trio(desk.cancel, document, asked, _key(request)), [])

    async def replay(request: web.Request) -> web.Response:
        drill = request.query.get("drill")
        if drill not in ("true", "false"):
            raise BadInput("drill: say drill=true or drill=false")
        xml, areas = await read_body(request), request.query.getall("area", [])
        return await _stored(in_trio(desk.replay, xml, drill == "true", areas, _key(request)), [])

    return [
        web.post("/api/v1/alerts", send),
        web.post("/api/v1/replays", replay),
        web.post("/api/v1/documents/{document}/cancel", cancel),
    ]


def _key(request: web.Request) -> str | None:
    key = request.headers.get("Idempotency-Key")
    if key and not (len(key) <= MAX_KEY_CHARS and key.isprintable()):
        raise BadInput(f"Idempotency-Key: must be at most {MAX_KEY_CHARS} printable characters")
    return key


async def _stored(issuing: Awaitable[Receipt], warnings: list[str]) -> web.Response:
    try:
        receipt = await issuing
    except NoSuchDocument as error:
        raise HttpError(404, str(error)) from None
    except KeyReused as error:
        raise HttpError(409, str(error)) from None
    return answer(asdict(receipt) | ({"warnings": warnings} if warnings else {}), 202)
