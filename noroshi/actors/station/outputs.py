"""Where the stream goes. Each output is a part of its own, so a dead one holds up no other."""

import contextlib
import itertools
import secrets
from pathlib import Path

import trio

from noroshi.actors.runtime.bridge import Worker
from noroshi.actors.runtime.health import Health, State
from noroshi.actors.runtime.supervisor import Part, Ready
from noroshi.config.values import Endpoint
from noroshi.protocols.ts.rtp import write_rtp

# Datagrams that wait for a slow output. Past this the oldest is dropped, and counted.
MAX_WAITING = 64
MULTICAST_TTL = 16


class Output:
    parts: list[Part]

    def __init__(self, name: str, health: Health) -> None:
        self.name, self._health = f"output {name}", health
        self._put, self._waiting = trio.open_memory_channel[bytes](MAX_WAITING)

    @property
    def working(self) -> bool:
        return self._health.parts[self.name].state is State.RUNNING

    def offer(self, packets: bytes) -> None:
        try:
            self._put.send_nowait(packets)
        except trio.WouldBlock:
            self._waiting.receive_nowait()
            self._put.send_nowait(packets)
            self._health.counts[f"datagrams dropped: {self.name}"] += 1


class UdpOutput(Output):
    def __init__(self, target: Endpoint, health: Health) -> None:
        super().__init__(str(target), health)
        self._target = target
        self.parts = [Part(self.name, self._run, essential=False)]

    async def _run(self, ready: Ready) -> None:
        net, rtp, source = trio.socket, self._target.scheme == "rtp", secrets.randbits(32)
        found = await net.getaddrinfo(self._target.host, self._target.port, type=net.SOCK_DGRAM)
        family, address = found[0][0], found[0][4]
        # Not connected, so that a receiver which is not listening yet is no error.
        with net.socket(family, net.SOCK_DGRAM) as socket:
            if family == net.AF_INET:
                socket.setsockopt(net.IPPROTO_IP, net.IP_MULTICAST_TTL, MULTICAST_TTL)
            for sequence in itertools.count(source):
                packets = await self._waiting.receive()
                if rtp:
                    packets = write_rtp(packets, sequence, trio.current_time(), source)
                await socket.sendto(packets, address)
                ready()


class FileOutput(Output):
    def __init__(self, path: Path, limit_bytes: int, health: Health) -> None:
        super().__init__(str(path), health)
        self._path, self._limit_bytes = path, limit_bytes
        self._disk = Worker(f"file {path}", contextlib.nullcontext, essential=False)
        self.parts = [self._disk.part, Part(self.name, self._run, essential=False)]

    async def _run(self, ready: Ready) -> None:
        while True:
            await self._disk.call(self._append, await self._waiting.receive())
            ready()

    def _append(self, _nothing: None, packets: bytes) -> None:
        with self._path.open("ab") as file:
            file.write(packets)
            full = self._path.is_file() and file.tell() >= self._limit_bytes
        if full:
            self._path.replace(f"{self._path}.1")
