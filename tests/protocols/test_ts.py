import json
import struct
from collections import Counter
from datetime import datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from noroshi.protocols.text import JST
from noroshi.protocols.ts import psi
from noroshi.protocols.ts.crc import crc32, with_crc
from noroshi.protocols.ts.encapsulation import read_sndu, write_sndu
from noroshi.protocols.ts.packets import Synchroniser, pid_of
from noroshi.protocols.ts.rtp import without_rtp, write_rtp
from noroshi.protocols.ts.units import SECTIONS, SNDUS, Packer, Unpacker


def sndus(*sizes):
    return [write_sndu(b"\x45" + bytes([n]) * (size - 9)) for n, size in enumerate(sizes)]


def unpack(packets, framing=SNDUS, damage=None):
    unpacker = Unpacker(framing, Counter() if damage is None else damage)
    return [unit for packet in packets for unit in unpacker.feed(packet)]


def test_the_crc_has_the_published_check_value():
    assert crc32(b"123456789").hex() == "0376e6e7"


def test_the_sndu_of_rfc_4326_appendix_b(shared):
    vector = json.loads((shared / "ipdc/ule-rfc4326-b.json").read_text())
    pdu, sndu = bytes.fromhex(vector["pdu"]), bytes.fromhex(vector["sndu"])
    assert write_sndu(pdu, bytes.fromhex(vector["npa"].replace(":", ""))) == sndu
    assert read_sndu(sndu) == pdu


@pytest.mark.parametrize(
    ("sizes", "pointers"),
    [
        ((183, 182, 181, 185), [0, 0, 0, None]),
        ((732, 284), [0, None, None, 181, None, None]),
        ((200, 60, 60), [0, 17]),
        ((365, 20), [0, None, 0]),  # two bytes free and no pointer yet: no room to start
    ],
)
def test_packing_follows_rfc_4326_appendix_a(sizes, pointers):
    packets = Packer(0x200, SNDUS).packets(*sndus(*sizes))
    assert [packet[4] if packet[1] & 0x40 else None for packet in packets] == pointers
    assert unpack(packets) == sndus(*sizes)


def test_an_optional_extension_header_is_skipped():
    body = b"\xaa\xbb\x08\x00" + b"\x45datagram"
    assert (
        read_sndu(with_crc(struct.pack(">HH", 0x8000 | len(body) + 4, 0x0200) + body)) == body[4:]
    )


@given(st.lists(st.integers(9, 700), min_size=1, max_size=12), st.data())
def test_a_lost_packet_costs_only_the_units_in_it_and_a_doubled_one_nothing(sizes, data):
    units = sndus(*sizes)
    packets = Packer(0x200, SNDUS).packets(*units)
    at = data.draw(st.integers(0, len(packets) - 1))
    assert unpack(packets[: at + 1] + packets[at:]) == units
    kept = unpack(packets[:at] + packets[at + 1 :])
    lost = [unit for unit in units if unit not in kept]
    assert lost and set(kept) < set(units)
    assert sum(map(len, lost[1:-1])) < 184


@given(st.integers(4, 187), st.integers(1, 255))
def test_a_damaged_unit_is_never_passed_on(at, flip):
    packets = Packer(0x200, SNDUS).packets(*sndus(183 + 184 * 2))
    packets[1] = packets[1][:at] + bytes([packets[1][at] ^ flip]) + packets[1][at + 1 :]
    damage = Counter()
    assert unpack(packets, damage=damage) == []
    assert damage == {"bad CRC": 1}


def test_a_real_broadcasts_tables_are_read(shared):
    packets = Synchroniser().feed((shared / "ipdc/isdbt-psi.ts").read_bytes())

    def section(pid):
        return unpack([one for one in packets if pid_of(one) == pid], SECTIONS)[0]

    programs = psi.read_pat(section(psi.PAT_PID))
    assert 0x1FC8 in programs.values()
    assert 0x1B in [stream.stream_type for stream in psi.read_pmt(section(0x1FC8))]  # H.264
    recorded = datetime(2020, 4, 5, 19, 25, 22, tzinfo=JST)
    assert psi.read_tot(section(psi.TOT_PID)) == recorded
    assert psi.write_tot(recorded)[:10].hex(" ") == "73 70 0b e6 40 19 25 22 f0 00"


def test_the_tot_survives_2038():
    later = datetime(2040, 1, 2, 3, 4, 5, tzinfo=JST)
    assert psi.read_tot(psi.write_tot(later)) == later


@pytest.mark.parametrize("piece", [1, 100, 204, 1316, 50_000])
def test_real_204_byte_packets_are_found_from_mid_packet(shared, piece):
    stream = (shared / "ipdc/isdbtb-204.ts").read_bytes()
    synchroniser = Synchroniser()
    found = [
        packet
        for at in range(77, len(stream), piece)
        for packet in synchroniser.feed(stream[at : at + piece])
    ]
    assert found == [stream[at : at + 188] for at in range(204, len(stream), 204)]


def test_rtp_with_contributors_an_extension_and_padding_is_unwrapped():
    packet = b"\x47" + bytes(187)
    assert without_rtp(write_rtp(packet, 70_000, 1e6, 5)) == without_rtp(packet) == packet
    header = b"\xb1\x21" + bytes(10) + b"csrc" + b"\xbe\xde\x00\x01more"
    assert without_rtp(header + packet + b"\x00\x00\x03") == packet
