"""From kill -9 of the station in use until an alert sent at that moment is at the shelter."""

import random
import time

from benchmarks.rig import draft, new_town, report
from noroshi.appliance.town import KAKOGAWA, wait_for

DEATHS = 20
CHANNELS = {"a": 21, "b": 22}


def build(town):
    routes = [{"municipalities": [KAKOGAWA], "stations": list(CHANNELS)}]
    stations = {name: {"channel": channel} for name, channel in CHANNELS.items()}
    backend = town.add("backend", ["backend"], routes=routes, stations=stations)
    backend.config.write_text(
        backend.config.read_text("utf-8") + "return_after_s = 9999\n", "utf-8"
    )
    town.start("backend")
    air = {name: town.free_address("udp") for name in CHANNELS}
    for name in CHANNELS:
        town.add(name, ["station"], outputs=[air[name]])
    town.add(
        "shelter", ["shelter"], channels=[{"channel": CHANNELS[n], "input": air[n]} for n in air]
    )
    town.add("hall", ["town-hall"])
    town.start(*CHANNELS, "shelter", "hall")
    for site in town.sites.values():
        site.wait_until("ok")


def one_death(town):
    time.sleep(random.uniform(2, 3))
    name = town.backend.client.get("/api/v1/status")["readings"][f"route {KAKOGAWA}"]
    hall, shelter = town.sites["hall"].client, town.sites["shelter"].client
    start = time.perf_counter()
    town.sites[name].process.kill()
    identifier = hall.post("/api/v1/alerts", draft(valid_for_s=60))["id"]
    wait_for(lambda: (shelter.alert(identifier) or {}).get("presented"), "the alert")
    elapsed = time.perf_counter() - start
    town.sites[name].process.wait()
    town.start(name)
    return elapsed


def main():
    with new_town() as town:
        build(town)
        seconds = sorted(round(one_death(town), 2) for _ in range(DEATHS))
    report(f"{DEATHS} fail-overs", target_s=5, median_s=seconds[DEATHS // 2], worst_s=seconds[-1])


if __name__ == "__main__":
    main()
