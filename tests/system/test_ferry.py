"""The ferry, between sites that have no other link."""

import contextlib
import json
import os
import select
import socket
import threading
from pathlib import Path

import pytest

from noroshi.appliance.setting_up import receiver_key
from noroshi.hardware.qr_reader.simulator import SimulatedQrReader
from noroshi.hardware.relay_board.simulator import SimulatedRelayBoard
from noroshi.protocols import roster
from noroshi.protocols.dtn import tcpcl
from tests.samples import HIMEJI
from tests.system.harness import edit, eventually
from tests.system.namespaces import Namespace

NAMES = ["一郎", "二郎", "三郎"]
OUTLOOK = "今後の大雨の見通しです。"


def set_up(town, *shelters, ferries=("ferry",)):
    """All enrol, and the town hall leases its IDs. Then the backend is gone for good."""
    town.add("backend", ["backend"])
    town.start("backend")
    hall = town.add("hall", ["town-hall"], dtn_listen=town.free_address())
    hall.append("[fleet]")
    town.start("hall")
    hall.client.post("/api/v1/fleet", "\n".join(shelters).encode())
    for name in shelters:
        way_back = {
            "dtn_listen": town.free_address(),
            "answer_key": receiver_key(hall.settings, name),
        }
        aerial = [town.free_address("udp")]
        town.add(name, ["shelter"], reports=True, inputs=aerial, spread_s=0.1, **way_back).append(
            "[check_in]"
        )
    for name in ferries:
        town.add(name, ["ferry"], dtn_listen=town.free_address())
    town.add("stranger", ["ferry"], [HIMEJI], dtn_listen=town.free_address())
    hall.wait_until("ok")
    town.sites["backend"].stop()


def at_headquarters(town):
    households = town.sites["hall"].client.get("/api/v1/roster")["households"]
    return {one["name"]: one["place"] for one in households if one["state"] == "sheltered"}


def carried(town, site="ferry"):
    page = town.sites[site].client.fetch("/ferry").decode()
    return page.partition("運んでいるもの: ")[2].partition("<")[0]


def assert_no_name_in(folder):
    stored = b"".join(path.read_bytes() for path in folder.rglob("*") if path.is_file())
    for name in NAMES:
        for written in (
            name.encode(),
            name.encode("cp932"),
            name.encode("utf-16-le"),
            json.dumps(name)[1:-1].encode(),
        ):
            assert written not in stored
    return stored


def test_the_kobe_trial(town, tool):
    set_up(town, "x", "y")
    town.sites["hall"].stop()
    with contextlib.ExitStack() as stack:
        reader = stack.enter_context(contextlib.closing(SimulatedQrReader()))
        lamp = stack.enter_context(contextlib.closing(SimulatedRelayBoard()))
        town.sites["y"].append(f'reader = "{reader.port}"')
        wiring = '[lamp]\nred = "a:1"\nyellow = "a:2"\ngreen = "a:3"'
        town.sites["ferry"].append(f'{wiring}\n[relays.a]\nport = "{lamp.port}"')
        nets = {}
        for name in "hall", "x", "y", "ferry":
            site = town.sites[name]
            nets[name] = stack.enter_context(contextlib.closing(Namespace(tool("ip"))))
            edit(site, str(site.settings.dtn.listen), "0.0.0.0:4556")
            edit(site, "mdns = false", "mdns = true")
            with nets[name].entered():
                site.start()
            stack.callback(site.stop)
        for name, net in nets.items():
            with net.entered():
                town.sites[name].wait_until("ok", "degraded")

        def visit(name, subnet):
            nets["ferry"].ip(
                f"link add wifi type veth peer name wifi netns {town.sites[name].process.pid}"
            )
            for host, net in enumerate((nets[name], nets["ferry"]), 1):
                net.ip(f"address add 10.{subnet}.0.{host}/24 dev wifi")
                net.ip("link set wifi up")
            with nets["ferry"].entered():
                eventually(
                    lambda: town.status("ferry")["readings"]["in contact"].get(name) == "done"
                )
                eventually(lambda: lamp.relays_on() == [3])
                eventually(lambda: "次へ進めます" in town.sites["ferry"].client.fetch("/").decode())
            nets["ferry"].ip("link delete wifi")

        with nets["x"].entered():
            town.sites["x"].client.post("/api/v1/roster", {"name": NAMES[0], "size": 2})
        for name in NAMES[1:]:
            reader.scan(
                "misread\r"
                + roster.write_code(
                    roster.Household(household=name.encode().hex(), name=name, size=1)
                )
            )
        with nets["hall"].entered():
            outlook = town.send(OUTLOOK, report=True)
        visit("hall", 1)
        visit("x", 2)
        with nets["y"].entered():
            eventually(lambda: len(town.sites["y"].client.get("/api/v1/roster")["households"]) == 2)
        visit("y", 3)
        assert b"//y/" in assert_no_name_in(town.folder / "ferry")
        visit("hall", 1)
        with nets["hall"].entered():
            assert at_headquarters(town) == dict(zip(NAMES, "xyy", strict=True))
            assert ("ferried", "ferry") in town.trail("hall", outlook)
        with nets["ferry"].entered():
            eventually(lambda: carried(town) == "お知らせ 1件、本部あて 0件")
        for name in "xy":
            with nets[name].entered():
                assert town.page(name).count(OUTLOOK) == 1
                assert town.alert(name, outlook)["presented"] == 1


class Cutter:
    """Joins a ferry to a site, and cuts each contact a little later than the last."""

    def __init__(self, town, step):
        self.address, self.to, self.cuts, self._step = town.free_address(), None, 0, step
        self._listener = socket.create_server(("127.0.0.1", int(self.address.split(":")[1])))
        self._ends = []
        threading.Thread(target=self._serve, daemon=True).start()

    def close(self):
        self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()

    def walk(self, site):
        self.to = site.settings.dtn.listen
        for end in self._ends:
            with contextlib.suppress(OSError):
                end.shutdown(socket.SHUT_RDWR)

    def _serve(self):
        while True:
            try:
                near = self._listener.accept()[0]
            except OSError:
                return
            with (
                near,
                contextlib.suppress(OSError),
                socket.create_connection((self.to.host, self.to.port)) as far,
            ):
                self._ends, left = [near, far], self._step * (self.cuts + 1)
                while left > 0:
                    ready = select.select(self._ends, [], [])[0][0]
                    if not (data := ready.recv(left)):
                        break
                    (far if ready is near else near).sendall(data)
                    left -= len(data)
                self.cuts += left <= 0


def test_cut_contacts_a_power_cut_and_no_clock_lose_nothing(town, monkeypatch):
    faketime = next(Path("/usr/lib").glob("*/faketime/libfaketimeMT.so.1"), None) or pytest.skip(
        "libfaketime is not installed"
    )
    set_up(town, "x", ferries=("ferry", "second"))
    with contextlib.closing(Cutter(town, 1777)) as path:
        path.walk(town.sites["hall"])
        edit(town.sites["ferry"], "peers = []", f'peers = ["{path.address}"]')
        edit(
            town.sites["second"], "peers = []", f'peers = ["{town.sites["x"].settings.dtn.listen}"]'
        )

        def start_in_1971():
            with monkeypatch.context() as patch:
                for name, value in {
                    "LD_PRELOAD": faketime,
                    "FAKETIME": "@1971-01-01 00:00:00",
                    "DONT_FAKE_MONOTONIC": 1,
                }.items():
                    patch.setenv(name, str(value))
                town.start("ferry")

        mistake = town.send("誤報", key_box="unlock")
        kept = [town.send(f"第{number}報") for number in range(3)]
        start_in_1971()
        assert town.alert("ferry", kept[-1]) and path.cuts > 3
        town.sites["hall"].client.post(f"/api/v1/documents/{mistake}/cancel", {})
        town.alert("ferry", mistake, ended="cancelled")
        town.kill("ferry")

        path.walk(town.sites["second"])  # which alone meets the shelter
        town.start("x", "second")
        start_in_1971()
        town.sites["x"].client.post("/api/v1/roster", {"name": NAMES[0]})
        for identifier in kept:
            town.alert("x", identifier, presented=1)
        assert "誤報" not in town.page("x")
        eventually(lambda: "本部あて 0件" not in carried(town, "second"))
        eventually(lambda: carried(town) == carried(town, "second"))
        town.reading("ferry", "in contact", {"second": "done"})
        path.walk(town.sites["hall"])
        eventually(lambda: at_headquarters(town) == {NAMES[0]: "x"})
        town.reading("ferry", "in contact", {"hall": "done"})
        assert "本部あて 0件" not in carried(town, "x")

        def receipts_have_come_back():
            """It may take more than one tour, since the shelter reports on itself too."""
            for name in "hall", "second":
                path.walk(town.sites[name])
                town.reading("ferry", "in contact", {name: "done"})
            return "本部あて 0件" in carried(town, "x")

        eventually(receipts_have_come_back)


def test_a_stick_is_a_ferry_and_strangers_and_a_full_ferry_are_told(town):
    set_up(town, "x", "y")
    town.sites["hall"].stop()
    for name in "hall", "x", "y":
        edit(town.sites[name], "mdns = false", f'sticks = ["{town.folder}/{name}/media/*"]')
        (town.folder / name / "media").mkdir()
    address = town.sites["x"].settings.dtn.listen
    for name in "ferry", "stranger":
        edit(town.sites[name], "peers = []", f'peers = ["{address}"]\nstore_mb = 0.0001')
    town.start("hall", "x", "y", "ferry", "stranger")
    (stick := town.folder / "STICK").joinpath("noroshi-ferry").mkdir(parents=True)
    (stick / "noroshi-ferry" / f"{'0' * 32}.bundle").write_bytes(os.urandom(99))

    def plug_into(name):
        stick.rename(there := town.folder / name / "media" / "STICK")
        eventually(lambda: town.status(name)["readings"]["in contact"].get(str(there)) == "done")
        there.rename(stick)
        eventually(lambda: str(there) not in town.status(name)["readings"]["in contact"])

    moving = {"name": NAMES[0], "phone": "090", "size": 4}
    for name in "xy":
        town.sites[name].client.post("/api/v1/roster", moving)
    town.sites["x"].client.post("/api/v1/roster", moving | {"way": "out"})
    outlook = town.send(OUTLOOK)
    for name in "hall", "y", "x":
        plug_into(name)
    assert_no_name_in(stick)
    plug_into("hall")
    assert at_headquarters(town) == {NAMES[0]: "y"}
    assert [town.alert(name, outlook, presented=1)["text"]["ja"] for name in "xy"] == [OUTLOOK] * 2
    assert not list(stick.glob("*/*-*.bundle"))

    town.reading("ferry", "in contact", {"x": "full"})
    assert "no room" in town.status("ferry")["faults"]["ferry full"]
    assert "of this town's" in town.status("stranger")["faults"]["ferry contact"]
    assert not town.sites["stranger"].client.get("/api/v1/alerts")["alerts"]
    with (
        socket.create_connection((address.host, address.port), 10) as plain,
        plain.makefile("rb") as answer,
    ):
        plain.sendall(tcpcl.contact_header(tls=False))
        assert answer.read() == b"dtn!\4\1\5\0\4"
