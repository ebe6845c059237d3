"""A transport stream over UDP, turned into messages for the reception."""

import contextlib
import ipaddress
from collections import Counter, OrderedDict
from collections.abc import Awaitable, Callable, Hashable
from dataclasses import dataclass, field
from datetime import datetime

import trio

from noroshi.actors.common import Common
from noroshi.actors.runtime.bridge import Worker
from noroshi.actors.runtime.supervisor import Part, Ready
from noroshi.config.values import Endpoint
from noroshi.protocols.ipdc.demultiplexer import Demultiplexer
from noroshi.protocols.ts.rtp import without_rtp

# Past either bound the excess is dropped and counted, and the carousel brings it again.
MAX_WAITING_DATAGRAMS = 2048
MAX_SENDERS = 4

Batch = list[tuple[Hashable, bytes]]


@dataclass
class _Heard:
    files: list[bytes] = field(default_factory=list)
    damage: Counter[str] = field(default_factory=Counter)
    packets: int = 0
    time: datetime | None = None


class StreamInput:
    def __init__(
        self,
        common: Common,
        source: Endpoint,
        pid: int | None,
        deliver: Callable[[bytes], Awaitable[None]],
    ) -> None:
        self._common, self._source, self._pid, self._deliver = common, source, pid, deliver
        self._worker = Worker(f"demultiplexer {source}", contextlib.nullcontext)
        self._senders: OrderedDict[Hashable, Demultiplexer] = OrderedDict()
        self.heard_at_s: float | None = None
        self.parts = [self._worker.part, Part(f"input {source}", self._run)]

    def listen_again(self) -> None:
        """Forget what has been delivered, so that the carousel's next pass is judged afresh."""
        self._senders = OrderedDict()

    async def _run(self, ready: Ready) -> None:
        self.listen_again()  # what was in hand at a failure may not have reached the store
        put, waiting = trio.open_memory_channel[tuple[Hashable, bytes]](MAX_WAITING_DATAGRAMS)
        with await _bind(self._source) as socket:
            async with trio.open_nursery() as nursery:
                nursery.start_soon(self._decode, waiting)
                ready()
                while True:
                    data, sender = await socket.recvfrom(65536)
                    try:
                        put.send_nowait((sender, data))
                    except trio.WouldBlock:
                        self._common.health.counts["damage: datagram dropped for speed"] += 1

    async def _decode(self, waiting: trio.MemoryReceiveChannel[tuple[Hashable, bytes]]) -> None:
        async for first in waiting:
            more = min(256, waiting.statistics().current_buffer_used)
            batch = [first, *(waiting.receive_nowait() for _ in range(more))]
            heard = await self._worker.call(self._demultiplex, self._senders, batch)
            if heard.packets:
                self.heard_at_s = trio.current_time()
            if heard.time:
                self._common.clock.saw_broadcast(heard.time)
            for cause, count in heard.damage.items():
                self._common.health.counts[f"damage: {cause}"] += count
            for signed in heard.files:
                await self._deliver(signed)

    def _demultiplex(
        self, _nothing: None, senders: OrderedDict[Hashable, Demultiplexer], batch: Batch
    ) -> _Heard:
        heard, encapsulation = _Heard(), self._common.settings.ipdc.encapsulation
        for sender, data in batch:
            # Each sender is a stream of its own: two of them mixed would spoil each other.
            if sender not in senders:
                senders[sender] = Demultiplexer(pid=self._pid, encapsulation=encapsulation)
                if len(senders) > MAX_SENDERS:
                    senders.popitem(last=False)
            senders.move_to_end(sender)
            stream = senders[sender]
            heard.files += [file.content for file in stream.feed(without_rtp(data))]
            heard.damage += stream.damage
            heard.packets += stream.packets
            heard.time = stream.broadcast_time or heard.time
            stream.damage.clear()
            stream.packets, stream.broadcast_time = 0, None
        return heard


async def _bind(source: Endpoint) -> trio.socket.SocketType:
    net = trio.socket
    found = await net.getaddrinfo(source.host, source.port, type=net.SOCK_DGRAM)
    family, address = found[0][0], found[0][4]
    group = ipaddress.ip_address(address[0])
    socket = net.socket(family, net.SOCK_DGRAM)
    try:
        socket.setsockopt(net.SOL_SOCKET, net.SO_RCVBUF, 2**21)
        if group.is_multicast:
            socket.setsockopt(net.SOL_SOCKET, net.SO_REUSEADDR, 1)
            join = (net.IPPROTO_IP, net.IP_ADD_MEMBERSHIP)
            if family == net.AF_INET6:
                join = (net.IPPROTO_IPV6, net.IPV6_JOIN_GROUP)
            socket.setsockopt(*join, group.packed + bytes(4))
        await socket.bind(address)
    except BaseException:
        socket.close()
        raise
    return socket
