"""One site as one process, from its checks at start to a clean stop."""

import contextlib
import ctypes
import gc
import os
import resource
import signal
import sys
from pathlib import Path

import trio

from noroshi.actors.runtime.files import write_durably
from noroshi.actors.runtime.log import log, start_logging
from noroshi.actors.runtime.service_manager import notify
from noroshi.actors.runtime.supervisor import Fatal, supervise
from noroshi.actors.store.keeper import only_receives
from noroshi.actors.store.room import keep_spare, spend_spare
from noroshi.appliance.assembly import assemble
from noroshi.appliance.backups import finish_restoring
from noroshi.appliance.lock import RELOAD, sole_user
from noroshi.appliance.reading import check_files, load_settings, settings_file
from noroshi.appliance.setting_up import UnusableStore, open_store, runnable
from noroshi.config.load import BadSettings
from noroshi.config.overlay import Overlay
from noroshi.config.settings import Settings
from noroshi.protocols.errors import BadInput
from noroshi.protocols.municipality import municipality_names
from noroshi.protocols.text import decode_text

MOST_FILES = 32_768
# An alert passes between threads dozens of times, and each time waits this long for a busy one.
SWITCH_S = 0.001
GC_AFTER_OBJECTS = 10_000
TRIM_EVERY_S = 10

_MISTAKES = (BadInput, BadSettings, OSError)


def run_site(given: Path, *, fall_back: bool = False) -> int:
    signal.signal(RELOAD, signal.SIG_IGN)  # until the site is up
    given = file = settings_file(given)
    good, mistake = given.with_name(f"{given.name}.good"), ""
    try:
        settings = _start_from(file)
    except _MISTAKES as error:
        if not (fall_back and good.exists()):
            raise
        settings, mistake = _start_from(file := good), str(error)
    # What this start runs on, to be kept once it has proved good.
    keep = (good, file.read_bytes()) if fall_back and not mistake else None
    with sole_user(settings.data_dir):
        settings = _on_trial(settings, file)
        start_logging(settings.name, settings.log_format)
        if not spend_spare(settings.data_dir):
            keep_spare(settings.data_dir)
        # A receiver starts without a sound store. One that a newer Noroshi made stops any site.
        with contextlib.suppress(*[UnusableStore] * only_receives(settings)), open_store(settings):
            pass
        _tune()
        status, again = 0, False
        try:
            again = trio.run(_run, settings, given, mistake, keep)
        except* Fatal as group:
            log.critical("site stopped, for its service manager to start again", exc_info=group)
            status = 1
    if again:
        notify("RELOADING=1")
        signal.signal(RELOAD, signal.SIG_IGN)
        os.execv(sys.executable, sys.orig_argv)
    return status


def _start_from(file: Path) -> Settings:
    finish_restoring(load_settings(file).data_dir)
    return runnable(file)


def _tune() -> None:
    municipality_names()  # now, and not while the first alert waits
    most_files = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(most_files, MOST_FILES), most_files))
    sys.setswitchinterval(SWITCH_S)
    gc.set_threshold(GC_AFTER_OBJECTS)


async def _give_back_memory() -> None:
    """glibc would keep, for each thread, as much as the largest message has ever needed."""
    while trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        await trio.sleep(TRIM_EVERY_S)
        await trio.to_thread.run_sync(trim, 0)


def _on_trial(settings: Settings, file: Path) -> Settings:
    """With the changes that have just come over the air, if this start is their trial."""
    overlay = Overlay(settings.data_dir)
    with contextlib.suppress(OSError):
        if overlay.for_this_start() == overlay.trial:
            try:
                check_files(changed := load_settings(file, decode_text(overlay.trial.read_bytes())))
            except _MISTAKES:
                overlay.for_this_start()
            else:
                return changed
    return settings


async def _run(
    settings: Settings, file: Path, mistake: str, keep: tuple[Path, bytes] | None
) -> bool:
    """Whether the site is to start again."""
    site = assemble(settings, file)
    health, restart = site.common.health, site.common.restart
    health.set_fault("settings", mistake and f"running on the last good ones: {mistake}")

    async def stop_to_restart(scope: trio.CancelScope) -> None:
        await restart.wait()
        scope.cancel()

    def started() -> None:
        gc.freeze()  # what is alive now stays alive, and need not lengthen each collection
        log.info("site started", url=str(settings.web.address))
        notify("READY=1")
        if keep and not health.failing():
            with contextlib.suppress(OSError):
                write_durably(*keep)

    with trio.open_signal_receiver(signal.SIGTERM, signal.SIGINT, RELOAD) as signals:
        async with trio.open_nursery() as nursery:
            nursery.start_soon(supervise, site.parts, health, started)
            nursery.start_soon(_give_back_memory)
            nursery.start_soon(stop_to_restart, nursery.cancel_scope)
            while await anext(signals) == RELOAD:
                try:
                    await trio.to_thread.run_sync(runnable, file)
                    restart.set()
                except _MISTAKES as error:
                    health.fault("settings", f"the change is not in use: {error}")
            restart = trio.Event()  # a stop outranks a reload
            nursery.cancel_scope.cancel()
    log.info("site stopped")
    return restart.is_set()
