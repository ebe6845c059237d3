"""QZSS's disaster messages, from a GNSS receiver on a serial port."""

import contextlib
import functools
from collections import OrderedDict
from datetime import timedelta

import trio

from noroshi.actors.inputs.inbox import Inbox
from noroshi.actors.runtime.bridge import Worker
from noroshi.actors.runtime.supervisor import Part, Ready
from noroshi.config.inputs import Qzss
from noroshi.hardware.gnss.driver import GnssReceiver
from noroshi.protocols.inputs.qzss.frames import content
from noroshi.protocols.inputs.qzss.read import read_frame

# The satellites repeat each message every few seconds. One that stays up is judged again now and
# then, since it may outlast what was sent for it.
REPEATS_FOR = timedelta(minutes=10)
MAX_RECENT = 4096


class QzssInput:
    def __init__(self, settings: Qzss, inbox: Inbox) -> None:
        self._inbox = inbox
        self._receiver = Worker(
            "gnss receiver",
            lambda: contextlib.closing(
                GnssReceiver(settings.port, settings.baud, ublox=settings.ublox)
            ),
            fatal=(OSError,),
            stuck_after_s=10,
            essential=False,
        )
        self.parts = [self._receiver.part, Part("qzss", self._run, essential=False)]
        inbox.expect("qzss", settings.silent_after_s)

    async def _run(self, ready: Ready) -> None:
        recent: OrderedDict[int, float] = OrderedDict()
        while True:
            frames = await self._receiver.call(GnssReceiver.frames)
            ready()
            for frame in frames:
                self._inbox.heard("qzss")
                said = content(frame)
                ago_s = trio.current_time() - recent.get(said, float("-inf"))
                if ago_s > REPEATS_FOR.total_seconds():
                    await self._inbox.take(
                        "qzss",
                        f"{frame << 2:063X}\n".encode(),
                        functools.partial(read_frame, frame),
                        identity=f"qzss {said:x}",
                        repeats_for=REPEATS_FOR,
                        only_news=True,
                    )
                    recent[said] = trio.current_time()
                    if len(recent) > MAX_RECENT:
                        recent.popitem(last=False)
            await trio.sleep(0.05)  # let a few bytes gather
