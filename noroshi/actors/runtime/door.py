"""Accepts a listener's connections, so that no one address can crowd out the others."""

import asyncio
import asyncio.sslproto
import contextlib
import socket
import ssl
import time
from collections import Counter, OrderedDict
from collections.abc import Callable
from dataclasses import dataclass

import trio

from noroshi.actors.runtime.bridge import AsyncioThread
from noroshi.actors.runtime.supervisor import Ready
from noroshi.config.values import Endpoint

BACKLOG = 4096
HANDSHAKE_S = 30
# A client that takes nothing of what is sent to it for this long has gone.
UNREAD_S = 60
MAX_CLIENTS_TRACKED = 10_000

# asyncio gives each TLS connection a buffer of 256 KiB, and a record is at most 16 KiB.
asyncio.sslproto.SSLProtocol.max_size = 2**15


class Allowance:
    """A token bucket for each client."""

    def __init__(self, a_second: float, burst: int) -> None:
        self._a_second, self._burst = a_second, burst
        self._buckets: OrderedDict[object, tuple[float, float]] = OrderedDict()

    def take(self, client: object) -> bool:
        now = time.monotonic()
        tokens, then = self._buckets.pop(client, (self._burst, now))
        tokens = min(self._burst, tokens + (now - then) * self._a_second)
        self._buckets[client] = tokens - (tokens >= 1), now
        if len(self._buckets) > MAX_CLIENTS_TRACKED:
            self._buckets.popitem(last=False)
        return tokens >= 1


@dataclass(frozen=True)
class Door:
    address: Endpoint
    most_open: int
    a_second: int  # new connections from one address, after a burst of `most_open`
    pause_s: float = 0  # after each that is let in

    async def serve(
        self,
        bridge: AsyncioThread,
        protocol: Callable[[], asyncio.BaseProtocol],
        tls: ssl.SSLContext | None,
        ready: Ready,
    ) -> None:
        host, port = self.address.host, self.address.port
        found = await trio.socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)
        held: dict[socket.socket, str] = {}  # oldest first
        allowance = Allowance(self.a_second, max(self.most_open, 200))

        async def accept(listening: list[socket.socket]) -> None:
            try:
                async with asyncio.TaskGroup() as tasks:
                    for one in listening:
                        tasks.create_task(self._accept(one, held, allowance, protocol, tls))
            finally:
                for connection in held:
                    _hang_up(connection)

        with contextlib.ExitStack() as stack:
            listening = [
                stack.enter_context(socket.create_server(at, family=family, backlog=BACKLOG))
                for family, at in {(one[0], one[4]) for one in found}
            ]
            ready()
            await bridge.in_asyncio(lambda: accept(listening))

    async def _accept(
        self,
        listening: socket.socket,
        held: dict[socket.socket, str],
        allowance: Allowance,
        protocol: Callable[[], asyncio.BaseProtocol],
        tls: ssl.SSLContext | None,
    ) -> None:
        loop, refused = asyncio.get_running_loop(), 0
        listening.setblocking(False)
        async with asyncio.TaskGroup() as tasks:
            while True:
                try:
                    connection, (peer, *_) = await loop.sock_accept(listening)
                except OSError:  # out of descriptors, or the client has gone already
                    await asyncio.sleep(0.1)
                    continue
                if allowance.take(peer):
                    self._make_room(held)
                    held[connection] = peer
                    tasks.create_task(_admit(connection, protocol, tls))
                    await asyncio.sleep(self.pause_s)
                else:
                    connection.close()
                    await asyncio.sleep(0 if (refused := refused + 1) % 5 else 0.001)

    def _make_room(self, held: dict[socket.socket, str]) -> None:
        """The oldest connection of the address that has the most gives way."""
        if len(held) >= self.most_open:
            for closed in [one for one in held if one.fileno() < 0]:
                del held[closed]
        if len(held) >= self.most_open:
            greediest = Counter(held.values()).most_common(1)[0][0]
            oldest = next(one for one, peer in held.items() if peer == greediest)
            _hang_up(oldest)
            del held[oldest]


def _hang_up(connection: socket.socket) -> None:
    with contextlib.suppress(OSError):
        connection.shutdown(socket.SHUT_RDWR)


async def _admit(
    connection: socket.socket,
    protocol: Callable[[], asyncio.BaseProtocol],
    tls: ssl.SSLContext | None,
) -> None:
    try:
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, 1000 * UNREAD_S)
        await asyncio.get_running_loop().connect_accepted_socket(
            protocol, connection, ssl=tls, ssl_handshake_timeout=HANDSHAKE_S if tls else None
        )
    except OSError:
        _hang_up(connection)
