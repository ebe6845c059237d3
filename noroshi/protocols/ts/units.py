"""Sections and ULE SNDUs into packets and out again.

Both are units that state their own length and end in a CRC. A packet in which one starts has
PUSI set and a pointer to that start, and 0xFF fills what is left (RFC 4326 section 6).
"""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass

from noroshi.protocols.ts.crc import crc_holds
from noroshi.protocols.ts.packets import PAYLOAD_BYTES, SYNC


@dataclass(frozen=True)
class Framing:
    head_bytes: int
    # A unit's whole size from its head, or None if the head is fill.
    size: Callable[[bytes], int | None]


def _section_size(head: bytes) -> int | None:
    return None if head[0] == 0xFF else 3 + (int.from_bytes(head[1:3]) & 0x0FFF)


def _sndu_size(head: bytes) -> int | None:
    return None if head == b"\xff\xff" else 4 + (int.from_bytes(head) & 0x7FFF)


SECTIONS = Framing(3, _section_size)
SNDUS = Framing(2, _sndu_size)


class Packer:
    """Makes one PID's packets, asking for each unit only when there is room to start it."""

    def __init__(self, pid: int, framing: Framing) -> None:
        self._pid, self._framing = pid, framing
        self._counter = 0
        self._rest = b""

    @property
    def busy(self) -> bool:
        """Whether a unit has been started and not finished."""
        return bool(self._rest)

    def packet(self, next_unit: Callable[[], bytes | None]) -> bytes | None:
        """The next packet, or None if there is nothing to send."""
        payload, starts = self._rest, False
        # A unit's length field is never split, and the first start costs a pointer byte.
        while len(payload) + self._framing.head_bytes + (not starts) <= PAYLOAD_BYTES:
            unit = next_unit()
            if unit is None:
                break
            if not starts:
                payload, starts = bytes([len(payload)]) + payload, True
            payload += unit
        if not payload:
            return None
        self._rest = payload[PAYLOAD_BYTES:]
        header = bytes([SYNC, starts << 6 | self._pid >> 8, self._pid & 0xFF, 0x10 | self._counter])
        self._counter = (self._counter + 1) % 16
        return header + payload[:PAYLOAD_BYTES].ljust(PAYLOAD_BYTES, b"\xff")

    def packets(self, *units: bytes) -> list[bytes]:
        waiting = iter(units)
        return list(iter(lambda: self.packet(lambda: next(waiting, None)), None))


class Unpacker:
    """Takes one PID's packets and gives the units whose CRC holds. It keeps at most one unit."""

    def __init__(self, framing: Framing, damage: Counter[str]) -> None:
        self._framing, self._damage = framing, damage
        self._previous = b""
        self._partial = b""

    def feed(self, packet: bytes) -> list[bytes]:
        payload = self._payload(packet)
        if not payload:
            return []
        if not packet[1] & 0x40:
            return self._finish(payload)
        start = 1 + payload[0]
        units = self._finish(payload[1:start])
        if self._partial:
            self._drop("unit cut short")
        rest = payload[start:]
        while rest:
            unit, rest = self._cut(rest)
            units += unit
        return units

    def _payload(self, packet: bytes) -> bytes:
        if packet[1] & 0x80 or packet[3] & 0xC0:
            self._drop("damaged or scrambled packet")
            return b""
        if not packet[3] & 0x10 or packet == self._previous:
            return b""
        if self._previous and (packet[3] - self._previous[3]) % 16 != 1:
            self._drop("lost packet")
        self._previous = packet
        return packet[5 + packet[4] :] if packet[3] & 0x20 else packet[4:]

    def _finish(self, data: bytes) -> list[bytes]:
        return self._cut(self._partial + data)[0] if self._partial else []

    def _cut(self, data: bytes) -> tuple[list[bytes], bytes]:
        """Take a unit from the front of `data`, or hold `data` until the unit is whole."""
        self._partial = b""
        head = data[: self._framing.head_bytes]
        if len(head) < self._framing.head_bytes:
            self._partial = head if head[0] != 0xFF else b""
            return [], b""
        size = self._framing.size(head)
        if size is None:
            return [], b""
        if len(data) < size:
            self._partial = data
            return [], b""
        unit = data[:size]
        if size > 8 and crc_holds(unit):
            return [unit], data[size:]
        # A TDT, which shares the TOT's PID, is the one unit without a CRC.
        if not unit.startswith(b"\x70\x70\x05"):
            self._damage["bad CRC"] += 1
        return [], data[size:]

    def _drop(self, reason: str) -> None:
        self._partial = b""
        self._damage[reason] += 1
