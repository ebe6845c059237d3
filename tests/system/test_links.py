"""Enrolment, and what the backend takes from whom."""

import http.client
import json
import socket
import ssl
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta

import pytest

from noroshi.actors.keyring import Keyring, LinkTls, tls_context
from noroshi.actors.store import ledger
from noroshi.actors.store.tables import originals
from noroshi.appliance.reading import load_settings
from noroshi.appliance.setting_up import open_store
from noroshi.protocols import Area, Kind, write_message
from noroshi.protocols.trust.identity import BACKEND_HOST
from noroshi.protocols.trust.signature import sign
from tests.samples import HIMEJI, KAKOGAWA, Ca, message
from tests.system.harness import noroshi


@pytest.fixture(scope="module")
def town(lasting_town):
    lasting_town.build().add("himeji", ["town-hall"], [HIMEJI])
    return lasting_town


def keyring(town, name):
    return Keyring(town.sites[name].settings.data_dir)


def call(town, tls, path, body=b"{}"):
    """Status and answer from the backend's link, as another maker's program would get them."""
    address = town.backend.settings.backend.listen
    connection = http.client.HTTPConnection(BACKEND_HOST)
    with socket.create_connection((address.host, address.port)) as plain:
        connection.sock = tls.wrap_socket(plain, server_hostname=BACKEND_HOST)
    try:
        connection.request("POST", f"/link/v1/{path}", body)
        response = connection.getresponse()
        return response.status, json.load(response)
    finally:
        connection.close()


def as_site(town, name, path, body=b"{}"):
    return call(town, LinkTls(keyring(town, name), server=False).context(), path, body)


def own_message(town, name, **fields):
    leased = as_site(town, name, "ids")[1]["ids"][0]
    area = Area(town.sites[name].settings.town_hall.municipality, "市")
    return message(**{"sent_at": datetime.now(UTC), "areas": (area,), **leased} | fields)


def signed_by(town, name, value, edit=lambda xml: xml):
    return sign(edit(write_message(value)), keyring(town, name).credential("sign"))


def init(town, folder, token, name="new"):
    address = f"https://{town.backend.settings.backend.listen}"
    options = "--name", name, "--municipality", KAKOGAWA, "--backend", address, "--token", token
    return noroshi("init", folder, "--role", "town-hall", *options)


def invite(town):
    options = "--name", "new", "--role", "town-hall", "--municipality", KAKOGAWA
    return noroshi("invite", town.backend.config, *options).stdout.strip()


def test_a_token_enrols_one_site_once_and_its_keys_stay_there(town, tmp_path):
    token = invite(town)
    assert "is for new, as town-hall" in init(town, tmp_path / "a", token, name="other").stderr
    assert not (tmp_path / "a/noroshi.toml").exists()
    assert init(town, tmp_path / "a", token).returncode == 0
    assert "has been used" in init(town, tmp_path / "b", token).stderr
    ours = Keyring(load_settings(tmp_path / "a").data_dir)
    at_backend = b"".join(path.read_bytes() for path in keyring(town, "backend").folder.iterdir())
    for purpose in ("sign", "link"):
        assert ours.file(purpose).stat().st_mode & 0o077 == 0
        assert ours.file(purpose).read_bytes().splitlines()[2] not in at_backend
    assert token[:32].encode() not in at_backend
    assert noroshi("enrol", tmp_path / "a", "--token", invite(town)).returncode == 0


def test_a_wrong_secret_or_a_backend_with_another_ca_is_refused(town, tmp_path):
    secret, fingerprint = invite(town).split(".")
    assert "unknown or has expired" in init(town, tmp_path, f"{'0' * 32}.{fingerprint}").stderr
    assert "its CA is another" in init(town, tmp_path, f"{secret}.{'0' * 32}").stderr


def test_a_link_needs_our_certificate_of_the_right_role(town, tmp_path):
    roots = keyring(town, "hall").roots()
    assert call(town, tls_context(roots, server=False), "ids")[0] == 401
    assert as_site(town, "station", "ids")[0] == as_site(town, "hall", "feed")[0] == 403
    signing = tls_context(roots, server=False)
    signing.load_cert_chain(keyring(town, "hall").file("sign"))
    assert call(town, signing, "ids")[0] == 403
    foreign = Keyring(tmp_path)
    foreign.save_roots(roots)
    foreign.save("link", Ca(datetime.now(UTC)).credential(links_as="town-hall"))
    with pytest.raises((ssl.SSLError, ConnectionError)):
        call(town, LinkTls(foreign, server=False).context(), "ids")


def test_another_makers_plain_commons_message_is_carried_once(town):
    plain = own_message(town, "hall")
    for _ in range(2):
        assert as_site(town, "hall", "alerts", signed_by(town, "hall", plain))[0] == 202
    assert town.alert("shelter", plain.id, presented=1)


def test_a_station_gets_only_its_own_towns(town):
    other = own_message(town, "himeji")
    assert as_site(town, "himeji", "alerts", signed_by(town, "himeji", other))[0] == 202
    town.alert("shelter", town.send(), presented=1)
    assert town.sites["station"].client.alert(other.id) is None
    assert town.alert("backend", other.id)["state"] == "queued"


def test_a_refusal_names_its_rule_and_stores_nothing(town):
    theirs, now = town.send(), datetime.now(UTC)
    town.alert("backend", theirs)
    spare = as_site(town, "hall", "ids")[1]["ids"][0]
    urgency = b"<commons:urgency>Immediate</commons:urgency><commons:category>"
    for cause, fields, edit in [
        ("not one leased to himeji", spare, bytes),
        ("return ID is not", {"return_id": "FFFFFF"}, bytes),
        ("another sender", {"document": theirs, "kind": Kind.CANCEL, "revision": 2}, bytes),
        ("another sender", {"document": spare["id"]}, bytes),
        ("dated in the future", {"sent_at": now + timedelta(hours=1)}, bytes),
        ("has expired", {"sent_at": now - timedelta(hours=2)}, bytes),
        ("wrong-area", {"areas": (Area(KAKOGAWA, "市"),)}, bytes),
        ("urgency: an originator", {}, lambda xml: xml.replace(b"<commons:category>", urgency)),
    ]:
        value = own_message(town, "himeji", **fields)
        status, answer = as_site(town, "himeji", "alerts", signed_by(town, "himeji", value, edit))
        assert (status, cause in answer["error"]) == (422, True), answer
        assert town.backend.client.alert(value.id) is None
        assert town.logged("backend", "alert refused", value.id)
    assert town.alert("backend", theirs)["ended"] is None
    relayed = signed_by(town, "hall", own_message(town, "hall"))
    assert "himeji sent what hall signed" in as_site(town, "himeji", "alerts", relayed)[1]["error"]


def test_the_station_checks_for_itself_what_the_backend_hands_it(town):
    town.kill("station")
    identifier = town.send("本物")
    town.alert("backend", identifier)
    with open_store(town.backend.settings) as db:
        seq = ledger.find(db, "backend", identifier).seq
        changed = ledger.original(db, seq).replace("本物".encode(), "偽物".encode())
        db.execute(originals.update().where(originals.c.seq == seq).values(signed=changed))
    town.start("station")
    assert town.logged("station", "alert refused", identifier, "bad-signature")
    assert "bad-signature" in town.alert("backend", identifier, state="refused")["note"]
    assert town.sites["station"].client.alert(identifier) is None


def test_tls_never_pairs_one_certificate_with_the_next_ones_key(tmp_path):
    ca, keyring = Ca(datetime.now(UTC)), Keyring(tmp_path)
    keyring.save_roots(ca.roots)
    credentials = [ca.credential(links_as="town-hall") for _ in range(2)]
    keyring.save("link", credentials[1])
    with ThreadPoolExecutor() as threads:
        renewing = threads.submit(lambda: [keyring.save("link", one) for one in credentials * 200])
        while not renewing.done():
            LinkTls(keyring, server=False).context()
    assert keyring.generation == 402
