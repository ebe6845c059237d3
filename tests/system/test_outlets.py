"""One alert, out by mail, a webhook and the public feed."""

import email
import email.policy
import hmac
import http.server
import json
import queue
import ssl
import subprocess
import threading
import urllib.error
import urllib.request
from datetime import UTC, datetime

import pytest
from aiosmtpd.controller import Controller
from aiosmtpd.smtp import AuthResult
from lxml import etree

from tests.recordings import alert
from tests.system.harness import WAIT_S, append, eventually, noroshi

SECRET = "0123456789abcdef0123456789abcdef"
ALL = ["mailMagazine", "webPublishing", "SNS"]


class Hook(http.server.BaseHTTPRequestHandler):
    def do_POST(self):
        body = self.rfile.read(int(self.headers["Content-Length"]))
        self.send_response(self.server.status)
        self.end_headers()
        if self.server.status == 200:
            self.server.taken.put((self.headers, body))

    def log_message(self, *_):
        pass


class Postbox(queue.Queue):
    async def handle_DATA(self, _server, session, envelope):
        self.put((session.authenticated, envelope))
        return "250 OK"


@pytest.fixture(scope="module")
def town(lasting_town, tool):
    town, pem = lasting_town.build(), lasting_town.folder / "smtp.pem"
    request = "req -x509 -newkey rsa:2048 -nodes -subj /CN=smtp -addext subjectAltName=IP:127.0.0.1"
    subprocess.run([tool("openssl"), *request.split(), "-keyout", pem, "-out", pem], check=True)
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(pem)
    town.postbox, town.feed, smtp = Postbox(), town.free_address(), town.free_address()
    mail = Controller(
        town.postbox,
        "127.0.0.1",
        int(smtp.partition(":")[2]),
        server_hostname="smtp",
        tls_context=tls,
        authenticator=lambda *given: AuthResult(success=given[-1].password == SECRET.encode()),
    )
    mail.start()
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Hook) as town.hook:
        town.hook.status, town.hook.taken = 200, queue.Queue()
        threading.Thread(target=town.hook.serve_forever, daemon=True).start()
        append(
            town.sites["hall"],
            f"""
            [[outlets.mail]]
            name = "list"
            server = "{smtp}"
            ca = "{pem}"
            user = "town"
            password = "{SECRET}"
            sender = "bosai@town.example"
            to = ["a@list.example", "b@list.example"]

            [[outlets.webhooks]]
            name = "sns"
            classes = ["SNS", "telephone"]
            url = "http://127.0.0.1:{town.hook.server_port}/hook"
            secret = "{SECRET}"

            [outlets.feed]
            listen = "{town.feed}"
            """,
        )
        town.restart("hall")
        yield town
        town.hook.shutdown()
    mail.stop()


def public(url):
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url) as answer:
        return answer.read()


def links(town):
    feed = etree.XML(public(f"http://{town.feed}/feed.atom"))
    return [one.get("href") for one in feed.iterfind("{*}entry/{*}link")]


def test_one_alert_leaves_by_every_outlet_and_a_drill_by_none(town, shared):
    drill = town.send("訓練", status="Exercise", outlets=ALL)
    plain = town.send("テレビだけ")
    identifier = town.send("<b>開設</b>", title="題\nBcc: x@y.example", outlets=ALL)
    town.alert("shelter", identifier)

    logged_in, envelope = town.postbox.get(timeout=WAIT_S)
    mail = email.message_from_bytes(envelope.content, policy=email.policy.default)
    assert (logged_in, envelope.rcpt_tos) == (True, ["a@list.example", "b@list.example"])
    assert (mail["Subject"], mail["Bcc"]) == ("題 Bcc: x@y.example", None)
    assert mail.get_content().startswith("<b>開設</b>")

    headers, body = town.hook.taken.get(timeout=WAIT_S)
    signed = headers["Noroshi-Timestamp"].encode() + b"." + body
    assert (
        headers["Noroshi-Signature"]
        == "sha256=" + hmac.digest(SECRET.encode(), signed, "sha256").hex()
    )
    assert (json.loads(body)["id"], json.loads(body)["classes"]) == (identifier, ["SNS"])

    (link,) = eventually(lambda: links(town))
    etree.XMLSchema(file=shared / "inputs/schemas/CAP-v1.2.xsd").assertValid(
        etree.XML(public(link))
    )
    for url in (link, link.replace("/cap/", "/spf/")):
        assert alert(public(url), now=datetime.now(UTC)).text == {"ja": "<b>開設</b>"}
    for other in (drill, plain):
        with pytest.raises(urllib.error.HTTPError, match="404") as refused:
            public(link.replace(identifier, other))
        refused.value.close()


def test_a_failing_outlet_is_a_fault_and_is_tried_again_after_a_restart(town):
    town.hook.status = 503
    identifier = town.send(outlets=["telephone"])
    town.alert("shelter", identifier)
    eventually(lambda: "503" in town.status("hall")["faults"].get("webhook sns", ""))
    town.restart("hall")
    town.hook.status = 200
    assert town.hook.taken.get(timeout=WAIT_S)[0]["Idempotency-Key"] == identifier
    eventually(lambda: "webhook sns" not in town.status("hall")["faults"])
    assert (town.hook.taken.empty(), town.postbox.empty()) == (True, True)


def test_naming_a_class_that_no_outlet_serves_gives_a_warning(town):
    options = ["--text", "あ", "--area", "282103", "--outlet", "emergencyMail"]
    done = noroshi("send", town.sites["hall"].config, *options)
    assert done.stderr == "noroshi: outlets: this site has none for emergencyMail\n"


def test_a_cancel_follows_its_alert_out(town):
    identifier = town.send(outlets=ALL)
    town.hook.taken.get(timeout=WAIT_S)
    eventually(lambda: identifier in links(town)[0])
    cancel = town.sites["hall"].client.post(f"/api/v1/documents/{identifier}/cancel", {})["id"]
    assert json.loads(town.hook.taken.get(timeout=WAIT_S)[1])["type"] == "Cancel"
    eventually(lambda: cancel in links(town)[0])
    assert identifier in etree.XML(public(links(town)[0])).findtext("{*}references")
    assert identifier not in "".join(links(town))


def test_no_outlet_heads_a_lift_as_if_it_were_the_order(town):
    order = {"category": "EvacuationOrder", "title": "避難指示"}
    first = town.send(level=4, **order)
    lift = town.send("解除しました", updates=first, lift=True, outlets=ALL, **order)
    while lift.encode() not in (mail := town.postbox.get(timeout=WAIT_S)[1].content):
        pass
    assert email.message_from_bytes(mail, policy=email.policy.default)["Subject"] == "解除 避難指示"
    posted = json.loads(town.hook.taken.get(timeout=WAIT_S)[1])
    assert (posted["title"], posted["lifted"]) == ("解除 避難指示", True)
    link = eventually(lambda: [one for one in links(town) if lift in one])[0]
    feed = etree.XML(public(f"http://{town.feed}/feed.atom"))
    titles = [one.text for one in feed.iterfind("{*}entry/{*}title")]
    assert titles[:2] == ["解除 避難指示", "取消 お知らせ"]
    assert etree.XML(public(link)).findtext("{*}info/{*}responseType") == "AllClear"
    spf = etree.XML(public(link.replace("/cap/", "/spf/")))
    assert spf.findtext(".//{*}Head/{*}Title") == "解除 避難指示"
