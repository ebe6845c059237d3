"""A whole shelter on a dongle, in `demo --rf`: its cost, an alert's delay, and a fail-over."""

import json
import os
import signal
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.rig import cpu_s, memory_mb, report
from noroshi.appliance.client import Client
from noroshi.appliance.town import KAKOGAWA, wait_for

ALERT = {"category": "Shelter", "status": "Actual", "areas": [KAKOGAWA], "text": {"ja": "開設"}}


def measure(sites):
    hall, shelter = (
        Client(sites[one]["url"], sites[one]["token"]) for one in ("town-hall", "shelter-1")
    )

    def delay_s():
        began, identifier = time.monotonic(), hall.post("/api/v1/alerts", ALERT)["id"]
        wait_for(lambda: shelter.alert(identifier), "the alert")
        return round(time.monotonic() - began, 2)

    pid = sites["shelter-1"]["pid"]
    before = cpu_s(pid)
    time.sleep(20)
    cpu = round((cpu_s(pid) - before) / 20, 3)
    delays = [delay_s() for _ in range(10)]
    os.kill(sites["station-a"]["pid"], signal.SIGKILL)
    return {
        "cores": cpu,
        "memory_mb": memory_mb(pid),
        "median_delay_s": statistics.median(delays),
        "failover_s": delay_s(),
    }


def main():
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "noroshi", "demo", "--rf", "--dir", folder]
        with subprocess.Popen(command, stdout=subprocess.DEVNULL) as demo:
            try:
                described = Path(folder, "demo.json")
                wait_for(described.exists, "the demo")
                report(
                    "a shelter on a dongle", **measure(json.loads(described.read_text())["sites"])
                )
            finally:
                demo.terminate()


if __name__ == "__main__":
    main()
