"""One site as one process, from its checks at start to a clean stop."""

import contextlib
import fcntl
import gc
import signal
from collections.abc import Iterator
from pathlib import Path

import trio

from noroshi.actors.runtime.log import log, start_logging
from noroshi.actors.runtime.supervisor import Fatal, supervise
from noroshi.appliance.assembly import assemble
from noroshi.appliance.setting_up import missing_credentials, open_store
from noroshi.config.settings import Settings
from noroshi.protocols.errors import BadInput
from noroshi.protocols.municipality import municipality_names


@contextlib.contextmanager
def sole_user(folder: Path) -> Iterator[None]:
    """Two processes on one data folder would each act on every alert."""
    with (folder / "lock").open("a") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise BadInput(f"a site is already running on {folder}") from None
        yield


def run_site(settings: Settings) -> int:
    if missing := missing_credentials(settings):
        raise BadInput("; ".join(missing))
    with sole_user(settings.data_dir):
        start_logging(settings.name, settings.log_format)
        with open_store(settings):
            municipality_names()  # now, and not while the first alert waits
        status = 0
        try:
            trio.run(_run, settings)
        except* Fatal as group:
            log.critical("site stopped, for its service manager to start again", exc_info=group)
            status = 1
        return status


async def _run(settings: Settings) -> None:
    site = assemble(settings)

    def started() -> None:
        gc.freeze()  # what is alive now stays alive, and need not lengthen each collection
        log.info("site started", url=str(settings.web.listen.from_here("http")))

    with trio.open_signal_receiver(signal.SIGTERM, signal.SIGINT) as signals:
        async with trio.open_nursery() as nursery:
            nursery.start_soon(supervise, site.parts, site.common.health, started)
            await anext(signals)
            nursery.cancel_scope.cancel()
    log.info("site stopped")
