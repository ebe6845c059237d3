"""Passes alerts on to a neighbouring operator's backend, from a queue like a station's."""

import base64
from datetime import datetime

import trio

from noroshi.actors.backend import queue, trail
from noroshi.actors.common import Common
from noroshi.actors.link import RETRY_S, BackendLink, LineDown, Refused
from noroshi.actors.runtime.supervisor import Bell, Part, Ready
from noroshi.actors.store.audit import Step
from noroshi.actors.store.database import Db


def forwarding_part(common: Common, name: str, link: BackendLink, queued: Bell) -> Part:
    def note(db: Db, identifier: str, refusal: str, now: datetime) -> None:
        if row := queue.take_off(db, name, identifier):
            trail.record(
                db, now, row, Step.NOT_FORWARDED if refusal else Step.FORWARDED, name, refusal
            )

    async def run(ready: Ready) -> None:
        ready()
        while True:
            wait = queued.listen()
            waiting = await common.store.run(queue.batch, name, common.clock.now(), 1)
            if not waiting:
                await wait(60)
                continue
            refusal = ""
            try:
                await link.post("alerts", base64.b64decode(waiting[0]["signed"]))
            except Refused as error:
                refusal = str(error)
            except LineDown:
                await trio.sleep(RETRY_S)
                continue
            await common.store.run(note, waiting[0]["id"], refusal, common.clock.now())

    return Part(f"forwarding to {name}", run, essential=False)
