"""What a carrier's legs do, for the demo: it puts the ferry within reach of one site at a time."""

import asyncio
import contextlib
from collections.abc import Mapping

from noroshi.config.values import Endpoint
from noroshi.protocols.errors import BadInput


class Footpath:
    """The ferry dials `address` all the time, and gets through to wherever it has been carried."""

    def __init__(self, address: Endpoint, sites: Mapping[str, Endpoint]) -> None:
        self.address, self.sites = address, sites
        self.at: str | None = None
        self._open: set[asyncio.StreamWriter] = set()

    async def start(self) -> asyncio.Server:
        return await asyncio.start_server(self._join, self.address.host, self.address.port)

    def walk(self, to: object) -> None:
        if to is not None and (not isinstance(to, str) or to not in self.sites):
            raise BadInput(f"to: must be one of {', '.join(self.sites)}, or null for nowhere")
        if to != self.at:
            self.at = to
            for writer in self._open:
                writer.transport.abort()

    async def _join(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        ends = [writer]
        self._open.add(writer)
        with contextlib.suppress(OSError):
            if self.at:
                site = self.sites[self.at]
                theirs, onward = await asyncio.open_connection(site.host, site.port)
                ends.append(onward)
                await asyncio.gather(_copy(reader, onward), _copy(theirs, writer))
        self._open.discard(writer)
        for end in ends:
            end.transport.abort()


async def _copy(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
    with contextlib.suppress(OSError):
        while data := await reader.read(2**16):
            writer.write(data)
            await writer.drain()
    writer.transport.abort()
