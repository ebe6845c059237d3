"""What the benchmarks share: a town of real processes, and ways to time and weigh them."""

import base64
import contextlib
import gzip
import json
import os
import random
import statistics
import tempfile
import time
import urllib.request
from datetime import UTC, datetime
from pathlib import Path

from noroshi.appliance.town import KAKOGAWA, Town

BIT_RATE = 200_000
TEXT = (
    "警戒レベル4、避難指示。加古川の水位が上がっています。尾上町の皆さんは直ちに避難してください。"
)


def report(work, **figures):
    def rounded(value):
        return float(f"{value:.4g}") if isinstance(value, float) else value

    figures = {name: rounded(value) for name, value in figures.items()}
    print(json.dumps({"work": work, **figures}, ensure_ascii=False), flush=True)


@contextlib.contextmanager
def new_town():
    with tempfile.TemporaryDirectory() as folder, contextlib.closing(Town(Path(folder))) as town:
        yield town


def build(town, **settings):
    """The smallest whole chain. Each keyword is a site, with more of its settings."""
    town.add("backend", ["backend"]).append(settings.get("backend", ""))
    town.start("backend")
    aerial = town.free_address("udp")
    town.add("shelter", ["shelter"], inputs=[aerial], key_box="simulator")
    town.add("station", ["station"], outputs=[aerial])
    town.add("hall", ["town-hall"])
    for name in "shelter", "station", "hall":
        town.sites[name].append(settings.get(name, ""))
    town.start("shelter", "station", "hall")
    for site in town.sites.values():
        site.wait_until("ok")


def draft(**fields):
    usual = {"category": "EvacuationOrder", "status": "Actual", "areas": [KAKOGAWA], "level": 4}
    return usual | {"text": {"ja": TEXT}, "valid_for_s": 10} | fields


def attachment(size):
    data = base64.b64encode(os.urandom(size)).decode()
    return {"path": "a", "mime_type": "a/b", "data": data}


def trips(town, going, **fields):
    """For each of `going`, an alert's ID, when its POST began and when the page had it."""
    hall, found = town.sites["hall"].client, []
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with opener.open(town.sites["shelter"].client.url + "/signage/events", timeout=60) as events:
        for _ in going:
            time.sleep(random.uniform(0.2, 0.6))
            start = datetime.now(UTC)
            identifier = hall.post("/api/v1/alerts", draft(**fields))["id"]
            next(line for line in events if identifier.encode() in line)
            found.append((identifier, start, datetime.now(UTC)))
    return found


def delays(town, going, **fields):
    return [(end - start).total_seconds() for _, start, end in trips(town, going, **fields)]


def airtime_s(town, identifier):
    signed = town.sites["hall"].client.fetch(f"/api/v1/alerts/{identifier}/edxl")
    return len(gzip.compress(signed)) * 8 / BIT_RATE


def summary(seconds, name=""):
    p95 = statistics.quantiles(seconds, n=20, method="inclusive")[-1]
    return {f"{name}median_s": statistics.median(seconds), f"{name}p95_s": p95}


def timed(work, *arguments):
    start = time.perf_counter()
    work(*arguments)
    return time.perf_counter() - start


def cpu_s(pid):
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def memory_mb(pid):
    pages = int(Path(f"/proc/{pid}/statm").read_text().split()[1])
    return round(pages * os.sysconf("SC_PAGE_SIZE") / 1e6)


def weights(town):
    return {name: memory_mb(site.process.pid) for name, site in town.sites.items()}


def count(site, name):
    return site.client.get("/api/v1/status")["counts"].get(name, 0)
