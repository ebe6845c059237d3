"""Alerts that were false or missed elsewhere. Each test is one such event, tried here."""

import base64
import contextlib
import re
import urllib.parse
import urllib.request
from datetime import UTC, datetime, timedelta
from importlib import resources

import pytest

from noroshi.actors.keyring import Keyring
from noroshi.appliance.client import Client, Rejected
from noroshi.appliance.setting_up import receiver_key
from noroshi.hardware.fm_transmitter.simulator import SimulatedSi4713
from noroshi.hardware.power.simulator import SimulatedNut
from noroshi.hardware.relay_board import frames
from noroshi.hardware.relay_board.simulator import SimulatedRelayBoard
from noroshi.protocols import Kind, write_message
from tests.recordings import telegram
from tests.samples import Ca, lock_request, message
from tests.system.harness import draft, edit, eventually, noroshi


@pytest.fixture(scope="module")
def town(lasting_town):
    town = lasting_town
    with contextlib.ExitStack() as stack:
        makers = SimulatedRelayBoard, SimulatedSi4713, SimulatedNut
        town.box, town.chip, town.ups = (
            stack.enter_context(contextlib.closing(one())) for one in makers
        )
        town.add("backend", ["backend"])
        town.start("backend")
        aerial, monitor = town.free_address("udp"), town.free_address("udp")
        town.add("station", ["station"], outputs=[aerial, monitor], monitor=monitor)
        hall = town.add("hall", ["town-hall"])
        edit(hall, "[town_hall]", "[town_hall]\nsecond_approver = true")
        hall.append("[speech]\nvoice = false\n[fleet]\nanswer_within_s = 2")
        way_back = {
            "reports": True,
            "answer_key": receiver_key(hall.settings, "shelter"),
            "spread_s": 0.1,
        }
        town.add(
            "shelter", ["shelter"], inputs=[aerial], key_box=town.box.port, drills=True, **way_back
        ).append(f"""
            [speech]
            voice = false
            [power]
            nut = "127.0.0.1:{town.ups.address[1]}"
            [fm_transmitter]
            enabled = true
            device = "simulator"
            i2c = "{town.chip.port}"
            """)
        town.start("hall", "station", "shelter")
        hall.wait_until("ok", "degraded")
        hall.client.post("/api/v1/fleet", b"name,district\nshelter,0501\nfar-speaker,0601")
        yield town
        town.close()


def unlockings(town):
    return sum(one[1] == frames.WRITE_COIL and any(one[4:6]) for one in town.box.requests)


def submit(town, path, **fields):
    """The address and the text of the page that a form leads to."""
    hall = town.sites["hall"].client
    request = urllib.request.Request(hall.url + path, urllib.parse.urlencode(fields).encode())
    request.add_header("Authorization", f"Bearer {hall.token}")
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request) as page:
        return page.url.removeprefix(hall.url), page.read().decode()


def preview(town, status, text, **fields):
    form = {"status": status, "category": "CivilProtection", "text-ja": text, "hours": "1"}
    return submit(town, f"/console/new?status={status}&template={template(town)}", **form | fields)


def template(town):
    return re.search(r"template=([\w-]+)", town.sites["hall"].client.fetch("/console").decode())[1]


def fleet(town, alert):
    found = town.sites["hall"].client.get(f"/api/v1/fleet?alert={alert}")["receivers"]
    return {one["name"]: one for one in found}


def test_yokkaichi_2017_a_test_or_a_drill_reaches_no_radio_and_no_lock(town):
    clip = resources.files("noroshi.actors.receiver").joinpath("clips/look.opus").read_bytes()
    asked = {"key_box": "unlock", "recordings": {"ja": base64.b64encode(clip).decode()}}
    for status in "Test", "Exercise":
        sent = town.send(status=status, category="CivilProtection", valid_for_s=9, **asked)
        assert not {"fm-transmitter", "key-box"} & town.alert("shelter", sent)["outputs"].keys()
    assert (unlockings(town), town.status("shelter")["readings"]["fm-transmitter"]) == (0, "off")
    real = town.send(category="Shelter", **asked)
    eventually(
        lambda: all(map(town.alert("shelter", real)["outputs"].get, ("fm-transmitter", "key-box")))
    )
    assert unlockings(town) == 1


def test_hawaii_2018_a_drill_is_no_real_alert_and_a_correction_is_one_click_away(town):
    drill, real = (
        preview(town, one, "ミサイル発射。", whole="on") for one in ("Exercise", "Actual")
    )
    assert "これは訓練です" in drill[1] and "drilling" in drill[1]
    assert "drilling" not in real[1] and all(
        one in real[1] for one in ("本番", "ミサイル発射。", "加古川市")
    )
    with pytest.raises(urllib.error.HTTPError) as alone:
        submit(town, f"{real[0]}/send")
    alone.value.close()
    sent = submit(town, f"{real[0]}/send", override="夜間で一人")[0].rpartition("/")[2]
    town.alert("shelter", sent, presented=1, status="Actual")
    assert "approval-overridden" in dict(town.trail("hall", sent))
    correction = submit(town, submit(town, f"/console/documents/{sent}/cancel")[0] + "/send")[0]
    town.alert("shelter", correction.rpartition("/")[2], presented=1)
    assert "ミサイル発射。" not in town.page()


def test_us_2013_there_is_no_factory_password_and_no_stranger_can_air(town):
    for site in town.sites.values():
        assert set(re.findall(r"listen = \"([^:]*)", site.config.read_text("utf-8"))) == {
            "127.0.0.1"
        }
        with pytest.raises(Rejected) as refused:
            Client(site.client.url, "admin").get("/api/v1/status")
        assert refused.value.status == 401
    assert len({site.client.token for site in town.sites.values()}) == len(town.sites)
    with pytest.raises(urllib.error.HTTPError) as guess:
        submit(town, "/login", name="admin", password="admin")
    guess.value.close()
    now = datetime.now(UTC)
    zombies = message(sent_at=now, text={"ja": "ゾンビ"})
    town.transmit(write_message(zombies), Ca(now).signed(zombies))
    for reason in "unsigned", "untrusted-ca":
        town.logged("shelter", zombies.id, reason)
    assert "ゾンビ" not in town.page()


def test_us_2014_a_recording_does_nothing_even_after_a_restart(town):
    ca, now = town.authority(), datetime.now(UTC)
    old = message(sent_at=now - timedelta(days=1000), text={"ja": "三年前"}, **lock_request())
    mistake = message(sent_at=now, text={"ja": "取り消し済み"}, **lock_request())
    town.transmit(recorded := ca.signed(mistake))
    eventually(lambda: town.alert("shelter", mistake.id)["outputs"]["key-box"])
    ending = {"kind": Kind.CANCEL, "revision": 2, "previous_revision": 1}
    town.transmit(ca.signed(message(sent_at=now, document=mistake.id, **ending)))
    town.alert("shelter", mistake.id, ended="cancelled")
    town.restart("shelter")
    moved = unlockings(town)
    town.transmit(recorded, ca.signed(old))
    town.logged("shelter", mistake.id, "repeat")
    assert not any(town.alert("shelter", old.id)["outputs"].values())
    assert not re.search("三年前|取り消し済み", town.page()) and unlockings(town) == moved


def test_j_alert_2022_a_drills_recipients_are_not_left_for_the_real_alert(town):
    drill, _ = preview(town, "Exercise", "島の訓練", groups="islands")
    submit(town, f"{drill}/send")
    hall = town.sites["hall"].client
    form = hall.fetch(f"/console/new?status=Actual&template={template(town)}").decode()
    assert not re.search(r'name="(whole|districts|groups)"[^>]*checked', form)
    with pytest.raises(urllib.error.HTTPError, match="422") as nobody:
        preview(town, "Actual", "本番")
    nobody.value.close()
    real, _ = preview(town, "Actual", "本番", districts="0601")
    sent = submit(town, f"{real}/send", override="試験")[0].rpartition("/")[2]
    signed = hall.fetch(f"/api/v1/alerts/{sent}/edxl")
    assert b"0601" in signed and b"islands" not in signed


def test_awa_2022_a_silent_speaker_is_found_by_the_scheduled_test(town):
    edit(town.sites["hall"], "[fleet]", '[fleet]\ntest_at = "*/5 * * * * *"')
    town.restart("hall")
    assert "1 of 2" in eventually(lambda: town.status("hall")["faults"].get("silent test"))
    edit(town.sites["hall"], 'test_at = "*/5 * * * * *"', "")
    town.restart("hall")
    steps = ("on-air", "station"), ("heard-off-air", "station"), ("played", "shelter")
    assert "signed" in dict(town.trail("hall", town.send("手動で送る"), *steps))


def test_kanagawa_2022_an_update_for_elsewhere_does_not_sound_again(town, shared, tmp_path):
    files = []
    for number, name in enumerate(["32-39_11_02", "32-39_11_03"]):
        files.append(tmp_path / f"{number}.xml")
        files[-1].write_bytes(telegram(shared, name))
    (config := tmp_path / "noroshi.toml").write_text(
        'name = "a"\nroles = ["town-hall"]\n[link]\nbackends = ["https://127.0.0.1:1"]\n'
        '[town_hall]\nmunicipality = "042021"\n[inputs.regions]\ntsunami = ["220"]'
    )
    told = noroshi("dry-run", config, *files).stdout
    assert re.findall(r": (SEND|HOLD|ignore) ", told) == ["SEND", "ignore"]


def test_noto_2024_batteries_are_shown_and_silence_is_unknown(town):
    sent = town.send(report=True)
    town.ups.values |= {"ups.status": "OB", "battery.charge": "40", "battery.runtime": "30000"}
    eventually(lambda: "mains_out" in fleet(town, sent)["shelter"]["trouble"])
    heard, silent = (fleet(town, sent)[name] for name in ("shelter", "far-speaker"))
    assert (heard["state"], heard["percent"], heard["hours"]) == ("heard", 40, 8)
    assert (silent["state"], silent["seen_at"], silent["percent"]) == ("unknown", None, None)


def test_us_2019_a_certificate_warns_before_its_end_and_nothing_goes_unsigned(town):
    hall, ca = town.sites["hall"], town.authority()
    town.sites["backend"].stop()  # or it would be renewed
    for age, left in (
        (timedelta(days=355), timedelta(days=10)),
        (timedelta(), timedelta(minutes=-1)),
    ):
        ca.now = datetime.now(UTC) - age
        Keyring(hall.settings.data_dir).save("sign", ca.credential(life=age + left))
        town.restart("hall")
        assert "it ends on" in eventually(
            lambda: town.status("hall")["faults"].get("sign certificate")
        )
    before = hall.client.get("/api/v1/alerts")
    with pytest.raises(Rejected, match="expired-certificate"):
        hall.client.post("/api/v1/alerts", draft())
    assert hall.client.get("/api/v1/alerts") == before
    assert town.status("hall")["counts"]["refused: expired-certificate"] == 1
