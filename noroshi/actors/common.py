"""What the parts of every role share."""

from noroshi.actors.keyring import Keyring
from noroshi.actors.runtime.bridge import AsyncioThread
from noroshi.actors.runtime.clock import Clock
from noroshi.actors.runtime.health import Health
from noroshi.actors.store.database import Store
from noroshi.actors.verifier import Verifier
from noroshi.config.settings import Settings


class Common:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.health = Health()
        self.clock = Clock()
        self.keyring = Keyring(settings.data_dir)
        self.store = Store(settings.data_dir)
        self.verifier = Verifier(self.keyring, self.clock, self.health)
        self.asyncio = AsyncioThread()
        self.parts = [self.store.part, self.verifier.part, self.asyncio.part]
