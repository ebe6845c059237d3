"""systemd's notify protocol. Without `NOTIFY_SOCKET`, nothing is sent."""

import asyncio
import contextlib
import os
import socket

import trio

from noroshi.actors.runtime.bridge import AsyncioThread
from noroshi.actors.runtime.health import Health
from noroshi.actors.runtime.supervisor import Part, Ready

LONGEST_PAUSE_S = 10


def notify(*states: str) -> None:
    if address := os.environ.get("NOTIFY_SOCKET"):
        with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as out:
            path = "\0" + address[1:] if address.startswith("@") else address
            out.sendto("\n".join(states).encode(), socket.MSG_DONTWAIT, path)


def watchdog_parts(bridge: AsyncioThread, health: Health) -> list[Part]:
    """For the two threads that the supervisor cannot replace: its own, and asyncio's."""
    allowed_s = int(os.environ.get("WATCHDOG_USEC", 0)) / 1e6

    async def run(ready: Ready) -> None:
        ready()
        while True:
            await bridge.in_asyncio(lambda: asyncio.sleep(0))
            notify("WATCHDOG=1", f"STATUS={' '.join([health.summary, *health.trouble()[:5]])}")
            await trio.sleep(min(allowed_s / 3, LONGEST_PAUSE_S))

    return [Part("watchdog", run, essential=False)] if allowed_s else []
