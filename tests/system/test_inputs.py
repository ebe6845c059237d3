"""Each input on its real transport, through a town hall and a station to a shelter."""

import base64
import contextlib
import functools
import gzip
import http.server
import socket
import ssl
import subprocess
import threading
import urllib.error
import urllib.request
from datetime import UTC, datetime

import pytest

from noroshi.appliance.converting import convert
from noroshi.hardware.gnss.simulator import SimulatedGnssReceiver
from noroshi.hardware.relay_board.simulator import SimulatedRelayBoard
from noroshi.protocols.text import JST
from tests.recordings import (
    HERE,
    alert,
    archive,
    bits_of,
    cap,
    changed,
    evacuation,
    frame,
    issued_now,
    sentences,
    soap_token,
    telegram,
    telegram_frame,
    telegram_path,
    with_fields,
)
from tests.system.harness import append, edit, eventually, noroshi

PASSWORD = "correct-horse-battery"

SETTINGS = """
[inputs.regions]
tsunami = ["220"]

[[inputs.rules]]
action = "send"
to = "now@town.example"
template = "notice"

[[inputs.rules]]
action = "send"
sources = ["lalert", "cap", "jalert"]
statuses = ["Actual", "Exercise"]

[inputs.templates.notice]
text.ja = "{{town}}からのお知らせ：{{body}}"
category = "Shelter"

[inputs.templates.shaking]
text.ja = "大地震です。"

[inputs.mail]
listen = "{mail}"
users.officer = "{password}"
senders = ["@town.example"]
recipients = ["now@town.example", "ask@town.example"]

[inputs.jalert]
listen = ["{jalert}"]
drill_listen = ["{drill}"]
drill_flag = 0

[inputs.http]
listen = "{http}"
users.pref = "{password}"

[inputs.folder]
path = "drop"

[inputs.contacts]
port = "{board}"
lines = [{{ input = 3, template = "shaking" }}]
"""


@pytest.fixture(scope="module")
def board():
    with contextlib.closing(SimulatedRelayBoard()) as board:
        yield board


@pytest.fixture(scope="module")
def town(lasting_town, board):
    town = lasting_town.build(drills=True)
    town.at = {name: town.free_address() for name in ("mail", "jalert", "drill", "http")}
    append(town.sites["hall"], SETTINGS.format(**town.at, password=PASSWORD, board=board.port))
    town.restart("hall")
    return town


def inbox(town, site="hall"):
    return town.sites[site].client.get("/api/v1/inbox")["inbox"]


def arrived(town, words, state="sent", site="hall"):
    def look():
        rows = inbox(town, site)
        return [
            one
            for one in rows
            if words in f"{one['text']}{one['reason']}" and one["state"] == state
        ]

    return eventually(look)


def shown(town, words, **expected):
    """Wait for the one alert with these words to be on the shelter's screen."""
    (row,) = arrived(town, words)
    found = town.alert("shelter", row["alert"], **expected)
    eventually(lambda: words in town.page())
    return found


def gone(town, words):
    eventually(lambda: words not in town.page())


@pytest.fixture
def swaks(town, tool):
    def send(body, *more, to="now@town.example", sender="a@town.example", password=PASSWORD):
        login = ["--tls", "--auth-user", "officer", "--auth-password", password] if password else []
        command = [tool("swaks"), "--server", town.at["mail"], "--from", sender, "--to", to, *login]
        done = subprocess.run(
            [*command, "--body", "-", *more], input=body, capture_output=True, timeout=60
        )
        return done.stdout.decode(errors="replace")

    return send


def test_a_mail_reaches_the_shelter_once_however_often_it_is_sent(town, swaks):
    headers = ["--h-Message-Id", "<1@town.example>", "--h-Subject", "Shelter"]
    headers += ["--add-header", "Content-Type: text/plain; charset=ISO-2022-JP"]
    for _ in range(2):
        assert "250 2.0.0 Stored" in swaks("体育館を開設".encode("iso2022_jp"), *headers)
    shown(town, "加古川市からのお知らせ：体育館を開設", category="Shelter")
    assert sum("体育館" in str(one["text"]) for one in inbox(town)) == 1


@pytest.mark.parametrize(
    ("how", "answer"),
    [
        ({"password": None}, "530 5.7.0"),
        ({"password": "a-wrong-guess"}, "535 5.7.8"),
        ({"sender": "a@town.example.com"}, "550 5.7.1"),
        ({"to": "other@town.example"}, "550 5.1.1"),
    ],
)
def test_a_from_line_authorises_nothing(town, swaks, how, answer):
    before = inbox(town)
    assert answer in swaks(b"false", "--h-From", "a@town.example", **how)
    assert inbox(town) == before


def test_a_mailed_drill_is_held_and_a_large_attachment_is_left_out(town, swaks, tmp_path):
    (tmp_path / "a.png").write_bytes(bytes(500_001))
    swaks("【訓練】地図".encode(), "--attach-type", "image/png", "--attach", f"@{tmp_path}/a.png")
    (row,) = arrived(town, "1 of its attachments left out", "held")
    assert row["status"] == "Exercise"


def test_a_bounce_is_taken_and_never_aired(town, swaks):
    assert "250 2.0.0" in swaks(b"undelivered", sender="<>")
    assert arrived(town, "it is a bounce", "ignored")


def test_what_is_held_outlives_a_crash_and_waits_for_an_officer(town, swaks):
    config = town.sites["hall"].config
    for text in ("断水のお知らせ", "誤りの文"):
        assert "250 2.0.0" in swaks(text.encode(), to="ask@town.example")
    town.kill("hall")
    town.start("hall")
    (good,), (bad,) = arrived(town, "断水", "held"), arrived(town, "誤り", "held")
    eventually(lambda: "waiting for approval" in town.status("hall")["faults"])
    assert "断水のお知らせ" in noroshi("inbox", config, "--state", "held").stdout
    assert noroshi("inbox", config, "--reject", bad["seq"]).returncode == 0
    assert noroshi("inbox", config, "--approve", good["seq"]).returncode == 0
    shown(town, "断水のお知らせ")
    assert "it is sent" in noroshi("inbox", config, "--approve", good["seq"]).stderr
    assert "誤り" not in town.page()


@contextlib.contextmanager
def jalert(town, port="jalert"):
    host, _, number = town.at[port].partition(":")
    with socket.create_connection((host, int(number)), 30) as line, line.makefile("rwb") as file:

        def exchange(data, answer_bytes):
            file.write(data)
            file.flush()
            return file.read(answer_bytes)

        yield exchange


def test_a_real_tsunami_warning_through_the_j_alert_socket_then_its_lift(town, shared):
    warning = telegram_frame(gzip.compress(issued_now(telegram(shared, "32-39_11_02"))))
    again = telegram_frame(issued_now(telegram(shared, "32-39_11_03")))
    with jalert(town) as exchange:
        assert exchange(b"00000003ENchk", 13) == b"00000003ENCHK"
        for data in (warning, warning, again):
            assert exchange(data, 43) == b"00000033ENACK" + data[:30]
        first = shown(town, "宮城県に大津波警報", status="Actual")
        assert arrived(town, "has not changed", "ignored")
        exchange(telegram_frame(issued_now(telegram(shared, "32-39_11_13"))), 43)
    assert shown(town, "は解除されました")["document"] == first["document"]
    gone(town, "宮城県に大津波警報")


def test_an_old_warning_is_not_sent_and_is_a_fault(town, shared):
    with jalert(town) as exchange:
        exchange(telegram_frame(telegram(shared, "32-39_11_02")), 43)
    assert arrived(town, "too old", "ignored")
    assert "2011-03-11" in town.status("hall")["faults"]["mistimed jalert"]


def test_all_that_comes_on_a_drill_port_is_a_drill(town, shared):
    with jalert(town, "drill") as exchange:
        exchange(telegram_frame(telegram(shared, "32-39_11_02", "宮城県", "訓練県")), 43)
    shown(town, "訓練県に大津波警報", status="Exercise")


def test_a_civil_protection_archive(town):
    with jalert(town) as exchange:
        exchange(frame(b"JL", archive("ミサイル発射。", 1)) + b"00000003ENchk", 13)
    shown(town, "ミサイル発射。", status="Actual", category="CivilProtection")


def test_what_cannot_be_read_is_kept_with_its_reason(town):
    with jalert(town) as exchange:
        assert exchange(b"GET / HTTP/1.1\r\n\r\n", 1) == b""
    (row,) = arrived(town, "not a J-Alert frame's header", "unreadable")
    kept = noroshi("inbox", town.sites["hall"].config, "--original", row["seq"])
    assert kept.stdout.startswith("GET / HTTP/1.1")
    assert "unreadable jalert" in town.status("hall")["faults"]


def test_a_contact_sounds_once_even_across_a_restart(town, board):
    board.inputs_on = {3}
    shown(town, "大地震です。")
    town.restart("hall")
    asked = len(board.requests)
    eventually(lambda: len(board.requests) > asked + 10)
    assert sum(one["source"] == "contact" for one in inbox(town)) == 1


def post(town, path, data, password=None):
    login = base64.b64encode(f"pref:{password}".encode()).decode()
    headers = {"Authorization": f"Basic {login}"} if password else {}
    tls = ssl.create_default_context(cafile=next(town.folder.glob("hall/**/inputs.pem")))
    tls.check_hostname = False
    opener = urllib.request.build_opener(
        urllib.request.ProxyHandler({}), urllib.request.HTTPSHandler(context=tls)
    )
    try:
        answer = opener.open(
            urllib.request.Request(f"https://{town.at['http']}{path}", data, headers)
        )
    except urllib.error.HTTPError as error:
        answer = error
    with answer:
        return answer.status, answer.read().decode()


def test_an_l_alert_order_by_soap(town, shared):
    bare = issued_now(evacuation(shared, "避難勧告", 4))
    token = soap_token("pref", PASSWORD, datetime.now(UTC))
    signed = changed(bare, "<soap:Body>", token + "<soap:Body>")
    assert "UsernameToken is needed" in post(town, "/soap", bare)[1]
    status, answer = post(town, "/soap", signed)
    assert (status, "<code>0</code>" in answer) == (200, True)
    assert "used before" in post(town, "/soap", signed)[1]
    shown(town, "警戒レベル4 避難指示 発令", level=4)
    assert "勧告" not in town.page()


def test_cap_by_push_with_its_update_and_cancel(town):
    def push(*what, **more):
        return post(town, "/push", cap(*what, sent=datetime.now(UTC), **more), PASSWORD)[0]

    assert post(town, "/push", cap("x"), "a-wrong-guess")[0] == 401
    assert push("a") == 202
    assert set(shown(town, "川から離れてください。")["text"]) == {"ja", "en"}
    push("b", "Update", "a", text="水があふれています。")
    shown(town, "水があふれています。", revision=2)
    push("c", "Cancel", "a", "b")
    shown(town, "取り消されました", revision=3)
    gone(town, "水があふれています。")


def test_a_file_in_the_watched_folder(town, shared):
    folder = town.sites["hall"].config.with_name("drop")
    data = issued_now(telegram(shared, "15_10_03")).decode().encode("cp932")
    (folder / "警報.xml").write_bytes(data)
    shown(town, "加古川市に暴風特別警報")
    eventually((folder / "taken/警報.xml").exists)
    (folder / "メモ.txt").write_text("not an alert")
    assert arrived(town, "メモ.txt: not JMA XML", "unreadable")


@pytest.mark.parametrize("form", ["jma", "cap", "mail", "qzss"])
def test_send_takes_a_file_of_any_format(town, shared, tmp_path, form):
    test_broadcast = sentences(shared / "qzss/selected-2026.nmea")[5]
    data, words = {
        "jma": (telegram_path(shared, "15_10_03").read_bytes(), "暴風特別警報"),
        "cap": (cap("old"), "川から"),
        "mail": ("Subject: a\nDate: 1 May 2020 00:00 +0900\n\n古いメール".encode(), "古いメール"),
        "qzss": (test_broadcast, "ミサイル"),
    }[form]
    (tmp_path / "file").write_bytes(data)
    command = ["send", town.sites["hall"].config, "--file", tmp_path / "file"]
    if form != "qzss":  # its time has no date
        assert "only as a drill" in noroshi(*command).stderr
    identifier = noroshi(*command, "--drill").stdout.split()[1]
    assert words in town.alert("shelter", identifier, status="Exercise")["text"]["ja"]


class Quiet(http.server.SimpleHTTPRequestHandler):
    def log_message(self, *_):
        pass


def test_an_atom_feed_is_followed_and_a_stale_one_raises_an_alarm(town, tmp_path):
    now = datetime.now(UTC)
    (tmp_path / "1.xml").write_bytes(cap("feed", text="フィードから", sent=now))
    (tmp_path / "feed.xml").write_text(
        f"""<feed xmlns="http://www.w3.org/2005/Atom"><updated>{now.isoformat()}</updated>
        <entry><title>a</title><updated>{now.isoformat()}</updated><link href="1.xml"/></entry>
        </feed>"""
    )
    handler = functools.partial(Quiet, directory=tmp_path)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        url = f"http://127.0.0.1:{server.server_port}/feed.xml"
        append(
            town.sites["hall"], f'[[inputs.atom]]\nurl = "{url}"\nevery_s = 1\nsilent_after_s = 2'
        )
        town.restart("hall")
        shown(town, "フィードから")
        eventually(lambda: "silent atom 1" in town.status("hall")["faults"])
        server.shutdown()
    assert sum(one["source"] == "atom" for one in inbox(town)) == 1


def test_a_j_alert_receivers_mail_is_sent_at_once(town, swaks):
    now = datetime.now(JST)
    date = f"{now.year}年{now.month}月{now.day}日{now.hour}時{now.minute}分"
    body = f"J-ALERT\n「国民保護情報」\n{date}\n航空攻撃情報。\n対象地域:兵庫県"
    assert "250 2.0.0" in swaks(body.encode(), to="ask@town.example")
    shown(town, "航空攻撃情報。", category="CivilProtection")


def test_spf_by_push(town):
    source = alert(cap("spf", text="サイネージから", sent=datetime.now(UTC)))
    assert post(town, "/push", convert(source, HERE, "spf"), PASSWORD)[0] == 202
    assert arrived(town, "サイネージから", "held")


def test_qzss_at_a_town_hall_is_signed_and_aired(town, shared):
    test_missile = bits_of(sentences(shared / "qzss/selected-2026.nmea")[6])
    with contextlib.closing(SimulatedGnssReceiver()) as gnss:
        section = f'[inputs.qzss]\nport = "{gnss.port}"'
        append(town.sites["hall"], section)
        town.restart("hall")
        gnss.hear(with_fields(test_missile, (24, 2, 1)))
        shown(town, "みちびき", status="Actual", category="CivilProtection")
        # The pty's name is soon another test's, and the hall would go on opening it.
        edit(town.sites["hall"], section, "")
        town.restart("hall")


def test_qzss_at_a_shelter_needs_no_tv_and_moves_no_lock(town, shared):
    selected = list(map(bits_of, sentences(shared / "qzss/selected-2026.nmea")))
    with (
        contextlib.closing(SimulatedGnssReceiver()) as gnss,
        contextlib.closing(SimulatedRelayBoard()) as lock,
    ):
        aerial = [town.free_address("udp")]
        site = town.add("chiba", ["shelter"], ["121011"], inputs=aerial, key_box=lock.port)
        append(
            site,
            f"""
            [inputs]
            qzss = {{ port = "{gnss.port}", silent_after_s = 2 }}
            rules = [{{ action = "send", template = "open" }}]
            templates.open.key_box = "unlock"
            """,
        )
        town.start("chiba")
        eventually(lambda: "silent qzss" in town.status("chiba")["faults"])
        # A test of a missile alert, a null message, then the live alert from two satellites.
        for one in (selected[5], selected[9], selected[0], with_fields(selected[0], (0, 8, 0x53))):
            gnss.hear(one, as_ubx=True)
        eventually(lambda: "千葉市" in town.page("chiba") and "みちびき" in town.page("chiba"))
        town.restart("chiba")
        gnss.hear(selected[0])
        gnss.hear(selected[2])
        eventually(lambda: "解除" in town.page("chiba"))
        assert "ミサイル" not in town.page("chiba")
        assert [one["action"] for one in arrived(town, "解除", site="chiba")] == ["lift"]
        assert [one["state"] for one in inbox(town, "chiba")] == ["ignored", "sent", "sent"]
        assert not [one for one in lock.requests if one[1] == 5]
        site.stop()
