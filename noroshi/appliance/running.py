"""One site as one process, from its checks at start to a clean stop."""

import contextlib
import fcntl
import gc
import os
import resource
import signal
import sys
from collections.abc import Iterator
from pathlib import Path

import trio

from noroshi.actors.runtime.log import log, start_logging
from noroshi.actors.runtime.supervisor import Fatal, supervise
from noroshi.actors.store.keeper import only_receives
from noroshi.appliance.assembly import assemble
from noroshi.appliance.reading import check_files, load_settings
from noroshi.appliance.setting_up import UnusableStore, missing_credentials, open_store
from noroshi.config.load import BadSettings
from noroshi.config.overlay import Overlay
from noroshi.config.settings import Settings
from noroshi.protocols.errors import BadInput
from noroshi.protocols.municipality import municipality_names
from noroshi.protocols.text import decode_text

GC_AFTER_OBJECTS = 10_000
MOST_FILES = 32_768
# An alert passes between threads dozens of times, and each time waits this long for a busy one.
SWITCH_S = 0.001


@contextlib.contextmanager
def sole_user(folder: Path) -> Iterator[None]:
    """Two processes on one data folder would each act on every alert."""
    # Read-only, so that a receiver still starts on a disk that has turned so.
    with os.fdopen(os.open(folder / "lock", os.O_RDONLY | os.O_CREAT, 0o644)) as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise BadInput(f"a site is already running on {folder}") from None
        yield


def run_site(file: Path) -> int:
    settings = load_settings(file)
    if missing := missing_credentials(settings):
        raise BadInput("; ".join(missing))
    with sole_user(settings.data_dir):
        check_files(settings := _on_trial(settings, file))
        start_logging(settings.name, settings.log_format)
        check_store(settings)
        municipality_names()  # now, and not while the first alert waits
        most_files = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
        resource.setrlimit(resource.RLIMIT_NOFILE, (min(most_files, MOST_FILES), most_files))
        sys.setswitchinterval(SWITCH_S)
        status, again = 0, False
        try:
            again = trio.run(_run, settings, file)
        except* Fatal as group:
            log.critical("site stopped, for its service manager to start again", exc_info=group)
            status = 1
    if again:
        os.execv(sys.executable, sys.orig_argv)
    return status


def check_store(settings: Settings) -> None:
    """A receiver starts without a sound store. One that a newer Noroshi made stops any site."""
    with contextlib.suppress(*[UnusableStore] * only_receives(settings)), open_store(settings):
        pass


def _on_trial(settings: Settings, file: Path) -> Settings:
    """With the changes that have just come over the air, if this start is their trial."""
    overlay = Overlay(settings.data_dir)
    if overlay.for_this_start() == overlay.trial:
        try:
            check_files(changed := load_settings(file, decode_text(overlay.trial.read_bytes())))
        except (BadInput, BadSettings, OSError):
            overlay.for_this_start()
        else:
            return changed
    return settings


async def _run(settings: Settings, file: Path) -> bool:
    """Whether the site is to start again."""
    site = assemble(settings, file)

    async def stop_to_restart(scope: trio.CancelScope) -> None:
        await site.common.restart.wait()
        scope.cancel()

    def started() -> None:
        gc.freeze()  # what is alive now stays alive, and need not lengthen each collection
        gc.set_threshold(GC_AFTER_OBJECTS)
        log.info("site started", url=str(settings.web.address))

    with trio.open_signal_receiver(signal.SIGTERM, signal.SIGINT) as signals:
        async with trio.open_nursery() as nursery:
            nursery.start_soon(supervise, site.parts, site.common.health, started)
            nursery.start_soon(stop_to_restart, nursery.cancel_scope)
            await anext(signals)
            nursery.cancel_scope.cancel()
    log.info("site stopped")
    return site.common.restart.is_set()
