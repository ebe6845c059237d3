"""A live transport stream, turned into files."""

import contextlib
import functools
import ipaddress
import math
from collections import Counter, OrderedDict
from collections.abc import Awaitable, Callable, Hashable
from dataclasses import dataclass, field
from datetime import datetime

import trio

from noroshi.actors.common import Common
from noroshi.actors.runtime.bridge import Worker
from noroshi.actors.runtime.supervisor import Part, Ready
from noroshi.config.values import Endpoint
from noroshi.protocols.flute.sender import File
from noroshi.protocols.ipdc.demultiplexer import Demultiplexer
from noroshi.protocols.ts.packets import NULL_PACKET
from noroshi.protocols.ts.rtp import without_rtp

# Past either bound the excess is dropped and counted, and the carousel brings it again.
MAX_WAITING_DATAGRAMS = 2048
MAX_SENDERS = 4
MAX_WAITING_FILES = 16

_IDLE = NULL_PACKET * 7

Datagram = tuple[Hashable, bytes]
Offer = Callable[[Hashable, bytes], None]
# Offers each piece of a stream, with who sent it, until it is cancelled.
Source = Callable[[Offer, Ready], Awaitable[None]]
Senders = OrderedDict[Hashable, Demultiplexer]


@dataclass
class _Heard:
    files: list[File] = field(default_factory=list)
    damage: Counter[str] = field(default_factory=Counter)
    packets: int = 0
    datagrams: int = 0
    time: datetime | None = None


class StreamInput:
    def __init__(
        self,
        common: Common,
        name: str,
        source: Source | None,
        pid: int | None,
        deliver: Callable[[File], Awaitable[None]],
        *,
        essential: bool = True,
    ) -> None:
        self._common, self._source, self._pid, self._deliver = common, source, pid, deliver
        self._worker = Worker(f"demultiplexer {name}", contextlib.nullcontext, essential=essential)
        self._senders: Senders = OrderedDict()
        self._listening = trio.CancelScope()
        # When a transport packet last came, and when IP data inside one did.
        self.packets_at_s = self.data_at_s = -math.inf
        self.parts = [self._worker.part, Part(f"input {name}", self._run, essential)]

    def tune(self, source: Source | None) -> None:
        self._source = source
        self._listening.cancel()

    def listen_again(self) -> None:
        """Forget what has been delivered, so that the carousel's next pass is judged afresh."""
        self._senders = OrderedDict()

    async def _run(self, ready: Ready) -> None:
        # Files are delivered apart from listening, so that a change of channel loses none.
        put_file, files = trio.open_memory_channel[File](MAX_WAITING_FILES)
        async with trio.open_nursery() as nursery:
            nursery.start_soon(self._listen, put_file, ready)
            async for file in files:
                await self._deliver(file)

    async def _listen(self, files: trio.MemorySendChannel[File], ready: Ready) -> None:
        while True:
            self.listen_again()  # after a failure too: what was in hand may not have been stored
            put, waiting = trio.open_memory_channel[Datagram](MAX_WAITING_DATAGRAMS)
            async with trio.open_nursery() as nursery:
                self._listening = nursery.cancel_scope
                if self._source is None:
                    ready()
                    await trio.sleep_forever()
                    continue
                nursery.start_soon(self._decode, waiting, files)
                await self._source(functools.partial(self._offer, put), ready)

    def _offer(self, put: trio.MemorySendChannel[Datagram], sender: Hashable, data: bytes) -> None:
        if data == _IDLE:  # most of an idle stream, and not worth waking a thread for
            self.packets_at_s = trio.current_time()
            return
        try:
            put.send_nowait((sender, data))
        except trio.WouldBlock:
            self._common.health.counts["damage: datagram dropped for speed"] += 1

    async def _decode(
        self, waiting: trio.MemoryReceiveChannel[Datagram], files: trio.MemorySendChannel[File]
    ) -> None:
        async for first in waiting:
            more = min(256, waiting.statistics().current_buffer_used)
            batch = [first, *(waiting.receive_nowait() for _ in range(more))]
            heard = await self._worker.call(self._demultiplex, self._senders, batch)
            if heard.packets:
                self.packets_at_s = trio.current_time()
            if heard.datagrams:
                self.data_at_s = trio.current_time()
            if heard.time:
                self._common.clock.saw_broadcast(heard.time)
            for cause, count in heard.damage.items():
                self._common.health.counts[f"damage: {cause}"] += count
            for file in heard.files:
                await files.send(file)

    def _demultiplex(self, _nothing: None, senders: Senders, batch: list[Datagram]) -> _Heard:
        heard, encapsulation = _Heard(), self._common.settings.ipdc.encapsulation
        for sender, data in batch:
            # Each sender is a stream of its own: two of them mixed would spoil each other.
            if sender not in senders:
                senders[sender] = Demultiplexer(pid=self._pid, encapsulation=encapsulation)
                if len(senders) > MAX_SENDERS:
                    senders.popitem(last=False)
            senders.move_to_end(sender)
            stream = senders[sender]
            heard.files += stream.feed(data)
            heard.damage.update(stream.damage)
            heard.packets += stream.packets
            heard.datagrams += stream.datagrams
            heard.time = stream.broadcast_time or heard.time
            stream.damage.clear()
            stream.packets, stream.datagrams, stream.broadcast_time = 0, 0, None
        return heard


def udp_source(address: Endpoint) -> Source:
    async def stream(offer: Offer, ready: Ready) -> None:
        with await _bind(address) as socket:
            ready()
            while True:
                data, sender = await socket.recvfrom(65536)
                offer(sender, without_rtp(data))

    return stream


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
