"""Transmitters and the air between them and a simulated dongle, for the demo."""

import contextlib
import socket
from collections.abc import Iterator, Mapping

import numpy as np

from noroshi.hardware.sdr.simulator import SimulatedDongle
from noroshi.protocols.isdbt.impairments import Air, Impairments, white_noise
from noroshi.protocols.isdbt.modulator import Modulator
from noroshi.protocols.isdbt.parameters import Layer, Layout
from noroshi.protocols.isdbt.samples import write_samples
from noroshi.protocols.ts.packets import NULL_PACKET
from noroshi.protocols.tuning import frequency_of

RECEPTION = Impairments(cn_db=12, offset_hz=14_000, clock_ppm=-30, echo_us=20, echo_db=-10, dc=0.02)


class Airwaves:
    """Each channel's stream comes to a UDP port. Only the one that is tuned to is modulated."""

    def __init__(self, ports: Mapping[int, int]) -> None:
        self._lines = {frequency_of(channel): _listen(port) for channel, port in ports.items()}
        self._modulator, self._air = Modulator(Layout(), Layer()), Air(RECEPTION)
        self._hz, self._waiting, self._dice = 0, b"", np.random.default_rng()
        self._air.feed(self._modulator.frame(b""))  # which compiles its loop

    def close(self) -> None:
        for line in self._lines.values():
            line.close()

    def hear(self, hz: int) -> bytes:
        arrived = {at: _drained(line) for at, line in self._lines.items()}
        if hz != self._hz:
            self._hz, self._waiting, self._modulator = hz, b"", Modulator(Layout(), Layer())
        if hz not in arrived:
            return write_samples(white_noise(self._dice, 2**15, 0.01))
        room, self._waiting = (
            self._modulator.packets * len(NULL_PACKET),
            self._waiting + arrived[hz],
        )
        packets, self._waiting = self._waiting[:room], self._waiting[room:][-4 * room :]
        return write_samples(self._air.feed(self._modulator.frame(packets)))


@contextlib.contextmanager
def on_the_air(outputs: Mapping[int, str]) -> Iterator[str]:
    """Takes each channel's station's output address, and gives that of a dongle that hears them."""
    ports = {channel: int(one.rpartition(":")[2]) for channel, one in outputs.items()}
    with (
        contextlib.closing(Airwaves(ports)) as air,
        contextlib.closing(SimulatedDongle(air.hear)) as dongle,
    ):
        yield "{}:{}".format(*dongle.address)


def _listen(port: int) -> socket.socket:
    line = socket.socket(type=socket.SOCK_DGRAM)
    line.bind(("127.0.0.1", port))
    line.setblocking(False)
    return line


def _drained(line: socket.socket) -> bytes:
    data = b""
    with contextlib.suppress(BlockingIOError):
        while True:
            datagram = line.recv(2**16)
            data += b"" if len(datagram) % len(NULL_PACKET) else datagram
    return data
