"""Homes answer by Sigfox and by HTTPS, and headquarters follows a household to its shelter."""

import contextlib
import email
import email.policy
import json
import re
import ssl
import time
import urllib.error
import urllib.request
from datetime import UTC, datetime, timedelta

import pytest
from aiosmtpd.controller import Controller
from playwright.sync_api import expect, sync_playwright

from noroshi.actors.store import tables
from noroshi.actors.town_hall import areas
from noroshi.appliance.setting_up import open_store
from noroshi.hardware.bluetooth.simulator import SimulatedBluez
from noroshi.hardware.power.simulator import SimulatedNut
from noroshi.hardware.sigfox.simulator import SimulatedSigfox
from noroshi.hardware.tower.simulator import SimulatedTower
from tests.system.browser import Visitors, look_over
from tests.system.harness import edit, eventually, noroshi

SECRET = "0123456789abcdef0123456789"
LIST = """受信機,地区,名称,緯度,経度,Sigfox ID,支援者
radio-home,501,<b class=evil>山田,34.71,134.81,41C3E7,son@example.jp
wired-home,501,佐藤,34.72,134.815,,
gym,601,体育館,34.715,134.85,,
dead-home,601,鈴木,34.705,134.84,,
"""


class Mails(list):
    async def handle_DATA(self, _server, _session, envelope):
        mail = email.message_from_bytes(envelope.content, policy=email.policy.default)
        self.append(f"{envelope.rcpt_tos[0]} {mail['Subject']} {mail.get_content()}")
        return "250 OK"

    def wait_for(self, *words):
        return eventually(lambda: [one for one in self if all(word in one for word in words)])


@pytest.fixture(scope="module")
def town(lasting_town, tool):
    tool("dbus-daemon")
    town = lasting_town
    with contextlib.ExitStack() as stack:
        makers = SimulatedSigfox, SimulatedBluez, SimulatedTower, SimulatedNut
        town.modem, town.air, town.tower, town.ups = (
            stack.enter_context(contextlib.closing(one())) for one in makers
        )
        town.mails, smtp, town.cloud = Mails(), town.free_address(), town.free_address()
        (server := Controller(town.mails, "127.0.0.1", int(smtp.split(":")[1]))).start()
        stack.callback(server.stop)
        town.add("backend", ["backend"]).append(
            f'[sigfox_callback]\nlisten = "{town.cloud}"\nsecret = "{SECRET}"'
        )
        town.start("backend")
        aerials = {name: town.free_address("udp") for name in ("radio-home", "wired-home", "gym")}
        town.add("station", ["station"], outputs=list(aerials.values()))
        hall = town.add("hall", ["town-hall"])
        hall.append(f"""
            [fleet]
            answer_within_s = 6
            tower = {{address = "127.0.0.1:{town.tower.address[1]}", buzzer_s = 1}}
            [fleet.mail]
            server = "{smtp}"
            security = "none"
            sender = "a@example.jp"
            to = ["duty@example.jp"]
            """)
        ring = [[134.8, 34.7], [134.86, 34.7], [134.86, 34.73], [134.8, 34.73]]
        shape = json.dumps({"geometry": {"type": "Polygon", "coordinates": [ring]}}).encode()
        with open_store(hall.settings) as db:
            areas.save(db, "map", areas.read_table("map", shape))
        town.start("hall", "station")
        (town.folder / "list.csv").write_text(LIST, "cp932", newline="\r\n")
        assert (
            "4 receivers"
            in noroshi("fleet", "import", hall.config, town.folder / "list.csv").stdout
        )
        keys = noroshi("fleet", "key", hall.config, *aerials).stdout.split()
        line = f"backends = {json.dumps(town.backend_addresses())}\n"
        more = {
            "radio-home": f"""
                sigfox = {{port = "{town.modem.port}", per_day = 5}}
                [household]
                name = "山田 花子"
                size = 2
                needs = "=車いす"
                [bluetooth]
                bus = "{town.air.port}"
                """,
            "wired-home": f'{line}[power]\nnut = "127.0.0.1:{town.ups.address[1]}"',
            "gym": f'{line}[check_in]\n[bluetooth]\ndetect = true\nbus = "{town.air.port}"',
        }
        for (name, aerial), key in zip(aerials.items(), keys, strict=True):
            role, district = ("shelter", "0601") if name == "gym" else ("receiver", "0501")
            town.add(
                name, [role], inputs=[aerial], area_codes=[district], answer_key=key, spread_s=0.5
            ).append(more[name])
        town.start(*aerials)
        yield town
        town.close()


def call_back(town, form, secret=SECRET):
    """As Sigfox's cloud would."""
    tls = ssl.create_default_context()
    tls.check_hostname, tls.verify_mode = False, ssl.CERT_NONE
    opener = urllib.request.build_opener(
        urllib.request.ProxyHandler({}), urllib.request.HTTPSHandler(context=tls)
    )
    body = {"device": "41C3E7", "time": str(int(time.time())), "data": form.hex(), "seqNumber": 1}
    request = urllib.request.Request(
        f"https://{town.cloud}/sigfox/hall", json.dumps(body).encode(), {"X-Noroshi-Secret": secret}
    )
    opener.open(request).close()


def fleet(town, field, alert=None):
    listed = town.sites["hall"].client.get("/api/v1/fleet" + (f"?alert={alert}" if alert else ""))
    return {one["name"]: one[field] for one in listed["receivers"]}


def relayed(town, count):
    """The form that the modem has sent as its `count`th."""
    form = eventually(lambda: list(town.modem.sent)[count - 1 :])[0]
    call_back(town, form)
    return form


def test_a_household_is_followed_from_its_answer_to_its_shelter(town, tool):
    def press(site, button):
        town.sites[site].client.post(f"/api/v1/buttons/{button}", {})

    status = relayed(town, 1)
    with pytest.raises(urllib.error.HTTPError, match="401") as refused:
        call_back(town, status, "guess")
    refused.value.close()
    eventually(
        lambda: fleet(town, "percent")["wired-home"] == 100 and fleet(town, "signal")["radio-home"]
    )

    order = town.send(
        level=4, category="EvacuationOrder", questionnaire=True, notify_supporters=True
    )
    assert relayed(town, 2)[4:7].hex() == order[-6:]
    heard = dict.fromkeys(("radio-home", "wired-home", "gym"), "heard")
    eventually(lambda: fleet(town, "state") == heard | {"dead-home": "unknown"})

    press("radio-home", "staying")
    staying = relayed(town, 3)
    town.mails.wait_for("son@", "家にいる")
    press("radio-home", "evacuating")
    relayed(town, 4)
    town.mails.wait_for("son@", "避難する")
    call_back(town, staying)  # somebody plays the older answer again
    (advertised,) = eventually(lambda: list(town.air.advertisements.values()))
    assert (
        advertised["Type"][1] == "broadcast"
        and b"home" not in advertised["ManufacturerData"][1][0xFFFF][1]
    )

    def household():
        (found,) = town.sites["hall"].client.get("/api/v1/roster")["households"]
        return found["state"], found["place"]

    eventually(lambda: household() == ("evacuating", "gym"))
    with sync_playwright() as playwright:
        expect.set_options(timeout=30_000)
        visitors = Visitors(playwright.chromium.launch(executable_path=tool("chromium")), town)
        panel = visitors.stranger("radio-home", "/panel")
        code = panel.locator("[data-code]").get_attribute("data-code")
        look_over(panel, "panel-code", {"width": 800, "height": 480})
        desk, officer = (
            visitors.member("gym", "desk", "operator"),
            visitors.member("hall", "chief", "approver"),
        )
        desk.goto("/roster")
        desk.get_by_label("ここを選んで").fill(code)
        desk.keyboard.press("Enter")
        expect(desk.get_by_role("status")).to_contain_text("山田 花子（2人）: 入所")
        desk.get_by_label("代表者の氏名").fill("<b class=evil>田中")
        desk.get_by_role("button", name="入所", exact=True).click()
        desk.get_by_role("row", name="田中").get_by_role("button", name="退所").click()
        expect(desk.get_by_role("row", name="田中")).to_contain_text("退所した")
        look_over(desk, "desk")

        officer.goto("/roster")
        officer.get_by_role("link", name="山田 花子").click()
        expect(officer.get_by_role("listitem")).to_have_text(
            [re.compile("体育館: 通過"), re.compile("体育館: 入所")]
        )
        expect(officer.get_by_role("row", name="田中")).to_contain_text("退所した")
        assert len(officer.locator("polyline").get_attribute("points").split()) == 3
        look_over(officer, "roster")
        assert '"山田 花子","2","\'=車いす"' in officer.request.get("/roster.csv").text()
        assert desk.request.get("/roster.csv").status == 403
        town.mails.wait_for("son@", "体育館に入りました")

        press("wired-home", "help")
        officer.goto("/fleet")
        town.mails.wait_for("duty@", "至急", "wired-home")
        eventually(lambda: town.tower.state[0])
        expect(officer.get_by_role("row", name="佐藤")).to_contain_text("助けが必要")
        look_over(officer, "fleet")
        officer.get_by_role("button", name="対応済み").click()
        eventually(lambda: not town.tower.state[0])
        assert visitors.complaints == []
    log = town.sites["hall"].client.get("/api/v1/log?limit=10000")["entries"]
    assert {"/roster.csv", "/roster", "/fleet"} <= {
        one["detail"] for one in log if one["site"] == "chief"
    }
    assert "花子" not in json.dumps(log, ensure_ascii=False) + town.sites["gym"].log.read_text(
        "utf-8"
    )
    assert len(town.mails.wait_for("son@")) == 3


def test_the_last_of_the_days_quota_outlives_a_restart_and_is_kept_for_help(town):
    assert len(town.modem.sent) == 4
    town.restart("radio-home")
    town.alert("radio-home", town.send(report=True), presented=1)
    town.reading("radio-home", "sigfox messages left today", 1)
    town.sites["radio-home"].client.post("/api/v1/buttons/help", {})
    assert relayed(town, 5)[0] == 0x42
    eventually(lambda: fleet(town, "alarm")["radio-home"] == "help")


def test_a_second_call_for_help_sounds_the_buzzer_again(town):
    def buzzes():
        return sum(one[:3] == b"ABS" and one[-1] for one in list(town.tower.requests))

    home = town.sites["wired-home"].client
    home.post("/api/v1/buttons/staying", {})
    eventually(lambda: town.tower.state == bytes([1, 0, 0, 0, 0, 0]))
    before = buzzes()
    home.post("/api/v1/buttons/help", {})
    eventually(lambda: buzzes() > before)
    home.post("/api/v1/buttons/staying", {})


def test_silence_a_fault_and_a_failed_silent_test_are_alarms(town):
    town.ups.values["ups.status"] = "OB"
    edit(town.sites["hall"], "[fleet]", '[fleet]\ntest_at = "*/7 * * * * *"')
    town.sites["hall"].stop()
    with open_store(town.sites["hall"].settings) as db:
        db.execute(tables.fleet.update().values(added_at=datetime.now(UTC) - timedelta(hours=8)))
    town.start("hall")
    town.mails.wait_for("duty@", "応答なし: dead-home")
    town.mails.wait_for("duty@", "異常: wired-home")
    town.mails.wait_for("duty@", "点検放送: 2 of 4")
    assert fleet(town, "trouble")["wired-home"] == ["mains_out"]
    assert "点検" not in town.page("gym")
