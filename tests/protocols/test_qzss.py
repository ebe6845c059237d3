import contextlib
from datetime import UTC, datetime

import azarashi
import pytest
from hypothesis import given
from hypothesis import strategies as st

from noroshi.appliance.town import wait_for
from noroshi.hardware.gnss.driver import GnssReceiver
from noroshi.hardware.gnss.simulator import SimulatedGnssReceiver
from noroshi.protocols.edxl.message import Point
from noroshi.protocols.errors import BadInput
from noroshi.protocols.inputs.bulletin import Place
from noroshi.protocols.inputs.qzss import dcx
from noroshi.protocols.inputs.qzss.frames import Deframer
from noroshi.protocols.inputs.qzss.read import decode, frames_in, read_frame
from noroshi.protocols.municipality import municipality_code
from tests.recordings import NOW, RESAVED, alert, bits_of, read, rows, sentences, with_fields


@pytest.fixture
def selected(shared):
    return sentences(shared / "qzss/selected-2026.nmea")


def over_a_pty(play, things):
    """The frames that the driver gives when each thing is played into its port."""
    heard = []
    with (
        contextlib.closing(SimulatedGnssReceiver()) as device,
        contextlib.closing(GnssReceiver(device.port)) as receiver,
    ):
        for thing in things:
            play(device, thing)
            heard += receiver.frames()
        while more := receiver.frames():
            heard += more
    return heard


@pytest.mark.parametrize("as_ubx", [False, True])
def test_every_row_of_the_test_broadcast(shared, as_ubx):
    def play(device, row):
        device.send(b"$GPGGA,1*00\r\n\xb5\x62\x02\x13$QZQSM,57,53B0")
        if as_ubx:
            device.hear(bits_of(row["sentence"].encode()), as_ubx=True)
        else:
            device.send(row["sentence"].encode() + b"\r\n")

    expected = rows(shared / "qzss/test-broadcast.csv")
    for row, frame in zip(expected, over_a_pty(play, expected), strict=True):
        now = datetime.fromisoformat(row["sent_utc"])
        prefectures = [f"{int(one):02}000" for one in row["prefectures"].split()]
        codes = [*row["ex1"].split(), *prefectures, *row["municipalities"].split()]
        report = decode(frame, now)
        assert sorted(dcx.areas_of(report.camf)) == sorted(codes)
        for code in codes:
            (found,) = read_frame(frame, Place(municipality_code(code)), now).alerts
            assert (found.status, found.level) == ("Test", None)
            assert found.issued_at == datetime.fromisoformat(row["onset_utc"])
            assert (found.category == "CivilProtection") == (row["kind"] == "J-Alert")
        if row["lat"]:
            centre, *sizes = dcx.ellipse_of(report)
            names = ("lat", "lon", "semi_major_km", "semi_minor_km", "azimuth_deg")
            assert [centre.latitude, centre.longitude, *sizes] == pytest.approx(
                [float(row[name]) for name in names], abs=0.01
            )
        outside = not any(code.startswith("28") for code in codes)
        assert not outside or not read_frame(frame, Place("282103"), now).alerts
    assert len(expected) == 161


@pytest.mark.parametrize(
    ("name", "count"),
    [
        ("dcx-2024-06-04.nmea", 259),
        ("dcr-2022-03-07.nmea", 98),
        ("selected-2026.nmea", 16),
        ("f9p-2023-09-19.ubx", 36),
    ],
)
def test_real_recordings(shared, name, count):
    data = (shared / "qzss" / name).read_bytes()
    pieces = [data[at : at + 1000] for at in range(0, len(data), 1000)]
    frames = over_a_pty(SimulatedGnssReceiver.send, pieces)
    assert len(frames) == count
    for code in ("011011", "131016", "271004", "390003", "460001"):
        where = Place(code, tsunami_regions=("610",), nankai_trough=True)
        for reading in (read_frame(frame, where, NOW) for frame in frames):
            assert reading.alerts or reading.reason
            if name.startswith("dc"):
                assert "Actual" not in {one.status for one in reading.alerts}


def test_bare_words_and_resaved_logs(shared, selected):
    assert len(frames_in((shared / "qzss/dcx-2024-words.hex").read_bytes())) > 20
    for save in RESAVED.values():
        assert alert(save(selected[0].decode()), Place("121002")) == alert(
            selected[0], Place("121002")
        )


def test_the_simulators_ubx_is_what_azarashi_reads(selected):
    sent = []
    with contextlib.closing(SimulatedGnssReceiver()) as device:
        device.send = sent.append
        device.hear(bits_of(selected[0]), as_ubx=True)
    assert azarashi.decode(sent[0], "ublox").raw == azarashi.decode(selected[0].decode()).raw


def test_a_ublox_is_sent_its_settings():
    m8 = bytes.fromhex("B5 62 06 01 03 00 02 13 01 20 6C")
    with (
        contextlib.closing(SimulatedGnssReceiver()) as device,
        contextlib.closing(GnssReceiver(device.port, ublox=True)),
    ):
        wait_for(lambda: device.commands.endswith(m8), "the settings")
    assert device.commands.startswith(bytes.fromhex("B5 62 06 8A 1D 00 00 01 00 00 24 00 31 10 01"))


@pytest.mark.parametrize(
    ("named", "site", "ours"),
    [
        (12100, "121011", True),
        (12101, "121002", True),
        (12000, "122033", True),
        (12101, "121029", False),
        (12100, "122033", False),
    ],
)
def test_a_ward_its_city_and_its_prefecture(selected, named, site, ours):
    frame = with_fields(bits_of(selected[0]), (146, 16, named))
    assert bool(read_frame(frame, Place(site), NOW).alerts) == ours


def test_one_prefectures_bit_is_that_prefecture(selected):
    frame = with_fields(bits_of(selected[5]), (147, 64, 0x20000))
    assert read_frame(frame, Place("012025"), NOW).alerts
    assert not read_frame(frame, Place("182010"), NOW).alerts


def test_an_ellipse_takes_in_a_site_of_another_town(selected):
    frame = bits_of(selected[4])
    centre, major, *_ = dcx.ellipse_of(decode(frame, NOW))
    far = Point(centre.latitude + 1.1 * major / 111, centre.longitude)
    assert read_frame(frame, Place("282103", position=centre), NOW).alerts
    assert not read_frame(frame, Place("282103", position=far), NOW).alerts


def test_null_and_foreign_messages(selected):
    assert read(selected[9]).reason == "it is a null message"
    assert read(selected[15]).reason == "it is for another country"


@pytest.mark.parametrize(
    ("guidance", "action"), [(128, "issue"), (133, "issue"), (129, "lift"), (135, "lift")]
)
def test_a_j_alert_is_lifted_by_its_guidance_too(selected, guidance, action):
    frame = with_fields(bits_of(selected[5]), (24, 2, 1), (70, 10, guidance))
    (found,) = read_frame(frame, Place("282103"), NOW).alerts
    assert (found.status, found.action) == ("Actual", action)


def test_an_onset_just_before_the_weeks_end_is_not_a_week_ahead(selected):
    frame = with_fields(bits_of(selected[0]), (50, 14, 10_080))
    (found,) = read_frame(frame, Place("121002"), datetime(2026, 9, 21, 0, 1, tzinfo=UTC)).alerts
    assert found.issued_at == datetime(2026, 9, 20, 23, 59, tzinfo=UTC)


def test_no_frame_with_a_wrong_bit_is_passed_on(selected):
    damaged = [bits_of(selected[0]) ^ 1 << bit for bit in range(250)]
    assert over_a_pty(SimulatedGnssReceiver.hear, damaged) == []


@given(noise=st.lists(st.binary(max_size=90), min_size=3, max_size=3), size=st.integers(1, 200))
def test_noise_between_sentences_costs_none(shared, noise, size):
    wanted = sentences(shared / "qzss/selected-2026.nmea")[:3]
    stream = b"".join(a + b for a, b in zip(noise, wanted, strict=True)) + bytes(100)
    deframer = Deframer()
    got = [
        one for at in range(0, len(stream), size) for one in deframer.feed(stream[at : at + size])
    ]
    assert got == list(map(bits_of, wanted))


@given(st.data())
def test_any_frame_is_read_or_refused(shared, data):
    real = sentences(shared / "qzss/dcr-2022-03-07.nmea")
    real += sentences(shared / "qzss/selected-2026.nmea") * 3
    changes = st.lists(st.tuples(st.integers(14, 206), st.just(8), st.integers(0, 255)), max_size=4)
    frame = with_fields(bits_of(data.draw(st.sampled_from(real))), *data.draw(changes))
    where = Place("390003", tsunami_regions=("610",), nankai_trough=True, position=Point(33, 133))
    with contextlib.suppress(BadInput):
        reading = read_frame(frame, where, NOW)
        assert reading.alerts or reading.reason
