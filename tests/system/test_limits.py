"""Past each limit comes a refusal that names it, under a cap on the site's memory and CPU time."""

import contextlib
import gzip
import http.client
import io
import resource
import smtplib
import socket
import time
import zipfile
from datetime import UTC, datetime

import pytest

from noroshi.actors.inputs.listening import MAX_CONNECTIONS
from noroshi.appliance.client import Rejected
from noroshi.protocols.flute.sender import Coding, File, Transmission, transmission
from noroshi.protocols.ipdc.carousel import Carousel
from noroshi.protocols.ipdc.multiplexer import Multiplexer
from noroshi.protocols.ipdc.profile import Profile
from noroshi.web.server import MOST_OPEN, REQUEST_BURST

LAUGHS = "".join(f'<!ENTITY a{n} "{f"&a{n - 1};" * 10 if n else "ha"}">' for n in range(12))
ZEROS = bytes(2**24)


def gzip_bomb():
    with gzip.GzipFile(fileobj=(out := io.BytesIO()), mode="wb", compresslevel=9) as file:
        for _ in range(8):
            file.write(ZEROS)
    return out.getvalue()


def zip_bomb():
    with zipfile.ZipFile(out := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("../../a.xml", ZEROS * 4)
    return out.getvalue()


def frame(payload):
    return b"%08dJL" % len(payload) + payload


@pytest.fixture(scope="module")
def town(lasting_town):
    town, aerial = lasting_town, [lasting_town.free_address("udp")]
    site = town.add(
        "all", ["backend", "town-hall", "station", "shelter"], inputs=aerial, outputs=aerial
    )
    town.wifi, town.mail = (int(town.free_address().split(":")[1]) for _ in range(2))
    site.append(f"""
        [speech]
        voice = false
        [wifi]
        listen = "127.0.0.1:{town.wifi}"
        [inputs.mail]
        listen = "127.0.0.1:{town.mail}"
        senders = ["a@example.jp"]
        recipients = ["b@example.jp"]
        trusted_networks = ["127.0.0.1/32"]
        """)
    town.start("all")
    site.wait_until("ok")
    resource.prlimit(site.process.pid, resource.RLIMIT_DATA, (600 * 2**20,) * 2)
    resource.prlimit(site.process.pid, resource.RLIMIT_CPU, (90, 90))
    resource.setrlimit(resource.RLIMIT_NOFILE, (resource.getrlimit(resource.RLIMIT_NOFILE)[1],) * 2)
    yield town
    town.alert("all", town.send(site="all"), presented=1)
    assert not any(part["restarts"] for part in town.status("all")["parts"].values())


def stranger(port):
    return socket.create_connection(("127.0.0.1", port), 20, source_address=("127.0.0.2", 0))


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: b"<a>" + b" " * 2**23 + b"</a>", "larger than"),
        (lambda: b"<a>" * 50_000 + b"</a>" * 50_000, "deeper than"),
        (lambda: b"<a>" + b"<b/>" * 10**6 + b"</a>", "tags"),
        (lambda: f"<!DOCTYPE a [{LAUGHS}]><a>&a11;</a>".encode(), "DOCTYPE"),
        (lambda: b'<!DOCTYPE a [<!ENTITY b SYSTEM "noroshi.toml">]><a>&b;</a>', "DOCTYPE"),
        (lambda: frame(gzip_bomb()), "expands past"),
        (lambda: frame(zip_bomb()), "expands past"),
    ],
    ids=["size", "depth", "tags", "entities", "outside-entity", "gzip", "zip"],
)
def test_a_file_past_a_limit_is_refused(town, make, cause):
    with pytest.raises(Rejected, match=cause):
        town.sites["all"].client.post("/api/v1/replays?drill=true", make())


@pytest.mark.parametrize(
    ("head", "body", "status"),
    [
        ("Content-Length: 99999999999", b"", 413),
        ("Content-Encoding: gzip\r\nContent-Length: 1", b"a", 415),
        ("Content-Length: 200000", b"[" * 200_000, 422),
        ("A: " + "a" * 10_000, b"", 400),
        ("Content-Length: -1", b"", 400),
    ],
    ids=["length", "compressed", "depth", "header", "nonsense"],
)
def test_a_request_past_a_limit_is_refused(town, head, body, status):
    site = town.sites["all"]
    start = f"POST /api/v1/alerts HTTP/1.1\r\nHost: a\r\nAuthorization: Bearer {site.client.token}"
    with stranger(site.settings.web.listen.port) as line:
        line.sendall(f"{start}\r\n{head}\r\n\r\n".encode() + body)
        assert int(line.recv(12)[9:]) == status


@pytest.mark.parametrize(
    "path", ["../server.py", "%2e%2e/server.py", "..%2fserver.py", "/etc/hostname"]
)
def test_a_path_leads_nowhere_else(town, path):
    with stranger(town.wifi) as line:
        line.sendall(f"GET /static/{path} HTTP/1.1\r\nHost: a\r\n\r\n".encode())
        assert int(line.recv(12)[9:]) in (403, 404)


def test_a_bomb_and_endless_unfinished_objects_on_air_are_counted(town):
    now, carousel = datetime.now(UTC), Carousel()
    carousel.add("bomb", transmission(File("../../a.xml", ZEROS * 2), 1, now, Coding()), 0, None)
    for number in range(100):
        sent = transmission(
            File("a.xml", b"a" * 8 * 10**5), number + 3, now, Coding(fec="none", gzip=False)
        )
        carousel.add(str(number), Transmission(sent.packets[:3], 3), 1, None)
    stream, aerial = Multiplexer(Profile(), carousel), town.sites["all"].settings.receiver.inputs[0]
    with socket.socket(type=socket.SOCK_DGRAM) as sender:
        while carousel.priorities():
            sender.sendto(stream.packets(7, now), (aerial.host, aerial.port))
            time.sleep(0.001)
    town.alert("all", town.send(site="all"), presented=1)
    assert any("larger" in name or "limit" in name for name in town.status("all")["counts"])


def test_one_address_that_holds_connections_open_pushes_out_only_its_own(town):
    with contextlib.ExitStack() as stack:
        phone = stack.enter_context(
            contextlib.closing(http.client.HTTPConnection("127.0.0.1", town.wifi, 20))
        )
        phone.connect()
        mailer = stack.enter_context(smtplib.SMTP("127.0.0.1", town.mail, "a", 20))
        for port, most in (town.wifi, MOST_OPEN), (town.mail, MAX_CONNECTIONS):
            slow = [stack.enter_context(stranger(port)) for _ in range(most)]
            with slow[0].makefile("rb") as oldest:
                assert b"HTTP" not in oldest.read()
        phone.request("GET", "/phone")
        with phone.getresponse() as page:
            assert page.status == 200
        assert mailer.sendmail("a@example.jp", "b@example.jp", "Subject: a\r\n\r\nb") == {}


def test_a_flood_is_told_to_wait_and_others_are_served(town):
    port = town.sites["all"].settings.web.listen.port
    with stranger(port) as line, line.makefile("rb") as answers:
        for _ in range(20 * REQUEST_BURST):
            line.sendall(b"HEAD /none HTTP/1.1\r\nHost: a\r\n\r\n")
            head = b"".join(iter(answers.readline, b"\r\n"))
            if b" 404 " not in head:
                break
        assert b" 429 " in head and b"Retry-After" in head and answers.read() == b""
    with contextlib.closing(http.client.HTTPConnection("127.0.0.1", port, 20)) as phone:
        phone.request("GET", "/phone")
        assert phone.getresponse().status == 200
