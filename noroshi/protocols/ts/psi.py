"""The PAT, PMT and TOT (ITU-T H.222.0, ARIB STD-B10). Readers take sections whose CRC holds."""

import struct
from dataclasses import dataclass
from datetime import datetime, timedelta

from noroshi.protocols.errors import BadInput
from noroshi.protocols.text import JST
from noroshi.protocols.ts.crc import with_crc

PAT_PID = 0x0000
TOT_PID = 0x0014
PAT_TABLE, PMT_TABLE, TOT_TABLE = 0x00, 0x02, 0x73

_MJD_ZERO = datetime(1858, 11, 17, tzinfo=JST)


@dataclass(frozen=True)
class Stream:
    stream_type: int
    pid: int
    descriptors: bytes = b""


def _long_section(table: int, identifier: int, version: int, body: bytes) -> bytes:
    head = struct.pack(">BHHBH", table, 0xB000 | len(body) + 9, identifier, 0xC1 | version << 1, 0)
    return with_crc(head + body)


def write_pat(transport_stream_id: int, program: int, pmt_pid: int, version: int = 0) -> bytes:
    body = struct.pack(">HH", program, 0xE000 | pmt_pid)
    return _long_section(PAT_TABLE, transport_stream_id, version, body)


def read_pat(section: bytes) -> dict[int, int]:
    """Each program's PMT PID."""
    body = section[8:-4]
    if len(body) % 4:
        raise BadInput("PAT of a wrong length")
    return {program: pid & 0x1FFF for program, pid in struct.iter_unpack(">HH", body) if program}


def write_pmt(program: int, stream: Stream, version: int = 0) -> bytes:
    no_pcr_or_descriptors = b"\xff\xff\xf0\x00"
    entry = struct.pack(
        ">BHH", stream.stream_type, 0xE000 | stream.pid, 0xF000 | len(stream.descriptors)
    )
    body = no_pcr_or_descriptors + entry + stream.descriptors
    return _long_section(PMT_TABLE, program, version, body)


def read_pmt(section: bytes) -> list[Stream]:
    body = section[8:-4]
    at, streams = 4 + (int.from_bytes(body[2:4]) & 0x0FFF), []
    while at + 5 <= len(body):
        stream_type, pid, length = struct.unpack_from(">BHH", body, at)
        start, at = at + 5, at + 5 + (length & 0x0FFF)
        streams.append(Stream(stream_type, pid & 0x1FFF, body[start:at]))
    if at != len(body):
        raise BadInput("PMT of a wrong length")
    return streams


def write_tot(now: datetime) -> bytes:
    """In Japan the table holds JST, not UTC."""
    local = now.astimezone(JST)
    day = (local - _MJD_ZERO).days % 65536
    clock = bytes.fromhex(f"{local:%H%M%S}")
    return with_crc(b"\x73\x70\x0b" + day.to_bytes(2) + clock + b"\xf0\x00")


def read_tot(section: bytes) -> datetime:
    day, clock = int.from_bytes(section[3:5]), section[5:8].hex()
    if day < 0x8000:  # the day count wraps on 2038-04-23
        day += 65536
    try:
        return (_MJD_ZERO + timedelta(days=day)).replace(
            hour=int(clock[:2]), minute=int(clock[2:4]), second=int(clock[4:])
        )
    except ValueError:
        raise BadInput("TOT with an impossible time") from None
