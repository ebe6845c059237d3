"""USB relays, the FM transmitter, the tower, power, the keypad and the sound card."""

import os
import subprocess
import sys
from contextlib import closing

import numpy as np
import pytest

from noroshi.appliance.town import wait_for
from noroshi.hardware import DeviceError
from noroshi.hardware.fm_transmitter.driver import Si4713
from noroshi.hardware.fm_transmitter.simulator import SimulatedSi4713
from noroshi.hardware.keypad.driver import Keypad
from noroshi.hardware.keypad.simulator import SimulatedKeypad
from noroshi.hardware.power.driver import Nut, Supply, Sysfs
from noroshi.hardware.power.simulator import SimulatedNut
from noroshi.hardware.relay_board.simulator import SimulatedRelayBoard
from noroshi.hardware.sound_card.driver import SoundCard
from noroshi.hardware.sound_card.simulator import SimulatedSpeaker
from noroshi.hardware.tower.driver import Tower
from noroshi.hardware.tower.simulator import SimulatedTower
from noroshi.hardware.usb_relay.driver import Lcus, Numato
from noroshi.hardware.usb_relay.simulator import SimulatedLcus, SimulatedNumato
from noroshi.protocols.sound import pcm
from tests.sounds import heard_by, seconds_at

CRASHES = """
import os, sys
from noroshi.hardware.fm_transmitter.driver import Si4713
from noroshi.hardware.relay_board.driver import PlainRelayBoard
from noroshi.hardware.usb_relay.driver import Lcus, Numato
port = sys.argv[1]
{}
print(flush=True)
sys.stdin.read()
"""


@pytest.mark.parametrize(
    ("simulator", "code"),
    [
        (SimulatedLcus, "Lcus(port, 9600).pulse(2, 2)"),
        (SimulatedNumato, "Numato(port, 9600, [2]).pulse(2, 2)"),
        (SimulatedRelayBoard, "PlainRelayBoard(port).pulse(2, 2)"),
        (SimulatedSi4713, "Si4713(port).key(85_000, 88, 3)"),
    ],
)
def test_kill_9_leaves_nothing_on(simulator, code):
    with closing(simulator()) as device:
        is_on = getattr(device, "relays_on", lambda: device.dbuv)
        command = [sys.executable, "-c", CRASHES.format(code), device.port]
        with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
            process.stdout.readline()
            process.kill()
        assert is_on()
        assert wait_for(lambda: not is_on(), "it to go off", 10)


def test_the_usb_boards_get_their_makers_commands():
    with closing(SimulatedLcus()) as device, closing(Lcus(device.port, 9600)) as board:
        board.hold(1)
        board.release(1)
        wait_for(lambda: len(device.requests) == 2, "both", 10)
        assert [one.hex() for one in device.requests] == ["a00101a2", "a00100a1"]
    with (
        closing(SimulatedNumato()) as device,
        closing(Numato(device.port, 9600, [1], [2])) as board,
    ):
        board.hold(1)
        device.inputs_on = {2}
        assert board.inputs_on() == [2]
        assert list(device.requests) == [b"relay on 0", b"relay read 0", b"gpio read 1"]


def test_the_transmitter_is_set_up_for_japan(tmp_path):
    with closing(SimulatedSi4713()) as device:
        with closing(Si4713(device.port, reset=tmp_path / "value")) as chip:
            assert not device.dbuv
            chip.key(85_000, 100, 60)
            assert (device.khz, device.dbuv) == (85_000, 100)
        assert not device.dbuv
        wanted = {"011250", "120002018000", "120021060001", "30002134", "3100006400", "11"}
        assert wanted <= {one.hex() for one in device.commands}
        with pytest.raises(OSError, match="Remote I/O"):
            Si4713(device.port, 0x11)


def test_the_tower_is_set_and_read_back():
    with closing(SimulatedTower()) as device:
        Tower(device.address).show("amber", buzzer=True)
        assert [one.hex() for one in device.requests] == [
            "414253000006000100000001",
            "414247000000",
        ]
        with pytest.raises(DeviceError, match="refused"):
            Tower(device.address, "nh").show(None)


@pytest.mark.parametrize(
    ("files", "supply"),
    [
        ({}, Supply()),
        ({"AC/type": "Mains"}, Supply()),
        ({"AC/type": "Mains", "AC/online": "2"}, Supply(True)),
        ({"hid/type": "Battery", "hid/scope": "Device", "hid/status": "Discharging"}, Supply()),
        (
            {"B/type": "UPS", "B/status": "Discharging", "B/capacity": "55"}
            | {"B/charge_now": "3000000", "B/current_now": "-250000"},
            Supply(False, 55, 12),
        ),
    ],
)
def test_sysfs_never_takes_unknown_for_mains(tmp_path, files, supply):
    for name, value in files.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(value + "\n")
    assert Sysfs(tmp_path).read() == supply


def test_nut_gives_the_state_or_says_that_it_has_none():
    with closing(SimulatedNut()) as server:
        server.values = {"ups.status": "OB DISCHRG LB", "battery.runtime": "1800.0"}
        assert Nut(server.address, "ups").read() == Supply(False, None, 0.5, low=True)
        server.values = {}
        with pytest.raises(DeviceError, match="DATA-STALE"):
            Nut(server.address, "ups").read()


def test_a_held_key_is_one_press():
    with closing(SimulatedKeypad()) as device, closing(Keypad(device.port)) as keypad:
        device.press(28)
        assert [*keypad.pressed(5), *keypad.pressed(), *keypad.pressed(0.1)] == [28]


def test_a_sound_that_is_broken_off_does_not_click():
    with closing(SimulatedSpeaker(10**6)) as device, closing(SoundCard(device.port)) as card:
        card.play(np.full(5 * pcm.RATE, 0.5, np.float32), 1)
        wait_for(lambda: device.heard, "sound", 10)
        card.is_playing(0.3)
        card.stop()
        wait_for(lambda: not card.is_playing(), "silence", 10)
        heard = heard_by(device)
        assert heard[-1] == 0
        assert np.abs(np.diff(heard)).max() < 0.01


ALSA = """
import time
from noroshi.hardware.sound_card.driver import SoundCard
from tests.sounds import tone
card = SoundCard("default")
card.play(tone(1000, 1), 1)
while card.is_playing():
    time.sleep(0.01)
"""


def test_the_driver_plays_through_the_real_alsa_library(tmp_path):
    """Its file plug-in is the card, and a pipe that we empty is the clock."""
    read, write = os.pipe()
    (tmp_path / "alsa.conf").write_text(
        f'pcm.!default {{ type file slave.pcm {{ type null }} file {write} format "raw" }}'
    )
    alone = {"ALSA_CONFIG_PATH": str(tmp_path / "alsa.conf"), "PULSE_SERVER": f"unix:{tmp_path}/no"}
    with subprocess.Popen([sys.executable, "-c", ALSA], env=os.environ | alone, pass_fds=[write]):
        os.close(write)
        with os.fdopen(read, "rb") as card:
            pieces = iter(lambda: card.read(3200), b"")
            data = b"".join(piece for piece in pieces if piece.count(0) < len(piece))
    assert seconds_at(np.frombuffer(data, "<i2") / 32768, 1000) == pytest.approx(1, abs=0.15)


def test_a_missing_card_is_named():
    with pytest.raises(DeviceError, match="sound card"):
        SoundCard("no such card")
