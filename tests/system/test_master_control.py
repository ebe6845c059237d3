"""The station's scheduler, stop switch, monitor and record."""

import base64
import csv
import os
import re
from datetime import datetime, timedelta

import pytest

from noroshi.appliance.client import Rejected
from noroshi.protocols import read_message
from noroshi.protocols.text import JST
from tests.samples import KAKOGAWA
from tests.system.harness import append, edit, eventually, noroshi


@pytest.fixture(scope="module")
def town(lasting_town):
    town = lasting_town
    append(town.add("backend", ["backend"]), "rules.max_message_kb = 100")
    append(town.backend, 'rules.reservations = [{town = "hall", cron = "0 17 * * *", minutes = 2}]')
    town.start("backend")
    aerial, monitor = town.free_address("udp"), town.free_address("rtp")
    town.add("shelter", ["shelter"], reports=True, inputs=[aerial])
    station = town.add("station", ["station"], outputs=[aerial, monitor], monitor=monitor)
    edit(station, "bit_rate = 200000", "bit_rate = 5000000")
    town.add("hall", ["town-hall"])
    town.start("shelter", "station", "hall")
    return town


def attached(size):
    data = os.urandom(size)
    return data, [{"path": "a.bin", "mime_type": "a/b", "data": base64.b64encode(data).decode()}]


def test_the_whole_trail_returns_to_the_town_hall(town):
    sent = noroshi("send", town.sites["hall"].config, "--area", KAKOGAWA, "--text", "あ")
    identifier = sent.stdout.split()[1]
    whole = [("signed", ""), ("accepted", "")]
    whole += [(step, "station") for step in ("routed", "on-air", "heard-off-air")] + [
        ("played", "shelter")
    ]
    assert sorted(town.trail("hall", identifier, *whole)) == sorted(whole)
    assert town.alert("hall", identifier)["state"] == "on-air"


def test_an_urgent_alert_cuts_into_5_mb_which_then_resumes(town):
    data, attachments = attached(5_000_000)
    bulk = town.send(attachments=attachments, valid_for_s=60)
    town.alert("station", bulk, priority=4)
    eventually(lambda: town.status("station")["readings"]["messages on air"] >= 2)
    urgent = town.send(urgent=True)
    order = [town.alert("shelter", one, presented=1)["received_at"] for one in (urgent, bulk)]
    assert order == sorted(order)
    assert (
        read_message(town.sites["shelter"].client.fetch(f"/api/v1/alerts/{bulk}/edxl"))
        .media[0]
        .data
        == data
    )
    assert (
        noroshi("revoke", town.backend.config, "--document", bulk, "--reason", "試験").returncode
        == 0
    )
    town.alert("shelter", bulk, ended="revoked")


def test_a_refusal_reaches_the_officer_with_its_rule(town, tmp_path):
    (tmp_path / "a.bin").write_bytes(os.urandom(150_000))
    options = "--area", KAKOGAWA, "--text", "あ", "--attach", tmp_path / "a.bin"
    sent = noroshi("send", town.sites["hall"].config, *options)
    assert town.alert("hall", sent.stdout.split()[1], state="refused")["note"].startswith(
        "rules.max_message_kb"
    )
    assert "rules.max_message_kb" in eventually(
        lambda: town.status("hall")["faults"].get("unsent alert")
    )


def test_a_town_sees_the_shared_reservations(town):
    coming = eventually(lambda: town.status("hall")["readings"].get("reservations"))
    assert re.fullmatch(r"\S+T17:00:00\+09:00 to \S+T17:02:00\+09:00 hall", coming[0])


def test_a_timed_alert_waits_across_a_restart_and_a_cancelled_one_never_airs(town):
    at = datetime.now(JST).replace(microsecond=0) + timedelta(seconds=8)
    kept, dropped = (town.send(air_at=at.isoformat()) for _ in range(2))
    town.alert("station", dropped, state="scheduled")
    town.sites["hall"].client.post(f"/api/v1/documents/{dropped}/cancel", {})
    town.trail("hall", dropped, ("withdrawn", "station"))
    town.kill("station")
    town.start("station")
    assert datetime.fromisoformat(town.alert("shelter", kept, presented=1)["received_at"]) >= at
    assert town.sites["shelter"].client.alert(dropped) is None
    with pytest.raises(Rejected, match="has passed"):
        town.send(air_at=at.isoformat())


def test_a_towns_stop_survives_a_restart_and_is_reported_upstream(town):
    config = town.sites["station"].config
    assert noroshi("stop", config, "--town", KAKOGAWA, "--reason", "確認中").returncode == 0
    town.kill("station")
    town.start("station")
    held = town.send()
    assert ("on-air", "station") not in town.trail("hall", held, ("stopped", "station"))
    assert town.logged("backend", "stop-set", "確認中")
    town.reading("station", "messages on air", 0)
    assert town.sites["shelter"].client.alert(held) is None
    assert noroshi("stop", config).stdout == f"Stopped: town {KAKOGAWA}\n"
    assert noroshi("stop", config, "--town", KAKOGAWA, "--release").stdout == "Stopped: nothing\n"
    town.alert("shelter", held, presented=1)


def test_one_stopped_alert_no_longer_reaches_a_late_joiner(town):
    town.kill("shelter")
    stopped, kept = town.send(urgent=True), town.send()
    town.alert("station", stopped, state="on-air")
    assert "has no alert" in noroshi("stop", town.sites["station"].config, "--alert", "typo").stderr
    noroshi("stop", town.sites["station"].config, "--alert", stopped)
    town.trail("hall", stopped, ("stopped", "station"))
    town.start("shelter")
    town.alert("shelter", kept, presented=1)
    assert town.sites["shelter"].client.alert(stopped) is None


def test_the_record_says_which_town_aired_what_and_exports_safely(town, tmp_path):
    identifier = town.send(title='=1+1,"x"\n')
    town.trail("station", identifier, ("on-air", ""))
    options = "--town", "hall", "--event", "on-air", "--text", "=1+1"
    station = town.sites["station"]
    assert identifier in noroshi("log", station.config, *options).stdout
    noroshi("log", station.config, *options, "--csv", tmp_path / "a.csv")
    with (tmp_path / "a.csv").open(encoding="utf-8-sig", newline="") as file:
        (row,) = csv.DictReader(file)
    assert (row["alert"], row["detail"]) == (
        identifier,
        'Actual Report GeneralInformation for 282103: =1+1,"x"',
    )
    served = station.client.fetch("/api/v1/log?town=hall&event=on-air&text=%3D1%2B1&format=csv")
    assert served == (tmp_path / "a.csv").read_bytes()
    with pytest.raises(Rejected, match="closest is town"):
        station.client.get("/api/v1/log?twon=hall")


def test_an_alert_that_the_monitor_does_not_hear_is_a_fault(town):
    station = town.sites["station"]
    edit(
        station,
        f'monitor = "{station.settings.station.monitor}"',
        f'monitor = "{town.free_address("udp")}"\nmonitor_wait_s = 1',
    )
    town.restart("station")
    identifier = town.send()
    assert eventually(
        lambda: identifier in town.status("station")["faults"].get("not heard off air", "")
    )
    assert ("heard-off-air", "station") not in town.trail("hall", identifier, ("on-air", "station"))
