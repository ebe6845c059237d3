"""Sound, and the words that are spoken."""

import io
import unicodedata

import numpy as np
import pytest
import soundfile
from hypothesis import given, settings
from hypothesis import strategies as st

from noroshi.protocols import BadInput, Status, update
from noroshi.protocols.languages import matching
from noroshi.protocols.sound import files, pcm, tones
from noroshi.protocols.speech.japanese import spelled_out
from noroshi.protocols.speech.places import Place, read_places
from noroshi.protocols.speech.script import script, sentences
from tests.samples import message
from tests.sounds import decibels, pitch, tone, wav


@pytest.mark.parametrize("rate", [8000, 22_050, 44_100, 48_000])
def test_resampling_keeps_the_pitch_and_adds_nothing(rate):
    made = pcm.resampled(tone(1000, 1, rate), rate)
    assert decibels((made - tone(1000, 1))[200:-200]) < -55
    if rate > 20_000:
        assert decibels(pcm.resampled(tone(9500, 1, rate), rate)[200:-200]) < -55


@pytest.mark.parametrize("speed", [0.1, 0.8, 1.5, 10])
def test_speed_changes_the_length_and_not_the_pitch(speed):
    made = pcm.at_speed(tone(440, 2), speed)
    assert pcm.seconds_of(made) == pytest.approx(2 / speed, abs=0.01)
    assert pitch(made) == pytest.approx(440, abs=6)


@pytest.mark.parametrize("scale", [0.02, 1, 4])
def test_levelling_evens_out_and_neither_clips_nor_clicks(scale):
    sound = scale * tone(300, 2) + 0.01 * scale
    sound[9000:9003] *= 30
    made = pcm.levelled(sound)
    assert decibels(made[12_000:]) == pytest.approx(pcm.LEVEL_DB, abs=1.5)
    assert np.abs(made).max() <= 10 ** (pcm.CEILING_DB / 20) + 1e-4
    assert made[0] == made[-1] == 0


@pytest.mark.parametrize("number", range(1, 13))
def test_each_preset_is_its_own_and_begins_and_ends_at_rest(number):
    sound = tones.preset(number)
    assert sound[0] == sound[-1] == 0
    assert 0.15 < np.abs(sound).max() < 0.7
    assert not np.array_equal(sound, tones.preset(number % 12 + 1))


def test_the_major_tsunami_siren_is_three_seconds_on_and_two_off():
    loud = np.abs(tones.preset(5)).reshape(-1, pcm.RATE).max(axis=1) > 0.05
    assert "".join(".#"[int(one)] for one in loud) == "###..###..###"


@pytest.mark.parametrize("form", ["WAV", "FLAC", "MP3", "OGG"])
def test_a_recording_in_any_common_form_reads_alike(form):
    file = io.BytesIO()
    soundfile.write(file, np.stack([tone(500, 1, 44_100)] * 2, axis=1), 44_100, format=form)
    assert pitch(files.read_sound(file.getvalue())) == pytest.approx(500, abs=3)


def test_a_sound_past_the_limit_is_refused():
    with pytest.raises(BadInput, match="limit of 600 s"):
        files.read_sound(wav(np.zeros(601 * 4000), 4000))


@settings(max_examples=60)
@given(st.integers(0, 300), st.binary(max_size=8))
def test_a_damaged_sound_is_read_or_refused(at, junk):
    good = wav(tone(500, 0.01))
    try:
        assert np.isfinite(pcm.finished(files.read_sound(good[:at] + junk + good[at + 4 :]))).all()
    except BadInput as error:
        assert "the sound" in str(error)


@pytest.mark.parametrize(
    ("written", "spoken"),
    [
        ("１５：３０まで", "15時30分まで"),
        ("9:00～17:00", "9時から17時"),
        ("00:05", "れい時5分"),
        ("10時", "10時"),
        ("2026/07/01(水)", "2026年7月1日水曜日、"),
        ("50mm/h", "1時間に50ミリ"),
        ("M7.3", "マグニチュード7.3"),
        ("FM85.0MHz", "FM85.0メガヘルツ"),
        ("3〜5m", "3から5メートル"),
        ("最低-3℃", "最低マイナス3度"),
        ("震度5-、震度6+", "震度5弱、震度6強"),
        ("079-421-2000", "079-421-2000"),
        ("連絡はbousai@example.jpへ", "連絡はメールアドレスへ"),
    ],
)
def test_times_and_units_are_spelled_out(written, spoken):
    assert spelled_out(unicodedata.normalize("NFKC", written)) == spoken


def test_a_script_names_the_level_and_no_url():
    url = "https://www.example.jp/a?b=1"
    text = {"ja": f"避難してください。{url}へ", "en": f"See {url}."}
    order = message(category="EvacuationOrder", level=4, text=text)
    assert script(order, "ja", {}) == "警戒レベル4、避難指示。避難してください。ホームページへ"
    assert script(order, "en", {}) == "See example.jp."


def test_a_drill_is_spoken_only_where_it_can_say_so():
    drill = message(status=Status.EXERCISE, text={"ja": "避難", "ko": "피난"})
    assert script(drill, "ja", {}).startswith("これは訓練です。")
    assert script(drill, "ko", {}) is None
    assert script(drill, "ko", {"ko": "훈련"}) == "훈련\n피난\n훈련"


@given(st.text(st.sampled_from("あ1:、。 .\n/m~"), max_size=500))
def test_sentences_are_short_and_lose_no_word(text):
    pieces = sentences(spelled_out(text))
    assert all(len(piece) <= 150 for piece in pieces)
    assert "".join(pieces).count("あ") == text.count("あ")


@pytest.mark.parametrize(
    ("wanted", "found"),
    [("en-GB", "en"), ("zh-TW", "zh-Hant"), ("zh", "zh-Hans"), ("ja-JP", "ja"), ("ko", None)],
)
def test_languages_match_across_regions(wanted, found):
    assert matching(wanted, ["ja", "en", "zh-Hans", "zh-Hant"]) == found


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "cp932", "utf-16"])
@pytest.mark.parametrize(
    "text", ["読み,地名,アクセント\r\nべふちょう,別府町,２\r\n,,\r\n", "別府町\tﾍﾞﾌﾁｮｳ \t2"]
)
def test_the_dictionary_reads_as_excel_saves_it(text, encoding):
    assert read_places(text.encode(encoding)) == [Place("別府町", "ベフチョウ", 2)]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("養田,ようた\n別府町,befu", "line 2"),
        ("養田,ようた,9", "accent"),
        ("養田", "reading is empty"),
    ],
)
def test_a_mistake_in_the_dictionary_is_named(text, cause):
    with pytest.raises(BadInput, match=cause):
        read_places(text.encode())


@given(st.text(st.sampled_from('町あア,"\t\n\r1\0'), max_size=30))
def test_any_dictionary_is_read_or_refused(text):
    try:
        assert all(place.mecab_line().count(",") == 14 for place in read_places(text.encode()))
    except BadInput as error:
        assert "\n" not in str(error)


PRIVATE, PUBLIC = update.new_key()
PACKAGE = update.pack(b"new\nsoftware", "software", "VRK10F1", "1.1.1", PRIVATE)


@given(st.integers(0, len(PACKAGE) - 1), st.integers(1, 255))
def test_no_changed_byte_changes_what_an_update_says(at, change):
    key, damaged = update.public_key(PUBLIC), bytearray(PACKAGE)
    damaged[at] ^= change
    try:
        assert update.unpack(bytes(damaged), key) == update.unpack(PACKAGE, key)
    except BadInput as error:
        assert "package" in str(error)


def test_versions_compare_as_numbers():
    assert update.is_newer("1.10", "1.9.9")
    assert not update.is_newer("1.1.0", "1.1")
