"""UDP in IP: IPv4 written, IPv4 and IPv6 read."""

import struct
from dataclasses import dataclass

from noroshi.protocols.errors import BadInput

_UDP = 17


@dataclass(frozen=True)
class Datagram:
    source: bytes
    destination: bytes
    port: int
    payload: bytes


def _checksum(data: bytes) -> bytes:
    # 65536 is 1 modulo 65535, so the remainder is the one's-complement sum of the 16-bit words.
    return (0xFFFF - int.from_bytes(data + bytes(len(data) % 2)) % 0xFFFF).to_bytes(2)


def write_udp(datagram: Datagram) -> bytes:
    addresses = datagram.source + datagram.destination
    length = 8 + len(datagram.payload)
    ip = struct.pack(">BBHHHBB", 0x45, 0, 20 + length, 0, 0x4000, 64, _UDP)
    udp = struct.pack(">HHH", datagram.port, datagram.port, length)
    pseudo_header = addresses + struct.pack(">HH", _UDP, length)
    udp += _checksum(pseudo_header + udp + datagram.payload)
    return ip + _checksum(ip + addresses) + addresses + udp + datagram.payload


def read_udp(packet: bytes) -> Datagram:
    """Checksums are not read: a CRC has covered the packet, and captures often lack them."""
    if len(packet) >= 28 and packet[0] >> 4 == 4:
        if int.from_bytes(packet[6:8]) & 0x3FFF:
            raise BadInput("IP fragment")
        protocol, source, destination = packet[9], packet[12:16], packet[16:20]
        udp = packet[4 * (packet[0] & 0x0F) :]
    elif len(packet) >= 48 and packet[0] >> 4 == 6:
        protocol, source, destination, udp = packet[6], packet[8:24], packet[24:40], packet[40:]
    else:
        raise BadInput("packet that is not IP")
    if protocol != _UDP:
        raise BadInput("IP packet that is not UDP")
    length = int.from_bytes(udp[4:6])
    if not 8 <= length <= len(udp):
        raise BadInput("UDP datagram cut short")
    return Datagram(source, destination, int.from_bytes(udp[2:4]), udp[8:length])
