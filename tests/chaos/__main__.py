"""The seed fixes which faults come, where and for how long. The processes' timing is their own."""

import argparse
import contextlib
import json
import random
import shutil
import sys
import tempfile
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from tests.chaos import faults, witnesses
from tests.chaos.world import SHELTERS, World, own_mounts

BETWEEN_S = 0.6
# Past an actor's watchdog, which a few hangs and full disks outlast.
LONG_S = 40
STARTING_S = 3
BAD = {"lost", "twice", "wrongly presented"}


def schedule(dice, count):
    """(when, until, fault, site), with nothing that cannot happen at once."""
    planned, at = [], 0.0
    while len(planned) < count:
        fault = dice.choice(list(faults.FAULTS))
        sites, longest_s = faults.FAULTS[fault]
        site, length_s = dice.choice(sites), dice.uniform(0, longest_s)
        if fault in (faults.hang, faults.full_disk) and count >= 200 and dice.random() < 0.02:
            length_s = LONG_S
        on_process = {faults.kill, faults.hang}
        if not any(
            (site == where and (fault is other or {fault, other} == on_process))
            or fault is other is faults.clock_jump
            for _, until, other, where in planned[-100:]
            if until >= at
        ):
            planned.append((at, at + length_s, fault, site))
        at += dice.uniform(0, 2 * BETWEEN_S) * 0.8
    return planned


def inflict(world, planned, dice, recorded, diary):
    events = sorted((one[end], end, number) for number, one in enumerate(planned) for end in (0, 1))
    start, lasting = time.monotonic(), {}
    try:
        for at, ending, number in events:
            time.sleep(max(0, start + at - time.monotonic()))
            _, _, fault, site = planned[number]
            print(
                time.strftime("%T"), "end" if ending else "begin", fault.__name__, site, file=diary
            )
            world.tend()
            if ending:
                lasting.pop(number).close()
            else:
                lasting[number] = contextlib.ExitStack()
                lasting[number].enter_context(fault(world, site, dice, recorded))
    finally:
        for one in lasting.values():
            one.close()


def run(world, seed, count, diary):
    planned, stop = schedule(random.Random(seed), count), threading.Event()
    officer = witnesses.Officer(world.clients["hall"], random.Random(seed))
    watchers = {name: witnesses.Watcher(world.clients[name]) for name in SHELTERS}
    officer.unlock()
    with ThreadPoolExecutor() as threads:
        working = [threads.submit(one.work, stop) for one in (officer, *watchers.values())]
        try:
            inflict(world, planned, random.Random(seed), officer.recorded, diary)
            time.sleep(STARTING_S)
            world.tend()
            for site in world.town.sites.values():
                site.wait_until("ok", "degraded")
        finally:
            stop.set()
    for one in working:
        one.result()
    deadline = time.monotonic() + witnesses.VALID_S + 20
    while (
        "lost" in (fates := witnesses.fates(world, officer)).values()
        and time.monotonic() < deadline
    ):
        time.sleep(1)
    while not world.moves["shelter-1"] and time.monotonic() < deadline:
        time.sleep(0.2)
    broken = {
        "alerts": [(*which, fate) for which, fate in fates.items() if fate in BAD],
        "revived": [(name, one) for name, watcher in watchers.items() for one in watcher.revived],
        "locks": witnesses.wrong_moves(world, officer),
        "nothing happened": not (
            world.moves["shelter-1"] and all(one.newest for one in watchers.values())
        ),
    }
    return {
        "faults": Counter(one[2].__name__ for one in planned),
        "starts refused on a full disk": world.refused_starts,
        "accepted": len(officer.accepted),
        "fates at the two shelters": Counter(fates.values()),
        "lock moves": len(world.moves["shelter-1"]),
        "broken": {name: found for name, found in broken.items() if found},
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--faults", type=int, default=1000)
    parser.add_argument("--keep", type=Path, help="a new folder for the sites' logs and stores")
    options = parser.parse_args()
    own_mounts()
    with contextlib.ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        world = World(folder, stack)
        if options.keep:
            stack.callback(shutil.copytree, folder, options.keep, symlinks=True)
            stack.callback(world.town.close)
        with (folder / "faults.log").open("w") as diary:
            outcome = run(world, options.seed, options.faults, diary)
    print(json.dumps(outcome, indent=1))
    sys.exit(bool(outcome["broken"]))


main()
