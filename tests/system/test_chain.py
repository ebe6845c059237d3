"""One town, left running: what an officer sends and what the shelter does about it."""

import base64
import contextlib
import json
import re
import urllib.error
import urllib.request
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta

import pytest

from noroshi.appliance.client import Client, Rejected
from noroshi.hardware.relay_board.simulator import SimulatedRelayBoard
from noroshi.protocols import Revocation, read_message, write_message
from tests.samples import HIMEJI, Ca, lock_request, message
from tests.system.harness import draft, eventually, noroshi


@pytest.fixture(scope="module")
def board():
    with contextlib.closing(SimulatedRelayBoard()) as board:
        yield board


@pytest.fixture(scope="module")
def town(lasting_town, board):
    return lasting_town.build(key_box=board.port, drills=True, area_codes=["0501"])


@pytest.fixture
def moves(town, board):
    """The commands that the board gets during a test, once all sent so far has been dealt with."""
    board.requests.clear()

    def settled():
        town.alert("shelter", town.send("区切り"), presented=1)
        return [request[2:6].hex(" ") for request in list(board.requests) if request[1] == 5]

    return settled


def test_an_alert_reaches_the_screen_and_each_site_logs_it_by_id(town):
    text = {"ja": "全員避難 <script>alert(1)</script>", "en": "Evacuate"}
    receipt = town.sites["hall"].client.post(
        "/api/v1/alerts", draft(category="EvacuationOrder", level=4, speech=False) | {"text": text}
    )
    alert = town.alert("shelter", receipt["id"], presented=1)
    assert (alert["text"], alert["document"], alert["level"]) == (text, receipt["document"], 4)
    assert re.fullmatch(r"\S+T\d\d:\d\d:\d\d\.\d{3}\+09:00", alert["received_at"])
    assert "全員避難 &lt;script&gt;" in town.page() and "警戒レベル4" in town.page()
    town.alert("station", receipt["id"], state="on-air")
    for site in town.sites:
        assert town.logged(site, f"alert={receipt['id']}")
    copies = {
        site.client.fetch(f"/api/v1/alerts/{alert['id']}/edxl") for site in town.sites.values()
    }
    assert len(copies) == 1


def test_a_burst_arrives_whole_in_order_and_once(town):
    sent = [town.send(f"第{number}報") for number in range(12)]
    town.alert("shelter", sent[-1], presented=1)
    listed = town.sites["shelter"].client.get("/api/v1/alerts?limit=12")["alerts"]
    assert [(alert["id"], alert["presented"]) for alert in listed] == [(one, 1) for one in sent]


def test_a_double_click_sends_once(town):
    client = town.sites["hall"].client

    def click(body=None):
        return client.post("/api/v1/alerts", body or draft(), Idempotency_Key="click")

    with ThreadPoolExecutor(6) as pool:
        assert len({receipt["id"] for receipt in pool.map(click, [None] * 6)}) == 1
    with pytest.raises(Rejected, match="another request") as caught:
        click(draft("別の文"))
    assert caught.value.status == 409


def test_requests_move_the_relay(town, moves):
    for operation in ("unlock", "lock"):
        town.logged("shelter", "key-box-moved", town.send(key_box=operation))
    assert moves() == ["02 00 00 32", "00 00 00 00"]


@pytest.mark.parametrize(
    ("fields", "presented"),
    [
        ({"status": "Exercise"}, 1),
        ({"status": "Test"}, 0),
        ({"area_codes": ["0601"]}, 0),
        ({"group_ids": ["916"]}, 0),
    ],
)
def test_a_drill_a_test_or_anothers_request_moves_no_lock(town, moves, fields, presented):
    identifier = town.send(key_box="unlock", **fields)
    assert moves() == []
    alert = town.alert("shelter", identifier)
    assert (alert["presented"], "key-box" in alert["outputs"]) == (presented, False)


def test_an_update_replaces_and_a_cancel_corrects(town):
    config = town.sites["hall"].config
    first = town.send("初報です", title="川の水位")
    town.alert("shelter", first, presented=1)
    second = town.send("続報です", title="川の水位", updates=first)
    town.alert("shelter", second, presented=1, revision=2, document=first)
    assert "初報です" not in town.page() and "続報です" in town.page()
    assert noroshi("cancel", config, "--document", first).returncode == 0
    eventually(lambda: "「川の水位」は誤りです" in town.page())
    assert "続報です" not in town.page()
    with pytest.raises(Rejected, match="is cancelled"):
        town.send(updates=first)


def test_an_update_for_other_districts_clears_this_one(town):
    first = town.send("全域へ")
    town.alert("shelter", first, presented=1)
    town.alert("shelter", town.send("別の地区へ", updates=first, area_codes=["0601"]), presented=0)
    assert eventually(lambda: "全域へ" not in town.page())


def test_an_alert_leaves_the_screen_when_it_expires(town):
    town.alert("shelter", town.send("短い命", valid_for_s=4, urgent=True), presented=1)
    assert eventually(lambda: "短い命" not in town.page())


def test_the_operator_can_revoke_a_towns_document(town):
    town.alert("shelter", document := town.send("無効になる文"), presented=1)
    now = datetime.now(UTC)
    revoke = message(
        sent_at=now, category="DocumentRevocation", revocation=Revocation(document, now, "誤配信")
    )
    town.transmit(town.authority().signed(revoke, signs_as="backend"))
    town.alert("shelter", document, ended="revoked")
    assert eventually(lambda: "無効になる文" not in town.page())


def test_an_attachment_arrives_whole(town, tmp_path):
    (tmp_path / "地図.png").write_bytes(picture := bytes(range(256)) * 50)
    arguments = "--area", "２８２１０３", "--text", "地図", "--attach", tmp_path / "地図.png"
    identifier = noroshi("send", town.sites["hall"].config, *arguments).stdout.split()[1]
    town.alert("shelter", identifier, presented=1)
    (media,) = read_message(
        town.sites["shelter"].client.fetch(f"/api/v1/alerts/{identifier}/edxl")
    ).media
    assert (media.path, media.mime_type, media.data) == ("地図.png", "image/png", picture)


def test_a_recorded_document_goes_out_only_as_a_drill_dated_now(town, shared):
    recorded = shared / "inputs/lalert/fmmc_sample_evacuation_v3_edited.xml"
    folder = town.sites["hall"].config.parent
    refused = noroshi("send", "--file", recorded, cwd=folder)
    assert refused.returncode == 1 and "expired on 2010-12-09" in refused.stderr
    sent = noroshi("send", "--file", recorded, "--drill", cwd=folder)
    alert = town.alert("shelter", sent.stdout.split()[1], presented=1, status="Exercise")
    assert datetime.now(UTC) - datetime.fromisoformat(alert["sent_at"]) < timedelta(minutes=5)
    article = re.search(rf'<article data-id="{alert["id"]}".*?</article>', town.page(), re.DOTALL)[
        0
    ]
    assert article.index("訓練") < article.index("別府町（A地区）避難指示解除。（サンプル）")


@pytest.mark.parametrize(
    "reason",
    [
        "bad-signature",
        "untrusted-ca",
        "wrong-area",
        "wrong-role",
        "unsigned",
        "expired",
        "future-dated",
    ],
)
def test_what_must_not_act_does_nothing_and_is_logged_with_its_reason(town, moves, reason):
    ca, now = town.authority(), datetime.now(UTC)
    shift = {"expired": timedelta(hours=-2), "future-dated": timedelta(days=30)}
    forged = message(
        sent_at=now + shift.get(reason, timedelta()), text={"ja": "偽の警報"}, **lock_request()
    )
    signed = {
        "bad-signature": ca.signed(forged).replace(b"hall.example", b"hall.exampla"),
        "untrusted-ca": Ca(now).signed(forged),
        "wrong-area": ca.signed(forged, HIMEJI),
        "wrong-role": ca.signed(forged, links_as="town-hall"),
        "unsigned": write_message(forged),
    }
    town.transmit(signed.get(reason, ca.signed(forged)))
    assert town.logged("shelter", f"alert={forged.id}", f"reason={reason}")
    assert moves() == []
    assert "偽の警報" not in town.page()


def test_a_late_request_does_not_undo_a_newer_one(town, moves):
    ca, now = town.authority(), datetime.now(UTC)
    lock = message(sent_at=now, **lock_request("lock"))
    late = message(sent_at=now - timedelta(seconds=5), **lock_request())
    town.transmit(ca.signed(lock))
    town.logged("shelter", "key-box-moved", lock.id)
    town.transmit(ca.signed(late))
    town.alert("shelter", late.id, presented=1)
    assert moves() == ["00 00 00 00"]


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        (draft(areas=[HIMEJI]), f"may not address {HIMEJI}"),
        (draft(areas=["282104"]), "check digit"),
        (draft(areas=[]), "areas: List should have at least 1"),
        (draft(category="Evacuation"), "closest is EvacuationOrder"),
        (draft(urgnt=True), "closest is urgent"),
        (draft(status="System"), "status: "),
        (draft(level=True), "level: "),
        (draft(" 　"), "Japanese text is required"),
        (draft("a\x07"), r"U\+0007"),
        (draft("あ" * 10_001), "at most 10000"),
        (draft(attachments=[{"path": "../a", "mime_type": "a/b", "data": "AA=="}]), "relative"),
        ({"text": {"ja": "a"}}, "category: Field required; status: Field required; areas"),
        (b'{"text": {"ja": "\\ud800"}}', "Invalid JSON"),
        (b"[" * 5000, "Invalid JSON"),
        (b"\xff\xfe\x00", "not valid UTF-8"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_request_is_refused_with_its_cause_and_sends_nothing(town, body, cause):
    client = town.sites["hall"].client
    before = client.get("/api/v1/alerts?limit=1")["alerts"]
    with pytest.raises(Rejected, match=cause) as caught:
        client.post("/api/v1/alerts", body)
    assert caught.value.status == 422
    after = client.get("/api/v1/alerts?limit=1")["alerts"]
    assert [one["id"] for one in after] == [one["id"] for one in before]


def test_a_message_too_large_to_air_is_refused_at_the_desk(town):
    data = base64.b64encode(bytes(6_400_000)).decode()
    with pytest.raises(Rejected, match="larger than the limit"):
        town.send(attachments=[{"path": "a", "mime_type": "a/b", "data": data}])


def test_a_request_saved_in_shift_jis_reads_the_same(town):
    body = json.dumps(draft("①避難"), ensure_ascii=False).encode("cp932")
    identifier = town.sites["hall"].client.post("/api/v1/alerts", body)["id"]
    assert town.alert("hall", identifier)["text"] == {"ja": "①避難"}


@pytest.mark.parametrize(
    ("path", "body"),
    [
        ("/api/v1/alerts", None),
        ("/api/v1/alerts", b"{}"),
        ("/%61pi/v1/alerts", None),
        ("/api/v1/status", None),
        ("/api/v1/replays?drill=true", b"<a/>"),
        ("/api/v1/documents/d/cancel", b"{}"),
        ("/metrics", None),
    ],
)
def test_the_api_needs_this_sites_own_token(town, path, body):
    stranger = Client(town.sites["hall"].client.url, town.sites["shelter"].client.token)
    with pytest.raises(Rejected) as caught:
        stranger.fetch(path, body)
    assert caught.value.status == 401


def test_health_needs_no_token_and_status_and_metrics_agree(town):
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    for site in town.sites.values():
        site.wait_until("ok")
        with opener.open(site.client.url + "/healthz") as response:
            assert json.load(response)["status"] == "ok"
        assert b'noroshi_part_up{part="store"} 1\n' in site.client.fetch("/metrics")
    shown = noroshi("status", town.sites["shelter"].config)
    assert shown.returncode == 0 and "running    relay board" in shown.stdout


def test_a_second_process_on_one_data_folder_is_refused(town):
    second = noroshi("run", town.sites["shelter"].config)
    assert second.returncode == 1 and "already running" in second.stderr
