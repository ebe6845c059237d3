"""A carousel's packets as a constant-rate transport stream, with PAT, PMT and TOT."""

import ipaddress
import zlib
from collections import deque
from collections.abc import Iterable, Iterator
from datetime import datetime, timedelta

from noroshi.protocols.flute.sender import File, transmission
from noroshi.protocols.ipdc.carousel import Carousel
from noroshi.protocols.ipdc.profile import Profile
from noroshi.protocols.ts import psi
from noroshi.protocols.ts.encapsulation import ENCAPSULATIONS
from noroshi.protocols.ts.packets import NULL_PACKET, PACKET_BYTES
from noroshi.protocols.ts.units import SECTIONS, Packer
from noroshi.protocols.udp import Datagram, write_udp

# The usual number in one UDP datagram.
PACKETS_A_DATAGRAM = 7


class Multiplexer:
    """Its own time is the count of packets made, so the stream is the same however it is paced."""

    def __init__(self, profile: Profile, carousel: Carousel) -> None:
        self._profile, self._carousel = profile, carousel
        self._encapsulation = how = ENCAPSULATIONS[profile.encapsulation]
        self._source = ipaddress.IPv4Address(profile.source).packed
        self._destination = ipaddress.IPv4Address(profile.destination).packed
        stream = psi.Stream(
            how.stream_type if profile.stream_type is None else profile.stream_type,
            profile.pid,
            how.descriptor if profile.descriptors is None else profile.descriptors,
        )
        # Derived from the content, so that a restart with other settings shows as a new version.
        version = zlib.crc32(repr((profile.program, profile.pmt_pid, stream)).encode()) % 32
        pat = psi.write_pat(profile.transport_stream_id, profile.program, profile.pmt_pid, version)
        pmt = psi.write_pmt(profile.program, stream, version)
        self._tables = [
            (Packer(psi.PAT_PID, SECTIONS), pat),
            (Packer(profile.pmt_pid, SECTIONS), pmt),
        ]
        self._tot = Packer(psi.TOT_PID, SECTIONS)
        self._data = Packer(profile.pid, how.framing)
        self._waiting: deque[bytes] = deque()
        self._tables_due_s = self._tot_due_s = 0.0
        self.packets_made = 0

    @property
    def elapsed_s(self) -> float:
        return self.packets_made * PACKET_BYTES * 8 / self._profile.bit_rate

    @property
    def mid_unit(self) -> bool:
        """Whether part of a datagram that the carousel has given is still to be sent."""
        return self._data.busy

    def packets(self, count: int, now: datetime) -> bytes:
        return b"".join(self._packet(now) for _ in range(count))

    def _packet(self, now: datetime) -> bytes:
        if self.elapsed_s >= self._tables_due_s:
            self._tables_due_s += self._profile.psi_interval_s
            for packer, section in self._tables:
                self._waiting += packer.packets(section)
        if self.elapsed_s >= self._tot_due_s:
            self._tot_due_s += self._profile.tot_interval_s
            self._waiting += self._tot.packets(psi.write_tot(now))
        packet = self._waiting.popleft() if self._waiting else self._data.packet(self._next_unit)
        self.packets_made += 1
        return packet or NULL_PACKET

    def _next_unit(self) -> bytes | None:
        payload = self._carousel.next_packet(self.elapsed_s)
        if payload is None:
            return None
        datagram = Datagram(self._source, self._destination, self._profile.port, payload)
        return self._encapsulation.wrap(write_udp(datagram))


def mux(files: Iterable[File], now: datetime, profile: Profile | None = None) -> Iterator[bytes]:
    """One pass of each file, as pieces of a transport stream that starts at `now`."""
    profile = profile or Profile()
    carousel = Carousel()
    multiplexer = Multiplexer(profile, carousel)
    for number, file in enumerate(files, 1):
        expires_at = now + timedelta(days=1, seconds=multiplexer.elapsed_s)
        carousel.add(file.name, transmission(file, number, expires_at, profile.coding), 0, None)
        while carousel.priorities() or multiplexer.mid_unit:
            time = now + timedelta(seconds=multiplexer.elapsed_s)
            yield multiplexer.packets(PACKETS_A_DATAGRAM, time)
