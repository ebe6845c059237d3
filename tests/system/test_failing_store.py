"""A receiver whose disk is full, or whose store is damaged, still presents alerts and says so."""

import contextlib
import multiprocessing
import os
import random
import resource
import sqlite3
import subprocess
from datetime import UTC, datetime

import pytest

from noroshi.actors.keyring import Keyring
from noroshi.appliance.client import Rejected
from noroshi.appliance.setting_up import init_site
from noroshi.appliance.town import LocalSite, Town
from noroshi.protocols import Recipient
from tests.chaos.world import fill, own_mounts
from tests.samples import KAKOGAWA, Ca, lock_request, message
from tests.system.harness import draft, eventually


@pytest.fixture
def air(town):
    """Starts a lone shelter, and gives a way to air an alert and see it sound and unlock."""
    ca = Ca(datetime.now(UTC))
    Keyring(town.folder).save_roots(ca.roots)
    choices = {"municipality": KAKOGAWA, "web": town.free_address(), "key_box": "simulator"}
    choices["inputs"] = [town.free_address("udp")]
    config = init_site(town.folder / "gym", "gym", ["shelter"], choices, ca=town.folder / "ca.pem")
    town.sites["shelter"] = site = LocalSite(config)
    site.append('[speech]\nvoice = false\n[speaker]\ndevice = "simulator"\n[check_in]')
    town.start("shelter")

    def air(text):
        fields = lock_request()
        fields["recipients"] += (Recipient(device_class="radio", reproduction_time=1),)
        alert = message(sent_at=datetime.now(UTC), text={"ja": text}, **fields)
        town.transmit(signed := ca.signed(alert))
        eventually(
            lambda: all(map(town.alert("shelter", alert.id)["outputs"].get, ("speaker", "key-box")))
        )
        assert text in town.page()
        return alert.id, signed

    return air


def fault(town):
    return town.status("shelter")["faults"].get("store")


def test_a_disk_that_takes_nothing_and_then_recovers_loses_nothing(town, air):
    pid, first = town.sites["shelter"].process.pid, air("前")
    resource.prlimit(pid, resource.RLIMIT_FSIZE, (0, resource.RLIM_INFINITY))
    second = air("最中")
    assert "only in memory" in eventually(lambda: fault(town))
    eventually(lambda: "記録装置に異常" in town.page())
    with pytest.raises(Rejected, match="nothing was recorded"):
        town.sites["shelter"].client.post("/api/v1/roster", {"name": "世帯"})
    resource.prlimit(pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
    eventually(lambda: not fault(town))
    town.kill("shelter")
    town.start("shelter")
    for identifier, signed in first, second:
        town.transmit(signed)
        town.logged("shelter", identifier, "repeat")
        assert town.alert("shelter", identifier)["presented"] == 1


def restart_on_a_full_disk(folder):
    own_mounts()
    subprocess.run(["mount", "-t", "tmpfs", "-o", "size=64m", "disk", folder], check=True)
    with contextlib.closing(Town(folder)) as town:
        aerial = [town.free_address("udp")]
        roles = ["backend", "town-hall", "station", "shelter"]
        site = town.add("all", roles, inputs=aerial, outputs=aerial)
        site.append("[speech]\nvoice = false")
        town.start("all")
        site.stop()
        fill(folder)
        town.start("all")
        site.client.post("/api/v1/alerts", draft(text={"ja": "満杯"}))
        eventually(lambda: "満杯" in site.client.fetch("/signage").decode())


def test_the_room_in_hand_outlives_a_restart_on_a_full_disk(tmp_path):
    if os.geteuid():
        pytest.skip("only root may mount the disk that is filled")
    with multiprocessing.get_context("spawn").Pool(1) as apart:
        apart.apply(restart_on_a_full_disk, [tmp_path])


@pytest.mark.parametrize("part", ["the whole", "the log's table"])
def test_a_damaged_store_is_set_aside_and_what_can_be_read_is_kept(town, air, part):
    identifier, _ = air("前")
    town.sites["shelter"].stop()
    file = town.sites["shelter"].settings.data_dir / "noroshi.db"
    db = sqlite3.connect(file)
    (page,) = db.execute("SELECT rootpage FROM sqlite_master WHERE name = 'audit'").fetchone()
    db.close()
    with file.open("r+b") as opened:
        opened.seek(0 if part == "the whole" else 4096 * (page - 1))
        opened.write(random.Random(1).randbytes(4096))
    town.start("shelter")
    air("後")
    eventually(lambda: "was damaged" in (fault(town) or ""))
    assert file.with_name("noroshi.db.damaged").exists()
    earlier = town.sites["shelter"].client.alert(identifier)
    assert earlier is None if part == "the whole" else earlier["presented"] == 1
