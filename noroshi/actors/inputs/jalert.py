"""The sockets to which a J-Alert receiver connects."""

import contextlib
import functools
import hashlib
from dataclasses import replace
from datetime import datetime

import trio

from noroshi.actors.inputs.inbox import Inbox
from noroshi.actors.inputs.listening import MAX_CONNECTIONS, within
from noroshi.actors.runtime.log import log
from noroshi.actors.runtime.supervisor import Part, Ready, Unavailable
from noroshi.config.inputs import Jalert
from noroshi.config.values import Endpoint
from noroshi.protocols.edxl.message import Status
from noroshi.protocols.errors import BadInput
from noroshi.protocols.inputs import detect, jalert
from noroshi.protocols.inputs.bulletin import Place, Reading

# A frame that has begun must go on arriving, and an answer must be taken.
STALL_S = 30


class JalertPort:
    def __init__(self, settings: Jalert, address: Endpoint, inbox: Inbox, *, drill: bool) -> None:
        self.part = Part(f"jalert {address}", self._run, essential=False)
        self._settings, self._address, self._inbox, self._drill = settings, address, inbox, drill
        self._connections: list[trio.CancelScope] = []
        if not drill:
            inbox.expect(self.part.name, settings.silent_after_s)

    async def _run(self, ready: Ready) -> None:
        listeners = await trio.open_tcp_listeners(self._address.port, host=self._address.host)
        ready()
        await trio.serve_listeners(self._serve, listeners)

    async def _serve(self, stream: trio.SocketStream) -> None:
        gone = (OSError, trio.BrokenResourceError, trio.TooSlowError, Unavailable)
        # With no acknowledgement, the receiver knows that what it sent was not stored.
        with contextlib.suppress(*gone), trio.CancelScope() as scope:
            if not within(peer := stream.socket.getpeername()[0], self._settings.networks):
                log.warning("J-Alert connection refused", peer=peer)
                return
            # The oldest makes way, since a receiver that restarts leaves dead connections behind.
            if len(self._connections) >= MAX_CONNECTIONS:
                self._connections[0].cancel()
            self._connections.append(scope)
            try:
                await self._converse(stream)
            finally:
                self._connections.remove(scope)

    async def _converse(self, stream: trio.SocketStream) -> None:
        framer = jalert.Framer()
        while True:
            data = b""
            with trio.move_on_after(STALL_S if framer.held else float("inf")):
                data = bytes(await stream.receive_some())
            framer.feed(data)
            try:
                while frame := framer.next():
                    await self._take(frame)
                    with trio.fail_after(STALL_S):
                        await stream.send_all(frame.answer)
                if not data and framer.held:
                    raise BadInput("the connection ended or stalled in mid-frame")
            except BadInput as error:
                await self._inbox.take(
                    "jalert", bytes(framer.held), functools.partial(_refuse, error)
                )
                return
            if not data:
                return

    async def _take(self, frame: jalert.Frame) -> None:
        self._inbox.heard(self.part.name)
        if frame.kind != b"EN":
            identity = hashlib.sha256(bytes([self._drill]) + frame.payload).hexdigest()
            await self._inbox.take(
                "jalert",
                frame.whole,
                functools.partial(self._read, frame),
                identity=identity,
                repeats_for=jalert.REPEATS_FOR,
            )

    def _read(self, frame: jalert.Frame, place: Place, now: datetime) -> Reading:
        reading = detect.read_frame(frame, place, now, self._inbox.options)
        if not self._drill:
            return reading
        drills = (
            replace(
                one,
                status=Status.TEST if one.status is Status.TEST else Status.EXERCISE,
                issued_at=now,
                expires_at=None,
            )
            for one in reading.bulletins
        )
        return replace(reading, bulletins=tuple(drills))


def _refuse(error: BadInput, *_: object) -> Reading:
    raise error
