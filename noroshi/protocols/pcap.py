"""The IP packets in a pcap or pcapng capture. A last record that is cut short is left out."""

import struct
from collections.abc import Callable, Iterator

from noroshi.protocols.errors import BadInput

Read = Callable[[int], bytes]

MAX_RECORD_BYTES = 2**20

_PCAPNG = b"\x0a\x0d\x0d\x0a"
_BYTE_ORDERS = {
    b"\xa1\xb2\xc3\xd4": ">",
    b"\xa1\xb2\x3c\x4d": ">",
    b"\xd4\xc3\xb2\xa1": "<",
    b"\x4d\x3c\xb2\xa1": "<",
}
_ETHERNET = 1
# Link types: BSD loopback, Ethernet, raw IP in its three numbers, and Linux's two cooked forms.
_HEADER_BYTES = {0: 4, 108: 4, _ETHERNET: 14, 101: 0, 228: 0, 229: 0, 113: 16, 276: 20}


def is_capture(magic: bytes) -> bool:
    return magic == _PCAPNG or magic in _BYTE_ORDERS


def ip_packets(magic: bytes, read: Read) -> Iterator[bytes]:
    """`magic` is the capture's first four bytes, and `read` gives the rest."""
    frames = _pcapng(read) if magic == _PCAPNG else _pcap(_BYTE_ORDERS[magic], read)
    for link, frame in frames:
        if link not in _HEADER_BYTES:
            raise BadInput(f"the capture's link type {link} is not supported")
        start = _HEADER_BYTES[link]
        while link == _ETHERNET and frame[start - 2 : start] in (b"\x81\x00", b"\x88\xa8"):
            start += 4  # a VLAN tag
        yield frame[start:]


def _record(read: Read, size: int) -> bytes | None:
    if not 0 <= size <= MAX_RECORD_BYTES:
        raise BadInput(f"the capture is damaged: it has a record of {size} bytes")
    data = read(size)
    return data if len(data) == size else None


def _pcap(order: str, read: Read) -> Iterator[tuple[int, bytes]]:
    if (header := _record(read, 20)) is None:
        raise BadInput("the capture's header is cut short")
    link = struct.unpack_from(order + "I", header, 16)[0] & 0xFFFF
    while head := _record(read, 16):
        if (frame := _record(read, struct.unpack_from(order + "I", head, 8)[0])) is None:
            return
        yield link, frame


def _pcapng(read: Read) -> Iterator[tuple[int, bytes]]:
    order, kind = "<", _PCAPNG
    links: list[int] = []
    while head := _record(read, 8):
        if kind == _PCAPNG:
            order, links = ">" if head[4] == 0x1A else "<", []
        number, size, first = struct.unpack(order + "III", kind + head)
        if (body := _record(read, size - 12)) is None:
            return
        if number == 1:  # an interface
            links.append(struct.unpack_from(order + "H", head, 4)[0])
        elif number == 6 and first < len(links) and len(body) >= 16:  # an enhanced packet
            yield links[first], body[16 : 16 + struct.unpack_from(order + "I", body, 8)[0]]
        elif number == 3 and links:  # a simple packet
            yield links[0], body[:-4][:first]
        kind = read(4)
