"""A text alert's delay from the town hall's API to the shelter's page, and each site's cost."""

import contextlib
import gzip
import json
import os
import random
import statistics
import tempfile
import time
import urllib.request
from pathlib import Path

from noroshi.appliance.town import KAKOGAWA, Town

ALERTS = 100
IDLE_S = 20
TEXT = (
    "警戒レベル4、避難指示。加古川の水位が上がっています。尾上町の皆さんは直ちに避難してください。"
)


def build(town):
    town.add("backend", ["backend"])
    town.start("backend")
    aerial = town.free_address("udp")
    town.add("shelter", ["shelter"], inputs=[aerial], key_box="simulator")
    town.add("station", ["station"], outputs=[aerial])
    town.add("hall", ["town-hall"])
    town.start("shelter", "station", "hall")
    for site in town.sites.values():
        site.wait_until("ok")


def draft(**fields):
    usual = {"category": "EvacuationOrder", "status": "Actual", "areas": [KAKOGAWA], "level": 4}
    return usual | {"text": {"ja": TEXT}, "valid_for_s": 10} | fields


def delays(town, count, **fields):
    """Seconds from the start of each POST to the page's event that holds the alert."""
    hall, found = town.sites["hall"].client, []
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with opener.open(town.sites["shelter"].client.url + "/signage/events", timeout=30) as events:
        for _ in range(count):
            time.sleep(random.uniform(0.2, 0.6))
            start = time.perf_counter()
            identifier = hall.post("/api/v1/alerts", draft(**fields))["id"]
            next(line for line in events if identifier.encode() in line)
            found.append(time.perf_counter() - start)
    return found, len(gzip.compress(hall.fetch(f"/api/v1/alerts/{identifier}/edxl")))


def summary(seconds):
    p95 = statistics.quantiles(seconds, n=20)[-1]
    return {"median_s": round(statistics.median(seconds), 3), "p95_s": round(p95, 3)}


def cpu_s(pid):
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def memory_mb(pid):
    pages = int(Path(f"/proc/{pid}/statm").read_text().split()[1])
    return round(pages * os.sysconf("SC_PAGE_SIZE") / 1e6)


def main():
    with tempfile.TemporaryDirectory() as folder, contextlib.closing(Town(Path(folder))) as town:
        build(town)
        before = {name: cpu_s(site.process.pid) for name, site in town.sites.items()}
        time.sleep(IDLE_S)
        idle = {name: cpu_s(site.process.pid) - before[name] for name, site in town.sites.items()}
        seconds, size = delays(town, ALERTS)
        print(json.dumps({"alerts": ALERTS, **summary(seconds), "airtime_s": size * 8 / 200_000}))
        for name, site in town.sites.items():
            cost = {"memory_mb": memory_mb(site.process.pid)}
            cost["idle_cpu_percent"] = round(100 * idle[name] / IDLE_S, 1)
            site.stop()
            start = time.perf_counter()
            town.start(name)
            print(
                json.dumps({"site": name, **cost, "start_s": round(time.perf_counter() - start, 1)})
            )


if __name__ == "__main__":
    main()
