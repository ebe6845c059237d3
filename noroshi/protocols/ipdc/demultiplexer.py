"""Files from a transport stream, live or recorded."""

from collections import Counter, deque
from collections.abc import Hashable, Iterator
from datetime import datetime
from typing import BinaryIO

from noroshi.protocols import pcap
from noroshi.protocols.errors import BadInput
from noroshi.protocols.flute.receiver import FluteReceiver, Limits
from noroshi.protocols.flute.sender import File
from noroshi.protocols.ts import psi
from noroshi.protocols.ts.encapsulation import ENCAPSULATIONS, Encapsulation, encapsulation_of
from noroshi.protocols.ts.packets import NULL_PID, SYNC, Synchroniser, pid_of
from noroshi.protocols.ts.rtp import without_rtp
from noroshi.protocols.ts.units import SECTIONS, Unpacker
from noroshi.protocols.udp import read_udp

MAX_PIDS = 128
# Packets kept for a PID that no PMT has named yet: a joiner loses nothing to the wait for one.
MAX_EARLY_PACKETS = 4096
MAX_CAPTURED_STREAMS = 16

# A one-seg layer has no PAT, and keeps its PMTs on fixed PIDs.
_ALWAYS_READ = (psi.PAT_PID, psi.TOT_PID, *range(0x1FC8, 0x1FD0))


class Demultiplexer:
    """Follows the PAT and PMTs to every stream of IP, or reads a `pid` that no PMT names.

    Damage is counted by cause in `damage`, and never raised.
    """

    def __init__(
        self, *, pid: int | None = None, encapsulation: str = "ule", limits: Limits | None = None
    ) -> None:
        self.damage: Counter[str] = Counter()
        self.packets = 0
        self.datagrams = 0
        self.broadcast_time: datetime | None = None
        self._bare = None if pid is None else (pid, ENCAPSULATIONS[encapsulation])
        self._flute = FluteReceiver(limits or Limits(), self.damage)
        self._stream = _Stream(self._bare, self.damage)

    def unfinished(self) -> list[str]:
        """The names of files that have been announced and are not yet whole."""
        return self._flute.unfinished()

    def feed(self, data: bytes) -> list[File]:
        """Take the stream's next bytes, cut anywhere, and give the files that they complete."""
        return self._feed(self._stream, data)

    def read(self, recording: BinaryIO) -> Iterator[File]:
        """The files in a recording: a transport stream, or a capture of FLUTE or of a stream."""
        data = recording.read(4)
        if pcap.is_capture(data):
            yield from self._read_capture(pcap.ip_packets(data, recording.read))
            return
        while data:
            yield from self.feed(data)
            data = recording.read(2**16)
        yield from self._feed(self._stream, b"", last=True)

    def _read_capture(self, packets: Iterator[bytes]) -> Iterator[File]:
        streams: dict[Hashable, _Stream] = {}
        for packet in packets:
            try:
                datagram = read_udp(packet)
            except BadInput as fault:
                self.damage[str(fault)] += 1
                continue
            flow, payload = (datagram.destination, datagram.port), without_rtp(datagram.payload)
            if flow not in streams and payload[:1] == bytes([SYNC]):
                if len(streams) == MAX_CAPTURED_STREAMS:
                    self.damage["more transport streams than the limit"] += 1
                    continue
                streams[flow] = _Stream(self._bare, self.damage)
            if flow in streams:
                yield from self._feed(streams[flow], payload)
            else:
                self.packets += 1
                yield from self._flute.feed(datagram.source, datagram.payload)

    def _feed(self, stream: "_Stream", data: bytes, *, last: bool = False) -> list[File]:
        files = []
        for packet in stream.synchroniser.feed(data, last=last):
            self.packets += 1
            for pid, encapsulation, unit in stream.units(packet):
                try:
                    datagram = read_udp(encapsulation.unwrap(unit))
                except BadInput as fault:
                    self.damage[str(fault)] += 1
                    continue
                self.datagrams += 1
                files += self._flute.feed((id(stream), pid, datagram.source), datagram.payload)
        self.broadcast_time, stream.time = stream.time or self.broadcast_time, None
        return files


class _Stream:
    """What one transport stream's tables have said, and the unit in progress on each PID."""

    def __init__(self, bare: tuple[int, Encapsulation] | None, damage: Counter[str]) -> None:
        self.synchroniser = Synchroniser()
        self.time: datetime | None = None
        self._damage, self._fixed = damage, bare is not None
        self._tables = {pid: Unpacker(SECTIONS, damage) for pid in _ALWAYS_READ}
        self._data: dict[int, tuple[Encapsulation, Unpacker]] = {}
        self._early: deque[bytes] = deque(maxlen=MAX_EARLY_PACKETS)
        if bare:
            self._data[bare[0]] = bare[1], Unpacker(bare[1].framing, damage)

    def units(self, packet: bytes) -> Iterator[tuple[int, Encapsulation, bytes]]:
        pid = pid_of(packet)
        if pid in self._data:
            encapsulation, unpacker = self._data[pid]
            for unit in unpacker.feed(packet):
                yield pid, encapsulation, unit
        elif pid in self._tables:
            news = [self._read_table(pid, section) for section in self._tables[pid].feed(packet)]
            if any(news):
                early = list(self._early)
                self._early.clear()
                for held in early:
                    yield from self.units(held)
        elif pid != NULL_PID and not self._fixed:
            self._early.append(packet)

    def _read_table(self, pid: int, section: bytes) -> bool:
        """Whether the section named a PID that was not being read."""
        try:
            if pid == psi.TOT_PID:
                if section[0] == psi.TOT_TABLE:
                    self.time = psi.read_tot(section)
            elif not self._fixed and section[5] & 1:
                if pid == psi.PAT_PID and section[0] == psi.PAT_TABLE:
                    return self._follow_pat(section)
                if section[0] == psi.PMT_TABLE:
                    return self._follow_pmt(section)
        except BadInput as fault:
            self._damage[str(fault)] += 1
        return False

    def _follow_pat(self, section: bytes) -> bool:
        named = list(psi.read_pat(section).values())[: MAX_PIDS - len(_ALWAYS_READ)]
        new = [pid for pid in named if pid not in self._tables]
        if len(self._tables) + len(new) > MAX_PIDS:
            keep = (*_ALWAYS_READ, *named)
            self._tables = {pid: one for pid, one in self._tables.items() if pid in keep}
        for pid in new:
            self._data.pop(pid, None)
            self._tables[pid] = Unpacker(SECTIONS, self._damage)
        return bool(new)

    def _follow_pmt(self, section: bytes) -> bool:
        changed = False
        for stream in psi.read_pmt(section)[:MAX_PIDS]:
            encapsulation, known = encapsulation_of(stream), self._data.get(stream.pid)
            if (
                not encapsulation
                or stream.pid <= psi.TOT_PID
                or (known and known[0] is encapsulation)
            ):
                continue
            if len(self._data) >= MAX_PIDS:
                del self._data[next(iter(self._data))]
            self._data[stream.pid] = encapsulation, Unpacker(encapsulation.framing, self._damage)
            changed = True
        return changed
