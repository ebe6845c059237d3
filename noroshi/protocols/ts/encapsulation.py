"""An IP datagram as a ULE SNDU (RFC 4326) or an MPE section (ETSI EN 301 192 section 7)."""

import struct
from collections.abc import Callable
from dataclasses import dataclass

from noroshi.protocols.errors import BadInput
from noroshi.protocols.ts.crc import with_crc
from noroshi.protocols.ts.psi import Stream
from noroshi.protocols.ts.units import SECTIONS, SNDUS, Framing

_IPV4, _IPV6 = 0x0800, 0x86DD
_MPE_TABLE = 0x3E


def write_sndu(datagram: bytes, address: bytes = b"") -> bytes:
    length = len(address) + len(datagram) + 4
    kind = _IPV6 if datagram[0] >> 4 == 6 else _IPV4
    return with_crc(struct.pack(">HH", (not address) << 15 | length, kind) + address + datagram)


def read_sndu(sndu: bytes) -> bytes:
    kind = int.from_bytes(sndu[2:4])
    rest = sndu[4 if sndu[0] & 0x80 else 10 : -4]
    while 0x0100 <= kind < 0x0600 and rest:  # optional extension headers, each naming the next
        size = 2 * (kind >> 8)
        kind, rest = int.from_bytes(rest[size - 2 : size]), rest[size:]
    if kind == 1:  # a bridged Ethernet frame
        kind, rest = int.from_bytes(rest[12:14]), rest[14:]
    if kind not in (_IPV4, _IPV6):
        raise BadInput("SNDU that holds no IP datagram")
    return rest


def write_mpe(datagram: bytes) -> bytes:
    """Wrap an IPv4 datagram, addressed to the MAC address of its multicast group."""
    mac = b"\x01\x00\x5e" + bytes([datagram[17] & 0x7F]) + datagram[18:20]
    backwards = mac[::-1]
    head = struct.pack(">BH", _MPE_TABLE, 0xB000 | len(datagram) + 13)
    return with_crc(head + backwards[:2] + b"\xc1\x00\x00" + backwards[2:] + datagram)


def read_mpe(section: bytes) -> bytes:
    if len(section) < 16 or section[0] != _MPE_TABLE or section[5] & 0x30:
        raise BadInput("section that is not clear MPE")
    has_llc_snap = section[5] & 0x02
    return section[20 if has_llc_snap else 12 : -4]


@dataclass(frozen=True)
class Encapsulation:
    framing: Framing
    wrap: Callable[[bytes], bytes]
    unwrap: Callable[[bytes], bytes]
    stream_type: int
    descriptor: bytes


ULE = Encapsulation(SNDUS, write_sndu, read_sndu, 0x91, b"\x05\x04ULE1")
MPE = Encapsulation(SECTIONS, write_mpe, read_mpe, 0x0D, b"\x66\x02\x00\x05")
ENCAPSULATIONS = {"ule": ULE, "mpe": MPE}


def encapsulation_of(stream: Stream) -> Encapsulation | None:
    """What a PMT says that a stream carries, if it is IP."""
    if stream.stream_type == ULE.stream_type or ULE.descriptor in stream.descriptors:
        return ULE
    # Japanese data broadcasting has MPE's stream type too, and says so with a data component
    # descriptor. Reading it costs only time: its sections are of other tables.
    if stream.stream_type in (MPE.stream_type, 0x0A) or MPE.descriptor in stream.descriptors:
        return MPE
    return None
