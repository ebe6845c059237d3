"""The town, with every line, aerial, disk, clock and device in our hands."""

import asyncio
import contextlib
import ctypes
import os
import select
import signal
import socket
import struct
import subprocess
import threading
import time
from pathlib import Path
from unittest import mock

from noroshi.appliance.footpath import Footpath
from noroshi.appliance.town import KAKOGAWA, Town
from noroshi.config.values import Endpoint
from noroshi.hardware.relay_board import frames
from noroshi.hardware.relay_board.simulator import SimulatedRelayBoard

CHANNELS = {"station-a": 21, "station-b": 22}
# Only the first is ever rightly asked to unlock.
SHELTERS = {"shelter-1": "0501", "shelter-2": "0601"}
LINKED = ("hall", *CHANNELS, "shelter-1")
HOLD_S = 5

_NEW_MOUNTS = 0x20000


def own_mounts():
    if ctypes.CDLL(None).unshare(_NEW_MOUNTS):
        raise PermissionError("this user may not make a mount namespace")
    subprocess.run(["mount", "--make-rprivate", "/"], check=True)


def fill(folder):
    with (filler := folder / "filler").open("ab", buffering=0) as file:
        for size in 2**22, 2**12:
            with contextlib.suppress(OSError):
                while True:
                    file.write(bytes(size))
    return filler


def compile_clock(folder):
    source = Path(__file__).with_name("clock.c")
    subprocess.run(["gcc", "-shared", "-fPIC", "-o", folder / "clock.so", source], check=True)


def set_clock(folder, name, error_s):
    file = os.open(folder / f"{name}.clock", os.O_WRONLY | os.O_CREAT)
    os.write(file, struct.pack("q", error_s))
    os.close(file)


def wrong_clock(folder, name):
    """For the processes that are started meanwhile."""
    given = {"LD_PRELOAD": f"{folder}/clock.so", "CLOCK_ERROR": f"{folder}/{name}.clock"}
    return mock.patch.dict(os.environ, given)


def _endpoint(address):
    host, port = address.rpartition("/")[2].split(":")
    return host, int(port)


class Board(SimulatedRelayBoard):
    def __init__(self, moves):
        self._moves = moves
        super().__init__()

    def _execute(self, request):
        if request[0] == frames.WRITE_COIL and any(request[3:]):
            self._moves.append(time.time())
        return super()._execute(request)


class Air:
    """Carries each station's stream to each shelter, unless that shelter is in a fade."""

    def __init__(self, town):
        self.aerials = {(a, b): town.free_address("udp") for a in CHANNELS for b in SHELTERS}
        self.masts = {name: town.free_address("udp") for name in CHANNELS}
        self.faded, self._sockets = set(), {}
        for name, address in self.masts.items():
            (mast := socket.socket(type=socket.SOCK_DGRAM)).bind(_endpoint(address))
            self._sockets[mast] = name
        threading.Thread(target=self._carry, daemon=True).start()

    def _carry(self):
        while True:
            for mast in select.select(self._sockets, [], [])[0]:
                data = mast.recv(2**16)
                for shelter in SHELTERS.keys() - self.faded:
                    mast.sendto(data, _endpoint(self.aerials[self._sockets[mast], shelter]))

    def intrude(self, shelter, pieces):
        """Another transmitter, on both channels."""
        with socket.socket(type=socket.SOCK_DGRAM) as sender:
            for piece in pieces:
                for station in CHANNELS:
                    sender.sendto(piece, _endpoint(self.aerials[station, shelter]))


class World:
    def __init__(self, folder, stack):
        self.town = town = Town(folder)
        self.moves, self._boards, self._lines = {name: [] for name in SHELTERS}, {}, {}
        # The sites whose disk is full, and those for which it has been since they last started.
        self.full, self._cramped, self.refused_starts = set(), set(), 0
        for name in "backend", "hall", *CHANNELS, *SHELTERS:
            (folder / name).mkdir()
            subprocess.run(
                ["mount", "-t", "tmpfs", "-o", "size=96m", name, folder / name], check=True
            )
            stack.callback(subprocess.run, ["umount", "--lazy", folder / name])
            self.set_clock(name, 0)
        compile_clock(folder)
        stack.callback(town.close)
        self._loop = asyncio.new_event_loop()
        threading.Thread(target=self._loop.run_forever, daemon=True).start()
        routes = [{"municipalities": [KAKOGAWA], "stations": list(CHANNELS)}]
        stations = {name: {"channel": channel} for name, channel in CHANNELS.items()}
        town.add("backend", ["backend"], routes=routes, stations=stations)
        self.start("backend")
        town.backend.wait_until("ok", "degraded")
        self.air = Air(town)
        town.add("hall", ["town-hall"], backends=self._line("hall"))
        for name, mast in self.air.masts.items():
            town.add(name, ["station"], outputs=[mast], backends=self._line(name))
        for name, district in SHELTERS.items():
            self._add_shelter(name, district)
        for name in list(town.sites)[1:]:
            self.start(name)
        for site in town.sites.values():
            site.wait_until("ok", "degraded")
        self.clients = {name: site.client for name, site in town.sites.items()}

    def _add_shelter(self, name, district):
        self.plug(name)
        channels = [
            {"channel": CHANNELS[one], "input": self.air.aerials[one, name]} for one in CHANNELS
        ]
        line = {"reports": True, "backends": self._line(name)} if name in LINKED else {}
        port = str(self.town.folder / f"{name}.tty")
        site = self.town.add(
            name, ["shelter"], channels=channels, area_codes=[district], key_box=port, **line
        )
        if line:
            site.append('[speech]\nvoice = false\n[speaker]\ndevice = "simulator"')

    def _line(self, name):
        address = self.town.free_address("https")
        ends = {"backend": self.town.backend.settings.backend.listen}
        self._lines[name] = line = Footpath(Endpoint(*_endpoint(address)), ends)
        line.walk("backend")
        asyncio.run_coroutine_threadsafe(line.start(), self._loop).result()
        return [address]

    def connect(self, name, *, on):
        self._loop.call_soon_threadsafe(self._lines[name].walk, "backend" if on else None)

    def tend(self):
        """As systemd would, starts a site again that would not start on a full disk."""
        for name, site in self.town.sites.items():
            if site.process.poll() not in (None, -signal.SIGKILL):
                log = site.log.read_text("utf-8", "replace")
                refused = name in self._cramped - SHELTERS.keys() and "site stopped" not in log
                assert refused, f"{name} has died by itself: {log[-2000:]}"
                self.refused_starts += 1
                self.start(name)

    def start(self, name):
        self._cramped -= {name} - self.full
        with wrong_clock(self.town.folder, name):
            self.town.sites[name].start()

    def set_clock(self, name, error_s):
        set_clock(self.town.folder, name, error_s)

    def plug(self, name):
        self._boards[name] = Board(self.moves[name])
        (self.town.folder / f"{name}.tty").symlink_to(self._boards[name].port)

    def unplug(self, name):
        (self.town.folder / f"{name}.tty").unlink()
        self._boards[name].close()

    def fill(self, name):
        self.full.add(name)
        self._cramped.add(name)
        return fill(self.town.folder / name)
