"""A town hall's or station's side of its link to the backend."""

import io
import json
import ssl
from collections.abc import Sequence
from typing import Any

import aiohttp
import trio

from noroshi.actors.common import Common
from noroshi.actors.runtime.bridge import first_line
from noroshi.actors.runtime.supervisor import Part, Ready, Unavailable
from noroshi.config.values import Endpoint
from noroshi.protocols.errors import BadInput
from noroshi.protocols.trust.identity import BACKEND_HOST

MAX_ANSWER_BYTES = 16 * 2**20
RETRY_S = 0.5

_TIMEOUT = aiohttp.ClientTimeout(total=300, sock_connect=2, sock_read=30)


class LineDown(Exception):
    """No backend gave an answer that settles the request. It is safe to send it again."""


class Refused(BadInput):
    """The backend understood, and will never accept this."""


class BackendLink:
    def __init__(self, common: Common, addresses: Sequence[Endpoint]) -> None:
        self.part = Part("link", self._run)
        self._common = common
        self._addresses = list(addresses)
        self._session: aiohttp.ClientSession | None = None

    async def _run(self, ready: Ready) -> None:
        async def connect() -> aiohttp.ClientSession:
            return new_session(self._common.keyring.tls(server=False))

        session = self._session = await self._common.asyncio.in_asyncio(connect)
        try:
            ready()
            await trio.sleep_forever()
        finally:
            self._session = None
            with trio.CancelScope(shield=True):
                await self._common.asyncio.in_asyncio(session.close)

    async def post(self, path: str, body: bytes | dict[str, Any]) -> Any:
        """Ask each address in turn, starting with the one that answered last."""
        session, causes = self._session, []
        if session is None:
            raise Unavailable("the link is not running")
        for address in list(self._addresses):
            try:
                answer = await self._common.asyncio.in_asyncio(
                    lambda: ask(session, address, path, body)  # noqa: B023  (awaited at once)
                )
            except LineDown as error:
                causes.append(str(error))
                continue
            self._addresses.sort(key=lambda other: other != address)
            self._common.health.clear("backend line")
            return answer
        self._common.health.fault("backend line", "; ".join(causes))
        raise LineDown("; ".join(causes))


def new_session(tls: ssl.SSLContext) -> aiohttp.ClientSession:
    return aiohttp.ClientSession(connector=aiohttp.TCPConnector(ssl=tls), timeout=_TIMEOUT)


async def ask(
    session: aiohttp.ClientSession, address: Endpoint, path: str, body: bytes | dict[str, Any]
) -> Any:
    """One request, on the asyncio side."""
    if isinstance(body, bytes):
        payload: aiohttp.Payload = aiohttp.BytesIOPayload(
            io.BytesIO(body), content_type="application/xml"
        )
    else:
        payload = aiohttp.JsonPayload(body)
    try:
        async with session.post(
            f"{address}/link/v1/{path}",
            data=payload,
            server_hostname=BACKEND_HOST,
            allow_redirects=False,
        ) as response:
            data = bytearray()
            async for piece in response.content.iter_any():
                data += piece
                if len(data) > MAX_ANSWER_BYTES:
                    raise LineDown(f"{address}: an answer of over {MAX_ANSWER_BYTES} bytes")
        answer = json.loads(data)
    except (aiohttp.ClientError, OSError, ValueError) as error:
        raise LineDown(f"{address}: {first_line(error)}") from None
    if response.status in (413, 422):
        raise Refused(answer["error"])
    if not response.ok:
        raise LineDown(f"{address}: {answer.get('error', response.status)}")
    return answer
