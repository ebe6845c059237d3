"""The backend's door for Sigfox's cloud, which posts each message that it has heard."""

import hmac
from datetime import UTC, datetime
from typing import Annotated

from aiohttp import web
from pydantic import BaseModel, Field, RootModel

from noroshi.actors.backend.mailbox import ROWS_A_STEP, Mailbox
from noroshi.actors.common import Common
from noroshi.config.way_back import SigfoxCallback
from noroshi.protocols.answer_back import SIGFOX
from noroshi.web.server import HttpError, new_app, rate_limit, read_json

MAX_CALLBACK_BYTES = 2**17


class Heard(BaseModel):
    device: Annotated[str, Field(pattern="^[0-9A-Fa-f]{1,8}$")]
    time: Annotated[int, Field(ge=0, lt=2**33)]
    data: Annotated[str, Field(pattern="^([0-9A-Fa-f]{2}){0,12}$")]


class _Callback(RootModel[Heard | Annotated[list[Heard], Field(max_length=ROWS_A_STEP)]]):
    """A message that is posted twice does no harm: the town hall knows it by its counter."""


def sigfox_app(common: Common, settings: SigfoxCallback, mailbox: Mailbox) -> web.Application:
    secret = settings.secret.get_secret_value().encode()

    def is_sigfox(request: web.Request) -> bool:
        return hmac.compare_digest(
            request.headers.get("X-Noroshi-Secret", "").encode(errors="replace"), secret
        )

    async def callback(request: web.Request) -> web.Response:
        if not is_sigfox(request):
            raise HttpError(401, "X-Noroshi-Secret is missing or wrong")
        posted, now = (
            (await read_json(request, _Callback, MAX_CALLBACK_BYTES)).root,
            common.clock.now(),
        )
        items = [
            (
                SIGFOX + one.device,
                bytes.fromhex(one.data),
                min(now, datetime.fromtimestamp(one.time, UTC)),
            )
            for one in (posted if isinstance(posted, list) else [posted])
        ]
        await common.asyncio.in_trio(mailbox.put, request.match_info["town"], items)
        return web.Response(status=204)

    # Sigfox itself is bounded by the mailbox's queue, since it speaks for every receiver.
    app = new_app(rate_limit(lambda request: None if is_sigfox(request) else request.remote))
    app.router.add_post("/sigfox/{town:[a-z0-9.-]{1,63}}", callback)
    return app
