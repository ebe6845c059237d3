"""A station comes back to a long queue: the time to take it, and an urgent alert behind it."""

import time
import uuid

from benchmarks.burst import credentials, order
from benchmarks.rig import build, cpu_s, delays, new_town, report, summary, weights
from noroshi.actors.backend import queue
from noroshi.actors.store import ledger
from noroshi.appliance.setting_up import open_ca
from noroshi.appliance.town import KAKOGAWA, wait_for
from noroshi.protocols.edxl.priority import WARNING
from noroshi.protocols.trust.chain import Trust
from noroshi.protocols.trust.signature import verify


def fill(town, alerts):
    with open_ca(town.backend.settings) as (db, ca, now):
        key, trust = credentials(db, ca, KAKOGAWA, now)["sign"], Trust([ca.root(db).certificate])
        for _ in range(alerts):
            verified = verify(order(str(uuid.uuid4()), KAKOGAWA, now, key), trust, now)
            row = ledger.admit(db, "backend", verified, now, WARNING, ledger.State.QUEUED).row
            queue.enqueue(db, row.seq, ["station"])
    return row.id


def measure(alerts):
    with new_town() as town:
        build(town)
        station = town.sites["station"]
        station.stop()
        town.backend.stop()
        last = fill(town, alerts)
        town.start("backend")
        start = time.perf_counter()
        town.start("station")
        wait_for(lambda: station.client.alert(last), "the queue", 900)
        taken_s = time.perf_counter() - start
        urgent = summary(delays(town, range(20), urgent=True, valid_for_s=2), "urgent_")
        before = cpu_s(station.process.pid)
        time.sleep(5)
        busy = (cpu_s(station.process.pid) - before) / 5
        report(
            f"{alerts} queued alerts",
            taken_s=taken_s,
            **urgent,
            station_cores=busy,
            mb=weights(town),
        )


if __name__ == "__main__":
    for length in 1000, 10_000:
        measure(length)
