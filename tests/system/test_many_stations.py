"""Several towns, stations and backends, through windows, deaths and cut lines."""

import base64
import contextlib
import os
import signal
import threading
import time
from datetime import datetime, timedelta

import pytest

from noroshi.appliance.client import NoAnswer, Rejected
from noroshi.appliance.town import wait_for
from noroshi.protocols.text import JST
from tests.samples import HIMEJI, HYOGO, KAKOGAWA
from tests.system.harness import WAIT_S, append, draft, edit, eventually, noroshi

TOWNS = {
    "hall": KAKOGAWA,
    "himeji": HIMEJI,
    "akashi": "282031",
    "takasago": "282162",
    "miki": "282154",
}
CHANNELS = {"a": 21, "b": 22}


def build(town, halls, receivers, backends=("backend",), **backend):
    """Kakogawa's primary is a and Himeji's is b. Each is the other's fallback."""
    routes = [
        {"municipalities": [HIMEJI], "stations": ["b", "a"]},
        {"municipalities": [HYOGO], "stations": ["a", "b"]},
    ]
    stations = {name: {"channel": channel} for name, channel in CHANNELS.items()}
    for name in backends:
        site = town.add(name, ["backend"], routes=routes, stations=stations, **backend)
        append(site, "return_after_s = 1")
    town.start(*backends)
    air = {name: {one: town.free_address("udp") for one in receivers} for name in CHANNELS}
    for name in CHANNELS:
        town.add(name, ["station"], [HYOGO], outputs=list(air[name].values()))
    for name, code in receivers.items():
        channels = [{"channel": CHANNELS[one], "input": air[one][name]} for one in CHANNELS]
        town.add(name, ["shelter"], [code], reports=True, channels=channels)
    for name in halls:
        town.add(name, ["town-hall"], [TOWNS[name]])
    town.start(*CHANNELS)
    town.start(*receivers, *halls)
    for site in town.sites.values():
        site.wait_until("ok")


def presented(town, receiver):
    listed = town.sites[receiver].client.get("/api/v1/alerts?limit=1000")["alerts"]
    return [(alert["id"], alert["presented"]) for alert in listed]


def test_five_towns_two_stations_three_receivers_through_a_window_and_a_death(town):
    receivers = {"r-hall": KAKOGAWA, "r-himeji": HIMEJI, "r-akashi": TOWNS["akashi"]}
    build(town, TOWNS, receivers)
    sent = {name: [] for name in TOWNS}

    def everyone_sends(usual, himejis):
        for name, code in TOWNS.items():
            sent[name].append(town.send(site=name, areas=[code]))
        for name in TOWNS:
            played = [("played", f"r-{name}")] if f"r-{name}" in receivers else []
            station = himejis if name == "himeji" else usual
            town.trail(name, sent[name][-1], ("accepted", ""), ("on-air", station), *played)

    everyone_sends("a", "b")
    assert ("on-air", "b") not in town.trail(
        "hall", sent["hall"][0], ("routed", "a"), ("standby", "b")
    )

    # The backend is down when the window opens, so only the table can have told them.
    start = datetime.now(JST) + timedelta(seconds=8)
    window = f'"channel" = 21, off_air = [{{start = {start.isoformat()}, minutes = 0.3}}]'
    edit(town.backend, '"channel" = 21', window)
    town.restart("backend")
    town.logged("backend", "settings-changed", "off_air")
    town.reading("r-hall", "channel", 21)
    time.sleep(max(0, (start - datetime.now(JST)).total_seconds() - 1))
    town.kill("backend")
    town.reading("r-hall", "channel", 22)
    town.start("backend")
    everyone_sends("b", "b")
    town.reading("r-hall", "channel", 21)
    everyone_sends("a", "b")

    town.kill("b")
    everyone_sends("a", "a")
    town.trail("himeji", sent["himeji"][0], ("on-air", "a"))  # what is in force airs again
    assert town.status("backend")["faults"] == {"station b": "dead"}
    town.start("b")
    town.reading("r-himeji", "channel", 22)
    everyone_sends("a", "b")

    for receiver in receivers:
        assert presented(town, receiver) == [(one, 1) for one in sent[receiver.removeprefix("r-")]]
    assert noroshi("log", town.backend.config, "--verify").returncode == 0


@contextlib.contextmanager
def burst(town):
    """Sends steadily, as a program would: again under the same key until it is accepted."""
    accepted, done, client = [], threading.Event(), town.sites["hall"].client

    def send():
        while True:
            with contextlib.suppress(NoAnswer, Rejected):
                key = str(len(accepted))
                accepted.append(
                    client.post("/api/v1/alerts", draft(key), Idempotency_Key=key)["id"]
                )
                if done.is_set():
                    return
            time.sleep(0.25)

    sender = threading.Thread(target=send, daemon=True)
    sender.start()

    def goes_on():
        count = len(accepted)
        eventually(lambda: len(accepted) >= count + 3)

    yield accepted, goes_on
    done.set()
    sender.join()


def assert_each_arrived_once(town, accepted):
    # What the shelter missed comes with the next round of repeats, which grows with the burst.
    round_s = 0.7 * len(accepted)
    wait_for(
        lambda: time.sleep(0.5) or len(presented(town, "shelter")) >= len(accepted),
        "a round of repeats",
        WAIT_S + round_s,
    )
    for identifier in accepted:
        steps = town.trail("hall", identifier, ("played", "shelter"))
        assert steps.count(("accepted", "")) == steps.count(("played", "shelter")) == 1
    assert sorted(presented(town, "shelter")) == [(one, 1) for one in sorted(accepted)]
    listed = town.sites["hall"].client.get("/api/v1/alerts?limit=1000")["alerts"]
    assert [alert["id"] for alert in listed] == accepted


def test_each_process_is_killed_in_mid_burst_and_every_accepted_alert_arrives_once(town):
    build(town, ["hall"], {"shelter": KAKOGAWA})
    with burst(town) as (accepted, goes_on):
        for name in "hall", "backend", "a", "b", "shelter":
            goes_on()
            town.kill(name)
            town.start(name)
    assert_each_arrived_once(town, accepted)


def test_either_of_two_backends_on_postgresql_can_die_or_freeze(town, new_database):
    build(town, ["hall"], {"shelter": KAKOGAWA}, ("one", "two"), database=new_database())
    assert "hunter2" not in noroshi("check", town.backend.config).stdout
    with burst(town) as (accepted, goes_on):
        for name in "one", "two":
            goes_on()
            town.kill(name)
            goes_on()
            town.alert("shelter", accepted[-1], presented=1)
            town.start(name)
        os.kill(frozen := town.sites["one"].process.pid, signal.SIGSTOP)
        try:
            town.kill("a")
            goes_on()
            town.alert("shelter", accepted[-1], presented=1)
        finally:
            os.kill(frozen, signal.SIGCONT)
    assert_each_arrived_once(town, accepted)
    for name in "one", "two":
        town.sites[name].wait_until("degraded")
        listed = town.sites[name].client.get("/api/v1/alerts?limit=1000")["alerts"]
        assert [alert["id"] for alert in listed] == accepted
    with pytest.raises(Rejected, match="cannot be stored"):
        town.sites["two"].client.get("/api/v1/log?town=%00")
    assert noroshi("log", town.backend.config, "--verify").returncode == 0


def test_receivers_leave_a_station_that_is_on_air_but_cut_off_from_the_backend(town):
    build(town, ["hall"], {"shelter": KAKOGAWA})
    station = town.sites["a"]
    edit(station, town.backend_addresses()[0], town.free_address("https"))
    town.restart("a")
    town.trail("hall", town.send(), ("on-air", "b"), ("played", "shelter"))
    assert town.status("shelter")["readings"]["channel"] == 22


def test_stopping_everything_hands_the_towns_to_the_fallback(town):
    build(town, ["hall"], {"shelter": KAKOGAWA})
    assert noroshi("stop", town.sites["a"].config, "--all").stdout == "Stopped: everything\n"
    steps = town.trail("hall", town.send(), ("on-air", "b"), ("played", "shelter"))
    assert ("on-air", "a") not in steps


def test_a_backlog_sends_another_route_to_its_fallback(town):
    build(town, ["hall", "himeji"], {"shelter": KAKOGAWA})
    edit(town.backend, '["b", "a"]', '["a", "b"]')
    edit(town.backend, '"channel" = 21', '"channel" = 21, max_backlog_s = 10')
    town.restart("backend")
    town.reading("backend", f"route {HIMEJI}", "a")
    long = [
        {"path": "a", "mime_type": "a/b", "data": base64.b64encode(os.urandom(2_000_000)).decode()}
    ]
    town.send(site="himeji", areas=[HIMEJI], category="Shelter", attachments=long)
    town.trail("hall", town.send(), ("on-air", "b"), ("played", "shelter"))
    assert town.status("backend")["readings"][f"route {HIMEJI}"] == "a"


def test_a_station_whose_only_network_output_fails_gives_way(town):
    build(town, ["hall"], {"shelter": KAKOGAWA})
    (output,) = town.sites["a"].settings.station.outputs
    # Linux refuses to send to loopback's broadcast address without SO_BROADCAST.
    edit(town.sites["a"], str(output), 'udp://127.255.255.255:9", "file:air.ts')
    town.restart("a")
    assert town.logged("backend", "station-unable", "no output is working")
    assert ("on-air", "a") not in town.trail(
        "hall", town.send(), ("on-air", "b"), ("played", "shelter")
    )


def test_a_wide_area_event_airs_once_and_each_town_can_still_cancel_for_itself(town):
    build(
        town, ["hall", "himeji"], {"r-hall": KAKOGAWA, "r-himeji": HIMEJI, "r-miki": TOWNS["miki"]}
    )
    append(town.backend, f'wide_areas = [{{name = "hyogo", municipalities = ["{HYOGO}"]}}]')
    town.restart("backend")
    missile = {"category": "CivilProtection", "event": {"id": "j-1", "areas": [HYOGO]}}
    first = town.send("ミサイル発射", **missile)
    town.trail("hall", first, *(("played", f"r-{name}") for name in ("hall", "himeji", "miki")))
    late = town.send("ミサイル発射", site="himeji", areas=[HIMEJI], **missile)
    town.trail("himeji", late, ("merged", ""), ("played", "r-himeji"))
    ((wide, _),) = presented(town, "r-himeji")
    assert presented(town, "r-hall") == presented(town, "r-miki") == [(wide, 1)]
    assert [alert["id"] for alert in town.sites["a"].client.get("/api/v1/alerts")["alerts"]] == [
        wide
    ]

    # The town's own copy comes by another way.
    town.transmit(town.sites["hall"].client.fetch(f"/api/v1/alerts/{first}/edxl"), site="r-hall")
    assert town.alert("r-hall", first)["presented"] == 0

    town.sites["himeji"].client.post(f"/api/v1/documents/{late}/cancel", {})
    eventually(lambda: "誤りです" in town.page("r-himeji"))
    assert "ミサイル" not in town.page("r-himeji") and "ミサイル" in town.page("r-miki")
    town.sites["hall"].client.post(f"/api/v1/documents/{first}/cancel", {})
    assert eventually(lambda: "ミサイル" not in town.page("r-miki") + town.page("r-hall"))
