import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from noroshi.protocols.fm import AUDIO_RATE, FmDemodulator
from noroshi.protocols.isdbt import outer_code
from noroshi.protocols.isdbt.carriers import carriers_of
from noroshi.protocols.isdbt.demodulator import Demodulator
from noroshi.protocols.isdbt.impairments import Air, Impairments
from noroshi.protocols.isdbt.modulator import Modulator
from noroshi.protocols.isdbt.parameters import DONGLE_RATE, GUARDS, PUNCTURING, Layer, Layout
from noroshi.protocols.isdbt.samples import FORMATS, SampleReader, write_samples
from noroshi.protocols.isdbt.tmcc import read_tmcc, write_tmcc
from tests.signals import capture, fm_tone, numbered, numbers_in, scorer, transmitted, with_noise


def receive(samples, rate=DONGLE_RATE):
    demodulator = Demodulator(rate)
    packets, signal = demodulator.feed(samples), demodulator.signal
    return packets + demodulator.finish(), signal


@pytest.mark.parametrize(
    ("name", "most", "layout", "layer"),
    [
        ("a_clean", 1151, Layout(3, 8), Layer("QPSK", "2/3", 3)),
        ("b_impaired", 1287, Layout(3, 8), Layer("QPSK", "2/3", 3)),
        ("c_16qam", 1603, Layout(3, 4), Layer("16QAM", "1/2", 2)),
        ("d_mode2", 433, Layout(2, 4), Layer("QPSK", "1/2", 2)),
    ],
)
def test_another_transmitters_captures(shared, name, most, layout, layer):
    packets, signal = receive(capture(shared, name))
    score = scorer(shared)(packets)
    assert score["good"] == len(packets) // 188 >= most
    assert score["missing"] == score["out_of_order"] == 0
    assert (signal.layout, signal.tmcc.layer, signal.tmcc.emergency) == (layout, layer, False)


@pytest.mark.parametrize("name", ["b_impaired", "c_16qam"])
def test_a_recording_that_is_cut_anywhere_has_no_holes(shared, name):
    samples = capture(shared, name)
    for cut in range(0, 240_000, 20_011):
        numbers = numbers_in(receive(samples[cut : 1_000_000 + 2 * cut])[0])
        assert numbers == list(range(numbers[0], numbers[-1] + 1))


def test_the_readings_are_those_that_the_capture_was_made_with(shared):
    signal = receive(capture(shared, "b_impaired"))[1]
    assert signal.offset_hz == pytest.approx(14_000, abs=5)
    assert signal.clock_ppm == pytest.approx(-30, abs=2)
    assert signal.cn_db == pytest.approx(12, abs=0.6)
    assert signal.level_dbfs == pytest.approx(20 * np.log10(22 * 2**0.5 / 127.5), abs=1)
    assert (signal.clipping, signal.ber < 1e-4) == (0, True)


def test_nothing_is_lost_at_5_5_db_and_nothing_damaged_passes_far_below(shared):
    clean = capture(shared, "a_clean")
    assert set(range(267, 1330)) <= set(numbers_in(receive(with_noise(clean, 5.5, 1))[0]))
    assert 0 < len(numbers_in(receive(with_noise(clean, 3.5, 1))[0])) < 800


def test_the_standards_check_values():
    word = outer_code.with_parity(np.frombuffer(numbered(0), np.uint8)[None])
    assert word[0, 188:].tobytes().hex() == "258a998cc6c2e9cc3db722764892d280"
    assert outer_code.dispersal(12)[0, :8].tobytes().hex() == "03f6083430b8a393"
    assert (
        f"{int(write_tmcc(Layer(), 0), 2):x}"
        == "1af703d258b4b3fff258b4b3ffffffcafa0673eb9cb6ea3e296"
    )
    starts = {1: "010000100110100101111001", 3: "110100001001001001011011"}
    for mode, start in starts.items():
        assert (
            "".join("01"[int(one < 0)] for one in carriers_of(Layout(mode)).reference[:24]) == start
        )


@given(st.dictionaries(st.integers(0, 203), st.integers(1, 255), max_size=12))
def test_a_word_is_mended_or_refused(errors):
    sent = outer_code.with_parity(np.frombuffer(numbered(7), np.uint8)[None])
    heard = sent.copy()
    for place, error in errors.items():
        heard[0, place] ^= error
    (wrong,) = outer_code.mend(heard)
    if len(errors) > outer_code.MAX_ERRORS:
        assert wrong == -1
    else:
        assert (wrong, heard.tolist()) == (sum(map(int.bit_count, errors.values())), sent.tolist())


@given(st.sets(st.integers(20, 203), min_size=1, max_size=17))
def test_tmcc_with_wrong_bits_is_refused(places):
    bits = write_tmcc(Layer(), 1)
    assert read_tmcc("".join(str(int(one) ^ (at in places)) for at, one in enumerate(bits))) is None


@pytest.mark.parametrize("mode", [1, 2, 3])
@pytest.mark.parametrize("guard", GUARDS)
def test_every_layout_with_the_worst_crystal(mode, guard):
    turn, sign = 4 * mode + GUARDS.index(guard), (-1) ** mode
    layer = Layer(("QPSK", "16QAM")[turn % 2], list(PUNCTURING)[turn % 5], (turn + mode) % 4)
    impairments = Impairments(20, 71_000 * sign, -100 * sign, dc=0.05)
    samples, sent = transmitted(impairments, Layout(mode, guard), layer, frames=6)
    assert numbers_in(receive(samples)[0]) == sent


@pytest.mark.parametrize(
    ("guard", "impairments"),
    [
        (8, Impairments(14, echo_us=100, echo_db=0)),
        (8, Impairments(12, echo_us=110, echo_db=6)),
        (4, Impairments(14, echo_us=230, echo_db=-3)),
        (8, Impairments(14, echo_us=20, echo_db=-3, doppler_hz=50)),
        (8, Impairments(15, echo_db=-1, doppler_hz=3)),
    ],
    ids=["equal echo", "early echo", "long echo", "doppler", "flat fading"],
)
def test_hard_channels(guard, impairments):
    samples, sent = transmitted(impairments, Layout(3, guard), frames=8)
    assert numbers_in(receive(samples)[0]) == sent


@pytest.fixture(scope="module")
def usual():
    return transmitted(Impairments(12, offset_hz=9000), frames=14)


def test_a_spur_a_short_fade_and_clipping_cost_nothing(usual):
    samples, sent = usual
    spur = 0.1 * np.exp(2j * np.pi * 0.0517 * np.arange(len(samples))).astype(np.complex64)
    assert numbers_in(receive(samples + spur)[0]) == sent
    faded = samples.copy()
    faded[2_000_000:2_060_000] = 0
    assert numbers_in(receive(faded)[0]) == sent
    packets, signal = receive(SampleReader().feed(write_samples(5 * samples)))
    assert (numbers_in(packets), signal.clipping > 0.2) == (sent, True)


# A symbol is 1161.2 samples: the last two leave the pilots in step and the frame out of it.
@pytest.mark.parametrize("lost", [1, 40, 340, 600, 100_000, 4645, 4645 * 51])
def test_it_locks_again_after_lost_samples(usual, lost):
    samples, sent = usual
    heard = numbers_in(receive(np.delete(samples, slice(1_500_000, 1_500_000 + lost)))[0])
    assert heard == sorted(set(heard))
    assert (heard[0], heard[-200:]) == (0, sent[-200:])
    assert len(sent) - len(heard) < 1.5 * 277


def test_a_change_of_station_and_the_emergency_flag(usual):
    modulator, air = Modulator(Layout(2, 16), Layer("16QAM"), emergency=True), Air(Impairments(20))
    other = [air.feed(modulator.frame(numbered(10_000 + frame))) for frame in range(12)]
    packets, signal = receive(np.concatenate([usual[0], np.zeros(600_000, np.complex64), *other]))
    assert numbers_in(packets)[: len(usual[1]) + 3] == [*usual[1], 10_000, 10_001, 10_002]
    assert signal.tmcc.emergency


@pytest.mark.parametrize(
    ("rate", "form"), list(zip((960_000, 2_048_000, 2_400_000, 3_200_000), FORMATS, strict=True))
)
def test_sample_rates_and_formats_in_odd_pieces(rate, form):
    samples, sent = transmitted(Impairments(10), frames=2, rate=rate)
    data, reader, demodulator = write_samples(samples, form), SampleReader(form), Demodulator(rate)
    pieces = (reader.feed(data[at : at + 10_007]) for at in range(0, len(data), 10_007))
    assert numbers_in(b"".join(map(demodulator.feed, pieces)) + demodulator.finish()) == sent


@settings(max_examples=25)
@given(st.binary(min_size=1, max_size=2400), st.sampled_from(list(FORMATS)))
def test_any_bytes_give_no_packet_and_leave_it_working(usual, junk, form):
    demodulator = Demodulator()
    assert not demodulator.feed(SampleReader(form).feed(junk * (900_000 // len(junk))) / 1e6)
    assert not demodulator.feed(SampleReader().feed(junk * (300_000 // len(junk))))
    assert numbers_in(demodulator.feed(usual[0][:1_200_000]))[:1] == [0]


@pytest.mark.parametrize("hz", [400, 3183, 10_000])
def test_fm_follows_the_50_microsecond_curve(hz):
    demodulator = FmDemodulator()
    pieces = np.array_split(fm_tone(hz, 1, mistuned_hz=8000), 37)
    sound = (
        np.frombuffer(b"".join(map(demodulator.feed, pieces)), "<i2")[-AUDIO_RATE // 2 :] / 32767
    )
    spectrum = np.abs(np.fft.rfft(sound * np.hanning(len(sound))))
    assert abs(2 * spectrum.argmax() - hz) <= 1
    expected = 0.8 * 0.5 / np.hypot(1, 2 * np.pi * hz * 50e-6)
    assert sound.std() * 2**0.5 == pytest.approx(expected, rel=0.03)
    spectrum[hz // 2 - 20 : hz // 2 + 20] = 0
    assert spectrum.max() < expected * len(sound) / 4 / 100
