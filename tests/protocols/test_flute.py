import gzip
import random
from collections import Counter
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import pytest
from flute import receiver as their_receiver
from flute import sender as their_sender
from hypothesis import given
from hypothesis import strategies as st

from noroshi.protocols.flute.alc import AlcPacket, read_alc, write_alc
from noroshi.protocols.flute.fdt import FileEntry, write_fdt
from noroshi.protocols.flute.layout import Layout
from noroshi.protocols.flute.receiver import FluteReceiver, Limits, file_name
from noroshi.protocols.flute.sender import Coding, File, transmission

TOMORROW = datetime.now(UTC) + timedelta(days=1)
PLAIN = Coding(fec="none")


def noise(size, name="a.bin", seed=0):
    return File(name, random.Random(seed).randbytes(size))


def packets_of(file, number=1, coding=None):
    return list(transmission(file, number, TOMORROW, coding or Coding()).packets)


def receive(packets, limits=None, damage=None):
    receiver = FluteReceiver(limits or Limits(), Counter() if damage is None else damage)
    return [file for packet in packets for file in receiver.feed("sender", packet)]


def announced(entry, data):
    """An FDT and one symbol, as a careless or hostile sender might make them."""
    fdt = write_fdt(entry, TOMORROW)
    return [
        write_alc(AlcPacket(1, toi, 0, 0, 0, body, Layout(0, len(body), len(body), 1), instance))
        for toi, body, instance in [(0, fdt, 1), (entry.toi, data, None)]
    ]


def test_blocks_are_cut_as_rfc_5052_says():
    layout = Layout(0, 20011, 1024, 8)
    assert [layout.k(block) for block in range(layout.blocks)] == [7, 7, 6]


@pytest.mark.parametrize("size", [0, 1, 1023, 1024, 1025, 2048, 20_011, 1_100_000])
@pytest.mark.parametrize("fec", ["none", "ldpc"])
def test_a_file_arrives_once_however_often_it_is_sent(size, fec):
    file = noise(size, "避難 所#1?.bin")
    assert receive(packets_of(file, coding=Coding(fec=fec)) * 2) == [file]


def test_the_essential_packets_are_enough():
    sent = transmission(noise(50_000), 1, TOMORROW, Coding())
    assert receive(sent.packets[: sent.essential]) == [noise(50_000)]
    assert receive(sent.packets[: sent.essential - 1]) == []


def test_one_pass_survives_ten_percent_loss():
    file = noise(100_000)
    packets = packets_of(file)
    assert len(packets) <= 1.35 * 98
    for seed in range(100):
        dice = random.Random(seed)
        assert receive(one for one in packets if dice.random() > 0.1) == [file]


def test_data_may_come_first_without_any_fec_information():
    file = noise(30_000)
    read = [read_alc(packet) for packet in packets_of(file)]
    data = [write_alc(replace(one, layout=None)) for one in read if one.toi][3:]
    random.Random(0).shuffle(data)
    assert receive([*data, write_alc(read[0])]) == [file]


def test_ids_that_wrap_or_restart_bring_the_new_file():
    files = [noise(3000, seed=seed) for seed in range(5)]
    numbers = [2**20 - 1, 2**20, 2**32, 1, 1]
    sent = [
        packet for file, n in zip(files, numbers, strict=True) for packet in packets_of(file, n)
    ]
    assert receive(sent) == files


def test_half_an_old_file_does_not_spoil_a_new_one_with_its_toi():
    old, new = noise(5000, seed=1), noise(5000, seed=2)
    assert receive(packets_of(old)[:3] + packets_of(new, coding=PLAIN)) == [new]


def test_a_spoiled_pass_is_dropped_and_the_next_one_delivers():
    file, damage = noise(5000), Counter()
    packets = packets_of(file, coding=PLAIN)
    spoiled = [*packets[:2], packets[2][:-1] + b"!", *packets[3:]]
    assert receive(spoiled + packets, damage=damage) == [file]
    assert damage == {"file whose MD5 is not the FDT's": 1}


def test_endless_unfinished_objects_stay_within_the_bound_and_block_nothing():
    receiver = FluteReceiver(Limits(held_bytes=200_000), Counter())
    for toi in range(2, 3000):
        receiver.feed("sender", write_alc(AlcPacket(1, toi, 0, 0, 0, bytes(1000))))
        assert receiver.held_bytes <= 200_000
    file = noise(50_000)
    assert [got for one in packets_of(file) for got in receiver.feed("sender", one)] == [file]


def test_oversize_objects_and_gzip_bombs_are_refused_by_name():
    damage, limits = Counter(), Limits(file_bytes=10_000)
    bomb = announced(FileEntry(2, "bomb", encoding="gzip"), gzip.compress(bytes(10**7)))
    assert receive(packets_of(noise(10_001)) + bomb, limits, damage) == []
    assert set(damage) == {
        "object larger than the limit of 10000 bytes",
        "object that expands past the limit of 10000 bytes",
    }


@pytest.mark.parametrize(
    ("location", "name"),
    [
        ("file:///a/b.xml", "b.xml"),
        ("../../etc/passwd", "passwd"),
        ("file:///..%2F..%2Fx", "x"),
        ("C:\\a\\b", "b"),
        ("file:///..", "unnamed"),
        ("a%00%0Ab", "a__b"),
        ("あ" * 300, "あ" * 66),
    ],
)
def test_a_location_never_becomes_a_path(location, name):
    assert file_name(location) == name


FILE = noise(4000)
PACKETS = packets_of(FILE)


@given(
    st.lists(
        st.tuples(st.integers(0, len(PACKETS) - 1), st.integers(0, 500), st.binary(max_size=3))
    )
)
def test_damaged_packets_never_give_wrong_content_or_an_exception(changes):
    packets = list(PACKETS)
    for number, at, put in changes:
        at %= 44 if at % 2 else 500  # mostly the header
        packets[number] = packets[number][:at] + put + packets[number][at + (len(put) or 999) :]
    clean = [*packets_of(FILE, number=9)]
    *others, last = receive(packets + clean)
    assert last == FILE
    assert all(len(file.content) == 4000 for file in others)


class TestAgainstFluteAlc:
    def test_it_decodes_our_no_code_output(self, tmp_path):
        files = [noise(20_011), File("notice.xml", "<a>避難</a>".encode() * 900), noise(1, "one")]
        theirs = their_receiver.Receiver(
            their_receiver.UDPEndpoint("233.252.0.1", 3400),
            1,
            their_receiver.ObjectWriterBuilder(str(tmp_path)),
            their_receiver.Config(),
        )
        for number, file in enumerate(files, 1):
            for packet in packets_of(file, number, PLAIN):
                theirs.push(packet)
        assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == {
            file.name: file.content for file in files
        }

    def test_we_decode_its_reed_solomon_output_with_loss(self):
        file = noise(150_000)
        oti = their_sender.Oti.new_reed_solomon_rs28(1400, 60, 30)
        theirs = their_sender.Sender(7, oti, their_sender.Config())
        theirs.add_object_from_buffer(file.content, file.content_type, "file:///a.bin", None)
        theirs.publish()
        packets = [bytes(packet) for packet in iter(theirs.read, None)]
        assert receive(one for number, one in enumerate(packets) if number % 5) == [file]
