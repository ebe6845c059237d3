"""The faults. Each lasts as long as its `with`, and touches only a site that we started."""

import contextlib
import ctypes
import os
import signal
from datetime import UTC, datetime
from pathlib import Path

from noroshi.protocols.flute.sender import File
from noroshi.protocols.ipdc.multiplexer import mux
from tests.chaos.world import CHANNELS, LINKED, SHELTERS

EVERY = ("backend", "hall", *CHANNELS, *SHELTERS)
JUMPS_S = (60, 3600, 86_400, 365 * 86_400)

_SEIZE, _INTERRUPT, _DETACH, _ANY_CHILD = 0x4206, 0x4207, 17, 0x40000000
_ptrace = ctypes.CDLL(None).ptrace
_ptrace.argtypes = [ctypes.c_long] * 4


@contextlib.contextmanager
def kill(world, site, _dice, _recorded):
    (process := world.town.sites[site].process).kill()
    process.wait()
    yield
    world.start(site)


@contextlib.contextmanager
def cut(world, site, _dice, _recorded):
    world.connect(site, on=False)
    yield
    world.connect(site, on=True)


@contextlib.contextmanager
def full_disk(world, site, _dice, _recorded):
    filler = world.fill(site)
    yield
    filler.unlink()
    world.full.remove(site)


@contextlib.contextmanager
def clock_jump(world, site, dice, _recorded):
    world.set_clock(site, dice.choice((-1, 1)) * dice.choice(JUMPS_S))
    yield
    world.set_clock(site, 0)


@contextlib.contextmanager
def unplug(world, site, _dice, _recorded):
    world.unplug(site)
    yield
    world.plug(site)


@contextlib.contextmanager
def hang(world, site, dice, _recorded):
    """One thread stops where it is. If it holds the interpreter's lock, all do."""
    process, chance = world.town.sites[site].process, dice.random()
    threads = sorted(int(one.name) for one in Path(f"/proc/{process.pid}/task").iterdir())
    thread = threads[int(chance * len(threads))]
    if held := _ptrace(_SEIZE, thread, 0, 0) == 0:
        _ptrace(_INTERRUPT, thread, 0, 0)
        os.waitpid(thread, _ANY_CHILD)
    else:  # that thread has ended
        process.send_signal(signal.SIGSTOP)
    try:
        yield
    finally:
        if not held:
            process.send_signal(signal.SIGCONT)
        elif _ptrace(_DETACH, thread, 0, 0):
            with contextlib.suppress(ChildProcessError):
                os.waitpid(thread, _ANY_CHILD | os.WNOHANG)


@contextlib.contextmanager
def fade(world, site, _dice, _recorded):
    world.air.faded |= {site}
    yield
    world.air.faded -= {site}


@contextlib.contextmanager
def recording(world, site, dice, recorded):
    """Old broadcasts, and an unlock request that has been changed to name this shelter."""
    old = [recorded[int(dice.random() * len(recorded))] for _ in range(3)]
    forged = recorded[0].replace(b"0501", SHELTERS[site].encode()).replace(b"000000<", b"ffffff<")
    files = [File(f"{at}.xml", one) for at, one in enumerate([*old, forged])]
    world.air.intrude(site, mux(files, datetime.now(UTC)))
    yield


# Each with the sites that it can befall, and the longest that it usually lasts.
FAULTS = {
    kill: (EVERY, 1.5),
    cut: (LINKED, 4),
    full_disk: (EVERY, 5),
    clock_jump: (EVERY, 4),
    unplug: (tuple(SHELTERS), 3),
    hang: (EVERY, 3),
    fade: (tuple(SHELTERS), 2),
    recording: (tuple(SHELTERS), 0),
}
