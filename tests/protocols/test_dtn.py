"""Bundles, TCPCL and parcels, against pyD3TN, tshark and a recorded peer."""

import subprocess
from dataclasses import replace
from datetime import timedelta

import cbor2
import pytest
import trio
import trio.testing
from hypothesis import given
from hypothesis import strategies as st
from pyd3tn import bundle7

from noroshi.actors.dtn.line import Ended, Line
from noroshi.protocols import BadInput
from noroshi.protocols.dtn import parcel, tcpcl
from noroshi.protocols.dtn.bundle import Bundle, crc16, crc32c, read_bundle, write_bundle
from noroshi.protocols.dtn.cbor import read_cbor
from noroshi.protocols.roster import Record
from tests.samples import NOW

OURS = Bundle(
    source="dtn://shelter-1/",
    destination="dtn://hall/home",
    created_ms=0,
    sequence=7,
    lifetime_ms=86_400_000,
    age_ms=0,
    payload="避難所".encode() * 9000,
).forwarded("dtn://ferry/", 90_000)
SMALL = write_bundle(replace(OURS, payload=b"hello"))


def test_the_crcs_have_their_check_values():
    assert (crc16(b"123456789").hex(), crc32c(b"123456789").hex()) == ("906e", "e3069283")


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        (
            "clocked-crc32c",
            {"created_ms": 799905600000, "payload": "避難所を開設しました".encode()},
        ),
        ("clockless-age-hops", {"age_ms": 90000, "hops": (16, 2), "previous": "dtn://ferry-1/"}),
        ("ipn-crc16", {"source": "ipn:10.1", "destination": "ipn:1.1", "payload": b"hello"}),
        ("fragment", {"fragment": (5, 10), "payload": b"56789"}),
    ],
)
def test_we_read_pyd3tns_bundles_and_forward_their_primary_block_unchanged(shared, name, expected):
    data = (shared / "dtn" / f"{name}.bundle").read_bytes()
    bundle = read_bundle(data)
    assert expected.items() <= vars(bundle).items()
    onward = write_bundle(bundle.forwarded("dtn://ferry/", 1))
    assert cbor2.loads(onward)[0] == cbor2.loads(data)[0]
    assert read_bundle(onward).payload == bundle.payload


def test_pyd3tn_parses_ours():
    theirs = bundle7.Bundle.parse(write_bundle(OURS))
    primary = theirs.primary_block
    assert (str(primary.source), str(primary.destination)) == (OURS.source, OURS.destination)
    assert theirs.payload_block.data == OURS.payload
    assert primary.crc_provided == primary.calculate_crc()


@given(st.integers(1, len(SMALL) - 1), st.integers(1, 255))
def test_a_changed_or_missing_byte_is_noticed(at, change):
    for damaged in SMALL[:at], SMALL[:at] + bytes([SMALL[at] ^ change]) + SMALL[at + 1 :]:
        with pytest.raises(BadInput):
            read_bundle(damaged)


@given(st.recursive(st.integers(0, 2**64 - 1) | st.binary() | st.text(), st.lists, max_leaves=4))
def test_our_cbor_reader_agrees_with_cbor2(value):
    try:
        assert read_cbor(cbor2.dumps(value)) == value
    except BadInput as error:
        assert "deeper" in str(error)


def test_the_recorded_exchange_decodes_a_byte_at_a_time_and_encodes_alike(shared):
    lines = (shared / "dtn" / "tcpclv4-exchange.txt").read_text().splitlines()
    sent = [(line[0], bytes.fromhex(line[2:])) for line in lines if line[:1] in "<>"]
    assert [data for _, data in sent[:2]] == [tcpcl.contact_header(tls=False)] * 2
    for side, data in sent[2:]:
        decoder = tcpcl.Decoder()
        (message,) = [one for byte in data for one in decoder.feed(bytes([byte]))]
        if isinstance(message, tcpcl.Segment):
            assert message.understood and read_bundle(message.data)
        assert side == "<" or tcpcl.encode(message) == data


@given(st.binary(max_size=60), st.integers(1, 7))
def test_any_bytes_are_tcpcl_or_are_refused(data, kind):
    try:
        assert len(tcpcl.Decoder().feed(bytes([kind]) + data)) <= len(data) + 1
    except BadInput as error:
        assert "TCPCL" in str(error)


async def hand_over(bundle, cut_at=None):
    """What was stored, whether the sender took it as stored, and the bytes of each side."""
    near, far = trio.testing.memory_stream_pair()
    stored, wire, confirmed = [], [], False

    def tap(side, out, into):
        def pump():
            left = None if cut_at is None else cut_at - sum(len(data) for _, data in wire)
            data = bytes(out.send_stream.get_data_nowait())
            wire.append((side, data[:left]))
            into.receive_stream.put_data(data[:left])
            if left is not None and left <= len(data):
                for end in near, far:
                    end.receive_stream.put_eof()
                    end.send_stream.send_all_hook = None

        async def hook():
            pump()

        out.send_stream.send_all_hook = hook

    async def take(data):
        stored.append(data)

    async def run(line):
        try:
            await line.run()
        except* Ended:
            pass

    tap("I", near, far)
    tap("O", far, near)
    sender = Line(near, "dtn://a/", "dtn://b/", take)
    with trio.move_on_after(30) as scope:
        async with trio.open_nursery() as nursery:
            nursery.start_soon(run, sender)
            nursery.start_soon(run, Line(far, "dtn://b/", "dtn://a/", take))
            confirmed = await sender.send(bundle) is None
            scope.cancel()
    return stored, confirmed, wire


async def test_a_contact_cut_at_any_byte_confirms_only_what_is_whole(autojump_clock):
    *whole, wire = await hand_over(SMALL)
    assert whole == [[SMALL], True]
    outcomes = set()
    for cut_at in range(sum(len(data) for _, data in wire)):
        stored, confirmed, _ = await hand_over(SMALL, cut_at)
        outcomes.add((*stored, confirmed))
    assert outcomes == {(False,), (SMALL, False)}


async def test_tshark_dissects_our_session_and_finds_every_crc_good(tool, tmp_path):
    *_, wire = await hand_over(write_bundle(OURS))
    header = tcpcl.contact_header(tls=False)
    with (tmp_path / "dump").open("w") as dump:
        for side, data in [("I", header), ("O", header), *wire]:
            for start in range(0, len(data), 1400):
                print(side, "000000", data[start : start + 1400].hex(" "), file=dump)
    making = [tool("text2pcap"), "-qD", "-T", "40000,4556", tmp_path / "dump", tmp_path / "pcap"]
    await trio.run_process(making, stderr=subprocess.DEVNULL)
    names = "tcpcl.v4.mhdr.type tcpcl.v4.sess_init.nodeid_data"
    names += " bpv7.crc_status bpv7.bundle_age.time _ws.malformed"
    reading = [
        tool("tshark"),
        "-2",
        "-r",
        tmp_path / "pcap",
        "-Tfields",
        *(f"-e{one}" for one in names.split()),
    ]
    printed = await trio.run_process(reading, capture_stdout=True, stderr=subprocess.DEVNULL)
    rows = [line.split("\t") for line in printed.stdout.decode().splitlines()]
    kinds, nodes, crcs, ages, malformed = (
        ",".join(filter(None, one)) for one in zip(*rows, strict=True)
    )
    assert sorted(kinds.split(",")) == ["0x01"] * 2 + ["0x02"] * 2 + ["0x07"] * 2
    assert (sorted(nodes.split(",")), crcs, ages, malformed) == (
        ["dtn://a/", "dtn://b/"],
        "1,1,1,1,1",
        "90000",
        "",
    )


def test_a_parcel_hides_its_names_and_only_its_town_hall_can_give_the_receipt():
    record = Record(household="h", name="山田", id="1", site="x", number=1, kind="in", at=NOW)
    contents = parcel.Contents(records=[record], forms=[("00", NOW + timedelta(seconds=1))])
    sealed = parcel.read_parcel(bytes(parcel.seal(contents, "hall", "x", 1, bytes(16))))
    opened, receipt = parcel.unseal(sealed, bytes(16))
    assert (opened, parcel.lock_of(receipt)) == (contents, sealed.lock)
    assert "山田".encode() not in bytes(sealed) and receipt not in bytes(sealed)
    for forged, key in (sealed, b"k" * 16), (replace(sealed, sender="y"), bytes(16)):
        with pytest.raises(BadInput, match="not sealed with"):
            parcel.unseal(forged, key)
