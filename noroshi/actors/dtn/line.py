"""One TCPCLv4 session, in TLS: whole bundles in, whole bundles out."""

import itertools
import ssl
from collections.abc import Awaitable, Callable

import trio
from cryptography import x509

from noroshi.protocols.dtn import tcpcl
from noroshi.protocols.dtn.bundle import MAX_BUNDLE_BYTES
from noroshi.protocols.dtn.tcpcl import END, START, Refusal
from noroshi.protocols.errors import BadInput

KEEPALIVE_S = 2
# A ferry that walks out of range says no goodbye.
SILENCE_S, IDLE_S = 8, 120
MAX_QUEUED = 20_000

# Stores a bundle, or gives the reason why not.
Take = Callable[[bytes], Awaitable[Refusal | None]]


class Ended(Exception):
    """The other end has said goodbye, or has gone."""


async def secured(
    stream: trio.abc.Stream, tls: ssl.SSLContext, *, dialled: bool
) -> tuple[trio.abc.Stream, x509.Certificate]:
    """The flag that offers TLS travels in the clear, so an end that lacks it is refused."""
    ours, theirs = tcpcl.contact_header(tls=True), b""
    if dialled:
        await stream.send_all(ours)
    while len(theirs) < tcpcl.CONTACT_BYTES:
        if not (piece := await stream.receive_some(tcpcl.CONTACT_BYTES - len(theirs))):
            raise Ended
        theirs += piece
    can_tls = tcpcl.offers_tls(theirs)
    if not dialled:
        await stream.send_all(ours)
    if not can_tls:
        await stream.send_all(tcpcl.encode(tcpcl.Term(0, tcpcl.Ending.CONTACT_FAILURE)))
        raise BadInput("the other end does not offer TLS")
    secure = trio.SSLStream(stream, tls, server_side=not dialled, https_compatible=True)
    await secure.do_handshake()
    return secure, x509.load_der_x509_certificate(secure.getpeercert(binary_form=True) or b"")


class Line:
    def __init__(self, stream: trio.abc.Stream, ours: str, theirs: str, take: Take) -> None:
        """`theirs` is the node that the other end's certificate names."""
        self._stream, self._theirs, self._take = stream, theirs, take
        # The reader never waits to write, or two ends that both send much would deadlock.
        self._outgoing, self._queued = trio.open_memory_channel[tcpcl.Message](MAX_QUEUED)
        self._say(tcpcl.Init(KEEPALIVE_S, tcpcl.MAX_SEGMENT_BYTES, MAX_BUNDLE_BYTES, ours))
        self._peer: tcpcl.Init | None = None
        self._opened = trio.Event()
        self._transfers = itertools.count()
        self._awaited: dict[int, trio.MemorySendChannel[int | None]] = {}
        self._arriving: tuple[int, bytearray] | None = None

    @property
    def is_receiving(self) -> bool:
        return self._arriving is not None

    async def run(self) -> None:
        async with trio.open_nursery() as nursery:
            nursery.start_soon(self._write)
            decoder = tcpcl.Decoder()
            while True:
                data = b""
                sends_none = self._peer and not self._peer.keepalive_s  # RFC 9174, 5.1.1
                with trio.move_on_after(IDLE_S if sends_none else SILENCE_S):
                    data = bytes(await self._stream.receive_some(2**16))
                if not data:
                    raise Ended
                for message in decoder.feed(data):
                    await self._hear(message)

    async def send(self, bundle: bytes) -> int | None:
        """The reason, if the other end has refused it. Else it is on that end's disk."""
        await self._opened.wait()
        assert self._peer
        step, transfer = (
            min(self._peer.segment_bytes, tcpcl.MAX_SEGMENT_BYTES),
            next(self._transfers),
        )
        if len(bundle) > min(self._peer.transfer_bytes, step * MAX_QUEUED // 2):
            return Refusal.NO_RESOURCES
        self._awaited[transfer], outcome = trio.open_memory_channel[int | None](1)
        for start in range(0, len(bundle), step):
            flags = START * (start == 0) | END * (start + step >= len(bundle))
            self._say(tcpcl.Segment(flags, transfer, bundle[start : start + step]))
        return await outcome.receive()

    def _say(self, message: tcpcl.Message) -> None:
        try:
            self._outgoing.send_nowait(message)
        except trio.WouldBlock:
            raise BadInput("the other end sends and does not read") from None

    async def _write(self) -> None:
        while True:
            message: tcpcl.Message = tcpcl.Keepalive()
            with trio.move_on_after(KEEPALIVE_S / 2):
                message = await self._queued.receive()
            await self._stream.send_all(tcpcl.encode(message))
            if isinstance(message, tcpcl.Term):
                raise Ended

    async def _hear(self, message: tcpcl.Message) -> None:
        if isinstance(message, tcpcl.Term):
            self._say(tcpcl.Term(tcpcl.REPLY, message.reason))
        elif isinstance(message, tcpcl.Init) == self._opened.is_set():
            raise BadInput("a TCPCL session must begin with one SESS_INIT")
        elif isinstance(message, tcpcl.Init):
            if message.node != self._theirs:
                raise BadInput(f"the other end's certificate is not for {message.node!r}")
            self._peer = message
            self._opened.set()
        elif isinstance(message, tcpcl.Segment):
            await self._segment(message)
        elif isinstance(message, tcpcl.Reject):
            raise BadInput("the other end has rejected a TCPCL message")
        elif isinstance(message, tcpcl.Refuse):
            self._settle(message.transfer, message.reason)
        elif isinstance(message, tcpcl.Ack) and message.flags & END:
            self._settle(message.transfer, None)

    def _settle(self, transfer: int, refusal: int | None) -> None:
        if waiting := self._awaited.pop(transfer, None):
            waiting.send_nowait(refusal)

    async def _segment(self, segment: tcpcl.Segment) -> None:
        if segment.flags & START:
            self._arriving = segment.transfer, bytearray()
        if self._arriving is None or self._arriving[0] != segment.transfer:
            return  # the rest of one that we have refused
        data, refusal = self._arriving[1], None
        data += segment.data
        if not segment.understood:
            refusal = Refusal.EXTENSION
        elif len(data) > MAX_BUNDLE_BYTES:
            refusal = Refusal.NO_RESOURCES
        elif segment.flags & END:
            refusal = await self._take(bytes(data))
        if refusal or segment.flags & END:
            self._arriving = None
        acknowledgement = tcpcl.Ack(segment.flags, segment.transfer, len(data))
        self._say(tcpcl.Refuse(refusal, segment.transfer) if refusal else acknowledgement)
