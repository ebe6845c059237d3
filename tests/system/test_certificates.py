"""Renewal, revocation, a new root, an outside CA and neighbours, on running sites."""

import contextlib
import subprocess
from datetime import UTC, datetime

import pytest

from noroshi.actors.keyring import Keyring
from noroshi.appliance.client import Rejected
from noroshi.protocols import write_message
from noroshi.protocols.trust.authority import issued_by
from noroshi.protocols.trust.signature import sign
from tests.samples import HIMEJI, HYOGO, KAKOGAWA, message
from tests.system.harness import TestTown, append, eventually, noroshi


def keyring(town, name):
    return Keyring(town.sites[name].settings.data_dir)


def certs(town, *arguments):
    return noroshi("certs", arguments[0], town.backend.config, *arguments[1:])


def test_a_renewed_key_overlaps_the_old_until_that_is_revoked_over_the_air(town):
    town.build()
    old = keyring(town, "hall").credential("sign")
    before = town.send("古い鍵")
    assert noroshi("certs", "renew", town.sites["hall"].config).returncode == 0
    assert keyring(town, "hall").credential("sign").key.public_key() != old.key.public_key()
    after = town.send("新しい鍵")
    for identifier in before, after:
        town.alert("shelter", identifier, presented=1)

    serial = f"{old.certificate.serial_number:x}"
    assert "replaced" in next(
        line for line in certs(town, "list").stdout.splitlines() if serial in line
    )
    assert (
        f"Alert {before} was in force" in certs(town, "revoke", "--serial", serial.upper()).stdout
    )
    eventually(lambda: "古い鍵" not in town.page())
    assert "新しい鍵" in town.page()
    town.kill("station")
    town.restart("shelter")
    stolen = message(sent_at=datetime.now(UTC))
    town.transmit(sign(write_message(stolen), old))
    assert town.logged("shelter", stolen.id, "reason=revoked-certificate")

    certs(town, "revoke", "--site", "hall")
    assert eventually(lambda: "revoked" in town.status("hall")["faults"].get("backend line", ""))
    with pytest.raises(Rejected, match="revoked"):
        town.send()


def test_the_root_is_rolled_with_no_restart_and_a_sleeping_receiver_catches_up(town):
    town.build()
    (old,) = keyring(town, "shelter").roots()
    town.kill("shelter")
    assert certs(town, "roll-root").returncode == 0
    eventually(lambda: "old-root" not in certs(town, "list").stdout)
    assert certs(town, "retire-roots").returncode == 0
    eventually(lambda: old not in keyring(town, "hall").roots() + keyring(town, "station").roots())
    assert not issued_by(keyring(town, "hall").credential("sign").certificate, [old])
    identifier = town.send(urgent=True)
    town.alert("station", identifier, state="on-air")
    town.start("shelter")
    town.alert("shelter", identifier, presented=1)
    assert keyring(town, "shelter").roots() == keyring(town, "backend").roots()
    for name in "hall", "station":
        town.restart(name)
    town.alert("shelter", town.send(), presented=1)
    town.add("new", ["town-hall"])


def test_a_town_signs_with_an_rsa_certificate_from_an_outside_ca(town, tool):
    town.build()

    def openssl(*arguments):
        usual = (
            "req",
            "-x509",
            "-newkey",
            "rsa:2048",
            "-nodes",
            "-days",
            "20",
            "-config",
            "/dev/null",
        )
        subprocess.run(
            [tool("openssl"), *usual, *arguments], cwd=town.folder, check=True, capture_output=True
        )

    ca = "-addext", "basicConstraints=critical,CA:TRUE", "-addext", "keyUsage=critical,keyCertSign"
    openssl("-subj", "/CN=Outside CA", "-keyout", "ca.key", "-out", "ca.crt", *ca)
    leaf = "-CA", "ca.crt", "-CAkey", "ca.key", "-addext", "keyUsage=digitalSignature"
    openssl("-subj", "/CN=Mayor of Kakogawa", "-keyout", "own.key", "-out", "own.crt", *leaf)
    pem = b"".join((town.folder / name).read_bytes() for name in ("own.key", "own.crt"))
    keyring(town, "hall").file("sign").write_bytes(pem)
    with pytest.raises(Rejected, match="untrusted-ca"):
        town.send()

    entry = f'file = "../ca.crt", municipalities = ["{KAKOGAWA}"], subject = "Mayor of Kakogawa"'
    append(town.backend, f"external_cas = [{{{entry}}}]")
    town.restart("backend")

    def sent():
        with contextlib.suppress(Rejected):
            return town.send(urgent=True)

    town.alert("shelter", eventually(sent), presented=1)
    assert noroshi("certs", "renew", town.sites["hall"].config).stdout.startswith("Renewed: link.")
    assert keyring(town, "hall").file("sign").read_bytes() == pem


def test_three_operators_in_a_ring_each_air_an_alert_once(tmp_path):
    with contextlib.ExitStack() as stack:
        towns = [
            stack.enter_context(contextlib.closing(TestTown(tmp_path / name))) for name in "xyz"
        ]
        for town, code in zip(towns, (KAKOGAWA, HIMEJI, HIMEJI), strict=True):
            aerial = [town.free_address("udp")]
            roles = ["backend", "town-hall", "station", "shelter"]
            town.add("all", roles, [code], inputs=aerial, outputs=aerial)
        for before, town, after in zip(towns[-1:] + towns, towns, towns[1:] + towns, strict=False):
            append(
                town.backend,
                f"""
                [[backend.external_cas]]
                file = "{towns[0].ca}"
                municipalities = ["{KAKOGAWA}"]
                [[backend.neighbours]]
                name = "before"
                ca = "{before.ca}"
                [[backend.neighbours]]
                name = "after"
                ca = "{after.ca}"
                addresses = ["{after.backend_addresses()[0]}"]
                municipalities = ["{HYOGO}"]
                """,
            )
        first, second, third = towns
        for town in first, second:
            town.start("all")
        first.backend.wait_until("ok")
        identifier = first.send(site="all")
        second.trail("all", identifier, ("on-air", "all"))
        third.start("all")  # late, so the queue must have kept it
        for town in towns:
            town.trail("all", identifier, ("forwarded", "neighbour:after"))
        assert first.logged("all", "alert already held", identifier)
        for town in towns:
            entries = town.backend.client.get(f"/api/v1/log?alert={identifier}")["entries"]
            events = [one["event"] for one in entries if one["role"] == "backend"]
            assert events.count("accepted") == events.count("forwarded") == 1

        # Nobody has agreed to trust the second operator's towns.
        unknown = second.send(site="all", areas=[HIMEJI])
        second.trail("all", unknown, ("not-forwarded", "neighbour:after"))
        for town in towns:
            town.assert_no_traceback()
