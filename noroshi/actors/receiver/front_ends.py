"""What can be tuned to a channel and give its transport stream, other than a dongle."""

import subprocess
from collections.abc import Callable, Sequence
from typing import Protocol

import aiohttp
import trio

from noroshi.actors.common import Common
from noroshi.actors.runtime.bridge import first_line
from noroshi.actors.runtime.children import child
from noroshi.actors.runtime.supervisor import Part, Ready
from noroshi.actors.stream_input import Offer, Source, udp_source
from noroshi.config.radio import FullSegTuner
from noroshi.config.settings import Tunable
from noroshi.protocols.tuning import Channel, Hearing

PATIENCE_S = 10
RETRY_S = 1


class FrontEnd(Protocol):
    channels: Sequence[Channel]
    parts: Sequence[Part]
    # How much longer than a bare stream it may be silent.
    settle_s: float
    # Whether a station may be on another channel than the routing table says.
    searches: bool

    def source(self, channel: Channel, hearing: Hearing) -> Source: ...


class UdpChannels(FrontEnd):
    def __init__(self, settings: Sequence[Tunable]) -> None:
        self._inputs = {one.channel: one.input for one in settings}
        self.channels, self.parts, self.settle_s, self.searches = list(self._inputs), [], 0, False

    def source(self, channel: Channel, hearing: Hearing) -> Source:
        return udp_source(self._inputs[int(channel)])


class FullSeg(FrontEnd):
    def __init__(self, common: Common, settings: FullSegTuner) -> None:
        self._common, self._settings = common, settings
        self.channels, self.parts, self.settle_s, self.searches = settings.channels, [], 6, True

    def source(self, channel: Channel, hearing: Hearing) -> Source:
        async def stream(offer: Offer, ready: Ready) -> None:
            def take(data: bytes) -> None:
                self._common.health.clear("tuner")
                offer(channel, data)

            ready()
            while True:
                try:
                    await (self._run if self._settings.command else self._fetch)(str(channel), take)
                except OSError as error:  # an empty channel ends like this too
                    self._common.health.fault("tuner", f"channel {channel}: {first_line(error)}")
                await trio.sleep(RETRY_S)

        return stream

    async def _run(self, channel: str, take: Callable[[bytes], None]) -> None:
        command = [one.replace("{channel}", channel) for one in self._settings.command or []]
        async with child(command, stdout=subprocess.PIPE) as process:
            assert process.stdout
            with trio.move_on_after(PATIENCE_S) as stalled:
                async for data in process.stdout:
                    stalled.relative_deadline = PATIENCE_S
                    take(bytes(data))
                await process.wait()
            raise OSError("the stream has stopped")

    async def _fetch(self, channel: str, take: Callable[[bytes], None]) -> None:
        bridge, url = self._common.asyncio, str(self._settings.url).replace("{channel}", channel)

        async def hand_over(data: bytes) -> None:
            take(data)

        async def fetch() -> None:
            timeout = aiohttp.ClientTimeout(sock_connect=PATIENCE_S, sock_read=PATIENCE_S)
            async with (
                aiohttp.ClientSession(timeout=timeout) as session,
                session.get(url, allow_redirects=False) as answer,
            ):
                if answer.status != 200:
                    raise OSError(f"the server answered with status {answer.status}")
                async for data in answer.content.iter_chunked(2**16):
                    await bridge.in_trio(hand_over, data)

        try:
            await bridge.in_asyncio(fetch)
        except aiohttp.ClientError as error:  # its own text may quote the address
            raise OSError(f"the server cannot be read: {type(error).__name__}") from None
        raise OSError("the stream has ended")
