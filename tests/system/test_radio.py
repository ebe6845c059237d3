"""Shelters that hear a station through a dongle or a full-seg tuner."""

import contextlib
import http.server
import socket
import sys
import threading
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from noroshi.appliance.airwaves import Airwaves
from noroshi.appliance.client import Rejected
from noroshi.hardware.sdr.simulator import SimulatedDongle
from noroshi.protocols.fm import TUNED_BELOW_HZ
from noroshi.protocols.isdbt.samples import write_samples
from tests.samples import KAKOGAWA
from tests.signals import fm_tone
from tests.system.harness import append, edit, eventually, noroshi

FM_HZ = 85_000_000 - TUNED_BELOW_HZ
COPY_UDP = """
import socket, sys
if sys.argv[1] != "21":
    sys.exit("cannot tune to that channel")
line = socket.socket(type=socket.SOCK_DGRAM)
line.bind(("127.0.0.1", int(sys.argv[2])))
while True:
    sys.stdout.buffer.write(line.recv(2000))
    sys.stdout.flush()
"""


def port_of(address):
    return int(address.rpartition(":")[2])


@pytest.fixture(scope="module")
def town(lasting_town):
    """The table says channel 21. The dongle's aerial gets that station on cable channel C15."""
    town = lasting_town
    routes = [{"municipalities": [KAKOGAWA], "stations": ["station"]}]
    town.add("backend", ["backend"], routes=routes, stations={"station": {"channel": 21}})
    town.start("backend")
    outputs = {name: town.free_address("udp") for name in ("air", "command", "http")}
    town.out = {name: port_of(one) for name, one in outputs.items()}
    town.add("station", ["station"], outputs=list(outputs.values()))
    town.add("hall", ["town-hall"])
    town.start("station", "hall")
    tone = write_samples(fm_tone(1000, 0.25))
    with contextlib.closing(Airwaves({"C15": town.out["air"]})) as airwaves:

        def air(hz):
            television = airwaves.hear(hz)  # which goes on while nobody listens
            return tone if hz == FM_HZ else television

        town.air = air
        server = town.free_address()
        town.dongle = SimulatedDongle(town.air, port_of(server))
        shelter = town.add("shelter", ["shelter"], sdr=server)
        edit(shelter, '["13-52"]', '["C13-C16"]')
        town.sound = town.folder / "sound"
        player = ["sh", "-c", f"cat >> {town.sound}"]
        append(shelter, f"[receiver.fm]\nplayer = {player}\nturn_s = 2\ncheck_s = 4")
        town.start("shelter")
        yield town
        shelter.stop()
        town.dongle.close()


def test_the_channel_is_found_and_an_alert_arrives(town):
    town.alert("shelter", town.send("電波で"), presented=1)
    readings = town.status("shelter")["readings"]
    assert readings["channel"] == "C15"
    assert readings["signal"]["C/N dB"] == pytest.approx(12, abs=1.5)


def test_an_unplugged_dongle_is_a_fault_and_loses_no_alert(town):
    changes = town.logged("shelter", "changing channel")
    town.dongle.close()
    eventually(lambda: "signal" in town.status("shelter")["faults"])
    assert town.status("shelter")["status"] not in ("ok", "degraded")
    assert town.logged("shelter", "changing channel") == changes
    identifier = town.send("抜けている間に")
    town.dongle = SimulatedDongle(town.air, town.dongle.address[1])
    town.alert("shelter", identifier, presented=1)
    assert town.status("shelter")["readings"]["channel"] == "C15"


def test_fm_plays_and_tv_is_still_heard_until_it_is_cancelled(town):
    town.logged("shelter", "status-Exercise", "fm", town.send(status="Exercise", fm={"mhz": 85}))
    options = ["--text", "臨時災害放送", "--area", KAKOGAWA, "--fm-mhz", "85.0"]
    identifier = noroshi("send", town.sites["hall"].config, *options).stdout.split()[1]
    town.reading("shelter", "FM MHz", 85.0)
    eventually(lambda: town.sound.stat().st_size > 60_000)
    sound = np.fromfile(town.sound, "<i2")[20_000:28_000]
    assert 4 * np.abs(np.fft.rfft(sound)).argmax() == 1000
    town.alert("shelter", town.send("放送中の警報", urgent=True), presented=1)
    town.reading("shelter", "FM MHz", 85.0)
    cancel = town.sites["hall"].client.post(f"/api/v1/documents/{identifier}/cancel", {})["id"]
    town.alert("shelter", cancel, presented=1)
    assert town.status("shelter")["readings"]["FM MHz"] is None


def test_fm_starts_at_its_time_and_ends_by_itself(town):
    at = datetime.now(UTC) + timedelta(seconds=4)
    identifier = town.send(fm={"mhz": "８５", "at": at.isoformat(), "for_s": 5})
    started = eventually(lambda: town.alert("shelter", identifier)["outputs"]["fm"])
    assert datetime.fromisoformat(started) >= at
    eventually(lambda: datetime.now(UTC) > at + timedelta(seconds=5))
    town.reading("shelter", "FM MHz", None)
    town.alert("shelter", town.send("放送の後"), presented=1)


@pytest.mark.parametrize("fm", [{"mhz": 75.9}, {"mhz": 85, "at": "2020-01-01T00:00"}])
def test_an_impossible_fm_request_is_refused(town, fm):
    with pytest.raises(Rejected, match="fm"):
        town.send(fm=fm)


def test_fm_on_a_dongle_of_its_own_and_a_player_that_fails(town, tmp_path):
    tone, sound = write_samples(fm_tone(1000, 0.25)), tmp_path / "card/sound"
    with contextlib.closing(SimulatedDongle(lambda _: tone)) as dongle:
        site = town.add("two", ["shelter"], inputs=[f"udp://127.0.0.1:{town.out['command']}"])
        player, server = ["sh", "-c", f"cat > {sound}"], "{}:{}".format(*dongle.address)
        append(site, f'[receiver.fm]\nplayer = {player}\ndongle.server = "{server}"')
        town.start("two")
        identifier = town.send(fm={"mhz": 85, "for_s": 20})
        eventually(lambda: "card/sound" in town.status("two")["faults"].get("fm", ""))
        assert not town.alert("two", identifier)["outputs"]["fm"]
        sound.parent.mkdir()
        town.reading("two", "FM MHz", 85.0)
        assert "fm" not in town.status("two")["faults"]
        site.stop()


def tuned_by(town, name, source):
    site = town.add(name, ["shelter"], inputs=[town.free_address("udp")])
    append(site, f'[receiver.tuner]\nchannels = ["20-21"]\n{source}')
    town.start(name)
    eventually(lambda: "channel 20" in town.status(name)["faults"].get("tuner", ""))
    fault = town.status(name)["faults"]["tuner"]
    town.alert(name, town.send(name), presented=1)
    assert "tuner" not in town.status(name)["faults"]
    site.stop()
    return fault


def test_a_tuners_command(town, tmp_path):
    (tmp_path / "recpt1.py").write_text(COPY_UDP)
    command = [sys.executable, str(tmp_path / "recpt1.py"), "{channel}", str(town.out["command"])]
    assert "cannot tune to that channel" in tuned_by(town, "command", f"command = {command}")
    with socket.socket(type=socket.SOCK_DGRAM) as line:  # the program has ended with its site
        line.bind(("127.0.0.1", town.out["command"]))


def test_a_tuners_http_stream(town):
    class Mirakurun(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            if self.path != "/api/channels/GR/21/stream":
                self.send_error(404)
                return
            self.send_response(200)
            self.end_headers()
            with socket.socket(type=socket.SOCK_DGRAM) as line, contextlib.suppress(OSError):
                line.bind(("127.0.0.1", town.out["http"]))
                while True:
                    self.wfile.write(line.recv(2000))

    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Mirakurun) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        url = f"http://127.0.0.1:{server.server_port}/api/channels/GR/{{channel}}/stream"
        assert "status 404" in tuned_by(town, "http", f'url = "{url}"')
        server.shutdown()
