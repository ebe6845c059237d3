"""Setting up by answering questions, the doctor, backups, reloading, systemd and metrics."""

import contextlib
import json
import os
import re
import socket
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest
from prometheus_client.parser import text_string_to_metric_families

from noroshi.appliance.setting_up import invite_site, receiver_key
from noroshi.appliance.town import LocalSite
from noroshi.web.metrics import prometheus_text
from tests.samples import KAKOGAWA
from tests.system.harness import edit, eventually, noroshi

DEPLOY = Path(__file__).parents[2] / "deploy"


@pytest.fixture(scope="module")
def town(lasting_town):
    return lasting_town.build(key_box="simulator")


def metrics(town, site):
    families = text_string_to_metric_families(town.sites[site].client.fetch("/metrics").decode())
    return {
        (one.name, *one.labels.values()): one.value for each in families for one in each.samples
    }


def test_init_asks_until_each_answer_is_good(town):
    token = invite_site(town.backend.settings, "gym", ["shelter"], [KAKOGAWA])
    answers = [
        "shelta",
        "shelter",
        "gym",
        "282100",
        "２８２１０３",
        *town.backend_addresses(),
        token,
    ]
    answers += [town.free_address("udp"), "501", "0501", "", "simulator", "", town.free_address()]
    keyboard, terminal = os.openpty()
    os.write(keyboard, "\n".join([*answers, ""]).encode())
    command = [sys.executable, "-m", "noroshi", "init", town.folder / "gym"]
    done = subprocess.run(command, stdin=terminal, capture_output=True, text=True, timeout=60)
    os.close(keyboard), os.close(terminal)
    assert done.returncode == 0, done.stderr
    assert "wrong check digit" in done.stdout and "four digits" in done.stdout
    town.sites["gym"] = gym = LocalSite(town.folder / "gym" / "noroshi.toml")
    assert (gym.settings.receiver.area_codes, gym.settings.key_box.port) == (["0501"], "simulator")
    assert "FAILED" not in noroshi("doctor", gym.config).stdout


def test_the_doctor_names_each_trouble_with_its_remedy(town):
    well = noroshi("doctor", town.sites["hall"].config)
    subjects = {
        "settings",
        "permissions",
        "disk",
        "store",
        "clock",
        "certificates",
        "links",
        "site",
    }
    assert (well.returncode, set(re.findall(r"^\w+ +(\w+):", well.stdout, re.M))) == (0, subjects)
    ill = town.add("ill", ["shelter"], reports=True, key_box=str(town.folder / "ttyGone"))
    assert noroshi("doctor", ill.config).stdout.count("FAILED") == 1
    edit(ill, town.backend_addresses()[0], town.free_address("https"))
    edit(ill, str(ill.settings.web.listen), str(town.backend.settings.web.listen))
    ill.settings.data_dir.chmod(0o755)
    (ill.settings.data_dir / "noroshi.db").write_bytes(b"rubbish" * 1000)
    told = noroshi("doctor", ill.config)
    for trouble in (
        "permissions: others can look.*\n +chmod 700",
        "store: file is not a database\n +Restore a backup",
        "devices: key_box.port: there is no .*\n +Plug it in",
        "links: .*\n +Check the line",
        "site: web.listen: Address already in use.*\n +Choose another",
    ):
        assert re.search(f"FAILED {trouble}", told.stdout), told.stdout
    assert told.returncode == 1


def test_metrics_have_queue_delay_signal_restarts_and_expiry(town):
    town.alert("shelter", town.send(), presented=1)
    found = {name: metrics(town, name) for name in ("hall", "backend", "station", "shelter")}
    every = {key: value for each in found.values() for key, value in each.items()}
    delays = [
        every["noroshi_delay_seconds", hop] for hop in ("backend", "station", "receiver", "screen")
    ]
    assert delays == sorted(delays) and delays[0] > 0
    assert every["noroshi_signal_up",] == 1 and every["noroshi_part_restarts_total", "store"] == 0
    assert (
        found["hall"]["noroshi_certificate_end_time_seconds", "sign"]
        > every["noroshi_start_time_seconds",]
    )
    town.backend.stop()
    town.send()
    assert metrics(town, "hall")["noroshi_queue_depth", "town-hall"] == 1
    town.start("backend")
    status = town.status("shelter") | {"faults": {'a"\\\n\tb': ""}}
    status["readings"]["signal"] = {"C/N dB": 9.5, "BER": 1e-5}
    odd = {
        one.name: one.samples
        for one in text_string_to_metric_families(prometheus_text(status, {}, {}))
    }
    assert odd["noroshi_fault"][0].labels == {"fault": 'a"\\\n\tb'}
    ruled = set(re.findall(r"noroshi_\w+", (DEPLOY / "alerts.yml").read_text()))
    assert ruled <= {name for name, *_ in every} | odd.keys()


def test_a_change_takes_effect_only_if_it_is_good_and_systemd_is_told(town):
    shelter = town.sites["shelter"]
    shelter.stop()
    with (
        socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd,
        contextlib.ExitStack() as stack,
    ):
        systemd.bind(address := str(town.folder / "notify"))
        systemd.settimeout(30)

        def told(word):
            return next(True for said in iter(lambda: systemd.recv(999), b"") if word in said)

        def start():
            command = [sys.executable, "-m", "noroshi", "run", "--fall-back", shelter.config]
            given = os.environ | {"NOTIFY_SOCKET": address, "WATCHDOG_USEC": "6000000"}
            shelter.process = subprocess.Popen(
                command, env=given, stderr=stack.enter_context(shelter.log.open("ab"))
            )
            assert told(b"READY=1") and told(b"WATCHDOG=1")

        start()
        edit(shelter, "drills = false", "drils = true")
        refused = noroshi("reload", shelter.config)
        assert refused.returncode == 1 and "the closest is drills" in refused.stderr
        edit(shelter, "drils", "drills")
        assert "started afresh" in noroshi("reload", shelter.config).stdout
        assert told(b"RELOADING=1") and told(b"READY=1")
        town.alert("shelter", town.send(status="Exercise"), presented=1)

        client = shelter.client
        edit(shelter, "drills =", "drils =")
        town.kill("shelter")
        start()
        assert "drils" in client.get("/api/v1/status")["faults"]["settings"]
        edit(shelter, "drils", "drills")
        town.alert("shelter", town.send(status="Exercise"), presented=1)


def test_running_sites_are_backed_up_and_restored_and_go_on_sending(town):
    before = town.send("前")
    town.alert("shelter", before, presented=1)
    for name in "hall", "backend":
        assert (
            noroshi("backup", town.sites[name].config, "-o", town.folder / f"{name}.zip").returncode
            == 0
        )
    assert (town.folder / "hall.zip").stat().st_mode & 0o077 == 0
    town.alert("shelter", after := town.send("後"), presented=1)
    for name in (
        "hall",
        "backend",
    ):  # so the backend forgets the lease that the town hall has just got
        restored = noroshi("restore", town.folder / f"{name}.zip", town.sites[name].config.parent)
        assert "started afresh" in restored.stdout, restored.stderr
        assert town.sites[name].client.alert(before) and not town.sites[name].client.alert(after)
        eventually(lambda: town.status("hall")["readings"].get("spare IDs"))
    town.alert("shelter", town.send("復旧後"), presented=1)
    assert "chain holds" in noroshi("log", town.backend.config, "--verify").stdout
    assert list(town.backend.settings.data_dir.glob("replaced/*/noroshi.db"))


def test_a_site_moves_to_a_new_machine_and_a_bad_backup_changes_nothing(town, tmp_path):
    noroshi(
        "init",
        tmp_path / "old",
        "--role",
        "backend",
        "--role",
        "town-hall",
        "--municipality",
        KAKOGAWA,
    )
    (tmp_path / "old" / "places.csv").write_text("尾上町,おのえちょう", "utf-8")
    LocalSite(tmp_path / "old" / "noroshi.toml").append('[speech]\nplaces = "places.csv"')
    noroshi("backup", tmp_path / "old", "-o", good := tmp_path / "good.zip")
    assert noroshi("restore", good, tmp_path / "new").returncode == 0
    for name in "noroshi.toml", "places.csv", "data/ca.secret", "data/sign.pem":
        assert (tmp_path / "new" / name).read_bytes() == (tmp_path / "old" / name).read_bytes()
    assert "Before the site can run" not in noroshi("check", tmp_path / "new").stdout
    (tmp_path / "cut.zip").write_bytes(good.read_bytes()[:-100])
    (tmp_path / "trick.zip").write_bytes(good.read_bytes())
    with zipfile.ZipFile(tmp_path / "trick.zip", "a") as archive:
        archive.writestr("site/../../a", "")
    hall = town.sites["hall"]
    settings = hall.config.read_bytes()
    for name, cause in (
        ("cut", "not a whole backup"),
        ("trick", "may not hold"),
        ("good", "is of backend"),
    ):
        assert cause in noroshi("restore", tmp_path / f"{name}.zip", hall.config).stderr
    assert hall.config.read_bytes() == settings


def test_postgresql_is_backed_up_and_restored_into_an_empty_database(new_database, tmp_path):
    first, second = new_database(), new_database()
    noroshi("init", tmp_path / "a", "--role", "backend", "--database", first)
    invite = "--name", "hall", "--role", "town-hall", "--municipality", KAKOGAWA
    noroshi("invite", tmp_path / "a", *invite)
    noroshi("backup", tmp_path / "a", "-o", backup := tmp_path / "a.zip")
    assert "empty one" in noroshi("restore", backup, tmp_path / "b").stderr
    assert noroshi("restore", backup, tmp_path / "b", "--database", second).returncode == 0
    assert second in (tmp_path / "b" / "noroshi.toml").read_text("utf-8")
    assert noroshi("enrol", tmp_path / "b").returncode == 0  # which numbers new certificates
    assert "invited" in noroshi("log", tmp_path / "b").stdout


def test_a_support_bundle_has_no_secret_and_names_nobody(town):
    key = receiver_key(town.sites["hall"].settings, "home")
    home = town.add(
        "home", ["shelter"], reports=True, answer_key=key, inputs=[town.free_address("udp")]
    )
    home.append("""
        [household]
        name = "Setai Yamada"
        size = 7
        needs = "insulin"
        [check_in]
        [wifi]
        password = "wifi-secret"
        [power]
        on_battery = ["/bin/true", "--password=argument-secret"]
        """)
    town.start("home")
    home.client.post("/api/v1/roster", {"name": "Hinan Tanaka", "needs": "wheelchair"})
    link = noroshi("account", "link", home.config, "staff-suzuki").stdout.split("/")[-1].split()[0]
    noroshi("support", home.config, "-o", file := town.folder / "support.json")
    text = file.read_text()
    private = [
        "Yamada",
        "insulin",
        "wifi-secret",
        "argument-secret",
        "Tanaka",
        "wheelchair",
        "suzuki",
        "PRIVATE",
    ]
    assert [one for one in (*private, key[-20:], link, home.client.token) if one in text] == []
    found = json.loads(text)
    assert (
        found["settings"]["receiver.municipality"] == KAKOGAWA
        and found["settings"]["household.size"] != 7
    )
    assert found["status"]["parts"]["store"]["state"] == "running"
    assert any("checked-in" in line for line in found["log"]) and found["packages"]["trio"]
