"""The real engines."""

import numpy as np
import pytest
import trio

from noroshi.actors.runtime.health import Health
from noroshi.actors.runtime.supervisor import supervise
from noroshi.actors.speech.voice import Voice
from noroshi.config.speech import Speech
from noroshi.protocols import BadInput
from noroshi.protocols.sound import files, pcm
from tests.sounds import decibels


@pytest.fixture
async def voice(nursery, tmp_path):
    (tmp_path / "places.csv").write_text("別府町,べふちょう\r\n", "cp932")
    voice, started = Voice(Speech(places=tmp_path / "places.csv")), trio.Event()
    nursery.start_soon(supervise, voice.parts, Health(), started.set)
    await started.wait()
    return voice


async def test_places_and_people_are_read_as_the_town_reads_them(voice):
    for text, reading in {
        "加古川市別府町の方は": "カコガワシベフチョーノカタワ",
        "避難できない方は": "ヒナンデキナイカタワ",
        "高齢者の方へ": "コーレーシャノカタエ",
        "川の方へ行かず": "カワノホーエイカズ",
        "逃げた方が安全": "ニゲタホーガアンゼン",
    }.items():
        assert await voice.reading(text) == reading


async def test_every_language_is_as_loud_and_has_silence_at_both_ends(voice):
    texts = {
        "ja": "すぐに、安全な場所へ避難してください。",
        "en": "All people should evacuate from dangerous areas.",
        "zh-Hans": "请全体人员立即从危险场所避难。",
        "zh-Hant": "請所有人使用避難服務",
        "ko": "위험한 장소에서 전원 피난",
    }
    levels = []
    for language, text in texts.items():
        prepared = await voice.prepare(f"{text}\n" * 3, language)
        sound = files.read_sound(prepared.opus)
        assert b"OpusHead" in prepared.opus[:60]
        assert 9000 < 8 * len(prepared.opus) / prepared.seconds < 13_000
        assert np.abs(sound).max() < 0.9
        assert max(decibels(sound[:3200]), decibels(sound[-4800:])) < -70
        blocks = sound[: len(sound) // 160 * 160].reshape(-1, 160)
        levels.append(decibels(blocks[blocks.std(axis=1) > 0.02]))
    assert max(levels) - min(levels) < 2


async def test_trimming_keeps_the_first_and_last_syllable(voice):
    from noroshi.actors.speech import espeak

    for whole in voice._japanese.say("避難します", 1), espeak.say("服務", "cmn", 1):
        kept = np.sum(np.square(pcm.trimmed(whole), dtype=float))
        assert kept > 0.9999 * np.sum(np.square(whole, dtype=float))
        assert decibels(whole[-800:]) < -50  # and the engine had finished


async def test_a_text_with_no_words_is_refused(voice):
    with pytest.raises(BadInput, match="nothing that can be spoken"):
        await voice.say("😀!!", "ja")
