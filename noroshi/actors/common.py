"""What the parts of every role share."""

import ssl
from pathlib import Path

import trio

from noroshi.actors.keyring import Keyring
from noroshi.actors.notices import Notices
from noroshi.actors.runtime.bridge import AsyncioThread
from noroshi.actors.runtime.clock import Clock
from noroshi.actors.runtime.health import Health
from noroshi.actors.runtime.service_manager import watchdog_parts
from noroshi.actors.store.keeper import Store
from noroshi.actors.store.retention import retention_part
from noroshi.actors.verifier import Verifier
from noroshi.config.settings import Settings


class Common:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.health = Health()
        self.clock = Clock()
        self.started_at = self.clock.now()
        self.keyring = Keyring(settings.data_dir)
        self.store = Store(settings, self.health)
        self.verifier = Verifier(self.clock, self.health)
        self.notices = Notices(
            self.store, self.keyring, self.verifier, author=bool(settings.backend)
        )
        self.asyncio = AsyncioThread()
        # Set to have the process start afresh, with the settings as they then are.
        self.restart = trio.Event()
        self.parts = [
            *self.store.parts,
            self.verifier.part,
            self.notices.part,
            self.asyncio.part,
            *watchdog_parts(self.asyncio, self.health),
            retention_part(self.store, self.clock, settings.retention_days),
        ]

    def server_tls(self, given: Path | None, purpose: str) -> ssl.SSLContext:
        return self.keyring.server_tls(given, purpose, self.settings.name, self.clock.now())
