"""What a receiver plays, heard through a simulated sound card."""

import base64
import contextlib
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from noroshi.hardware.keypad.simulator import SimulatedKeypad
from noroshi.hardware.power.simulator import SimulatedNut
from noroshi.hardware.relay_board.simulator import SimulatedRelayBoard
from noroshi.hardware.sound_card.simulator import SimulatedSpeaker
from noroshi.protocols.sound import files, pcm, tones
from tests.sounds import heard_by, places, seconds_at, tone, wav
from tests.system.harness import append, draft, edit, eventually, noroshi

TEXTS = {
    "ja": "避難してください。",
    "en": "Please evacuate now.",
    "zh-Hans": "请立即避难。",
    "zh-Hant": "請使用避難服務。",
    "ko": "즉시 피난하세요.",
}
CHIME = tones.preset(tones.CHIME)


class Home:
    def __init__(self, stack):
        self.card = stack.enter_context(contextlib.closing(SimulatedSpeaker(10**7)))
        self.keypad = stack.enter_context(contextlib.closing(SimulatedKeypad()))
        self.board = stack.enter_context(contextlib.closing(SimulatedRelayBoard()))
        self.ups = stack.enter_context(contextlib.closing(SimulatedNut()))

    def seconds(self, hertz):
        return seconds_at(heard_by(self.card), hertz)


@pytest.fixture(scope="module")
def home():
    with contextlib.ExitStack() as stack:
        yield Home(stack)


@pytest.fixture(scope="module")
def whole_town(lasting_town, home):
    town = lasting_town
    town.add("backend", ["backend"])
    town.start("backend")
    town.aerials = [town.free_address("udp") for _ in range(6)]
    town.add("station", ["station"], outputs=town.aerials)
    town.add("hall", ["town-hall"])
    append(
        town.add("home", ["receiver"], inputs=town.aerials[:1]),
        f"""
        [relays.main]
        port = "{home.board.port}"
        [speaker]
        device = "{home.card.port}"
        volume = 40
        [buttons]
        keypad = "{home.keypad.port}"
        inputs.stop = "main:1"
        [power]
        nut = "127.0.0.1:{home.ups.address[1]}"
        on_battery = ["touch", "{town.folder}/saving"]
        """,
    )
    town.start("station", "hall", "home")
    return town


@pytest.fixture
def town(whole_town, home):
    whole_town.reading("home", "speaker", "standby")
    home.card.heard.clear()
    return whole_town


def sound(hertz, seconds=0.5, **more):
    data = base64.b64encode(wav(tone(hertz, seconds))).decode()
    return [{"path": "a.wav", "mime_type": "audio/wav", "data": data, **more}]


def played(town, *text, **fields):
    identifier = town.send(*text, **fields)
    town.logged("home", "played", identifier, "speaker")
    town.reading("home", "speaker", "standby")
    return identifier


def test_five_receivers_speak_five_languages_from_one_message(town):
    with contextlib.ExitStack() as stack:
        cards = {}
        for language, aerial in zip(TEXTS, town.aerials[1:], strict=True):
            card = cards[language] = stack.enter_context(
                contextlib.closing(SimulatedSpeaker(10**7))
            )
            site = town.add(language.lower(), ["receiver"], inputs=[aerial])
            edit(site, "group_ids = []", f'group_ids = ["five"]\nlanguage = "{language}"')
            append(site, f'[speech]\nvoice = false\n[speaker]\ndevice = "{card.port}"')
            stack.callback(site.stop)
        town.start(*(language.lower() for language in TEXTS))
        asked = draft(speech=True, group_ids=["five"], valid_for_s=40) | {"text": TEXTS}
        hall = town.sites["hall"].client
        made = hall.post("/api/v1/previews", asked)["speech"]
        assert made["ja"]["reading"] == "ヒナンシテクダサイ。"
        spoken = {
            language: pcm.trimmed(files.read_sound(base64.b64decode(one["opus"])))
            for language, one in made.items()
        }
        hall.post("/api/v1/alerts", asked)
        for language, card in cards.items():
            eventually(lambda c=card, own=spoken[language]: places(heard_by(c), own))
            assert [one for one in TEXTS if places(heard_by(card), spoken[one])] == [language]
            assert len(places(heard_by(card), CHIME)) == 1
            page = town.page(language.lower())
            assert min(TEXTS, key=lambda one, page=page: page.index(TEXTS[one])) == language

        # A recording in place of the voice, and Japanese for whoever has no language of their own.
        (town.folder / "ja.wav").write_bytes(wav(tone(700, 1, 44_100), 44_100))
        arguments = ["--area", "282103", "--receiver", "ko", "--text", "録音", "--valid-for-s", 30]
        recording = ["--recording", f"ja={town.folder}/ja.wav"]
        assert noroshi("send", town.sites["hall"].config, *arguments, *recording).returncode == 0
        eventually(lambda: seconds_at(heard_by(cards["ko"]), 700) > 0.8)
        assert "録音" not in town.page("en")


def test_text_with_no_audio_is_spoken_by_the_receivers_own_voice(town, home):
    played(town, "給水を始めます。")
    assert len(heard_by(home.card)) / pcm.RATE > pcm.seconds_of(CHIME) + 2


def test_what_cannot_be_spoken_is_sent_all_the_same(town):
    hall = town.sites["hall"].client
    asked = draft(speech=True, group_ids=["nobody"]) | {"text": {"ja": "😀", "vi": "Sơ tán"}}
    receipt = hall.post("/api/v1/alerts", asked)
    assert "vi" in receipt["warnings"][0]
    town.alert("home", receipt["id"])
    assert receipt["id"] in eventually(lambda: town.status("hall")["faults"].get("speech"))


def test_count_speed_and_volume(town, home):
    played(town, attachments=sound(900, 1), playback={"count": 3, "speed": 2, "volume": 50})
    assert home.seconds(900) == pytest.approx(1.5, abs=0.3)
    assert len(places(heard_by(home.card), CHIME)) == 1
    quiet = np.abs(heard_by(home.card)[-pcm.RATE :]).max()
    played(town, attachments=sound(900), urgent=True, playback={"volume": 1}, valid_for_s=20)
    loud = np.abs(heard_by(home.card)[-pcm.RATE :]).max()
    assert quiet / loud == pytest.approx(0.4**2 / 2, rel=0.15)


def test_for_ever_ends_with_its_time_a_cancel_a_forced_stop_or_the_button(town, home):
    hall = town.sites["hall"].client

    def press(_document):
        home.board.inputs_on = {1}

    for stop, more in [
        (lambda _: None, {"time_s": 3}),
        (
            lambda document: hall.post(
                f"/api/v1/documents/{document}/cancel", {"text": {"ja": "誤"}}
            ),
            {},
        ),
        (lambda _: town.send(playback={"media": ["0"]}), {}),
        (press, {}),
    ]:
        home.card.heard.clear()
        document = town.send(attachments=sound(1100, 0.3), playback={"count": 999, **more})
        eventually(lambda: home.seconds(1100) > 0.4)
        stop(document)
        town.reading("home", "speaker", "standby")
    home.board.inputs_on = set()


def test_an_urgent_alert_interrupts_and_the_notice_follows_with_no_second_chime(town, home):
    town.send(attachments=sound(1300), playback={"speed": 0.1})
    eventually(lambda: home.seconds(1300))
    played(town, attachments=sound(1500), urgent=True, valid_for_s=20)
    heard = heard_by(home.card)
    (at,) = places(heard, tones.preset(tones.URGENT_TONE))
    assert seconds_at(heard[: int(at * pcm.RATE)], 1300) < 4
    assert seconds_at(heard[int(at * pcm.RATE) :], 1300) > 4.5
    assert len(places(heard, CHIME)) == 1


def test_a_stored_melody_is_played_at_its_times_across_a_restart(town, home):
    stored = town.send(attachments=sound(1700, media_id="0009F2"), playback={"store": "storeOnly"})
    assert town.alert("home", stored)["outputs"] == {}
    start = datetime.now(UTC) + timedelta(seconds=4)
    times = {"media": ["0009f2"], "at": start.isoformat(), "repeat": "*/3 * * * * *"}
    identifier = town.send(playback=times)
    town.alert("home", identifier, presented=0)
    town.kill("home")
    town.start("home")
    eventually(lambda: home.seconds(1700) > 0.8)
    alert = town.sites["home"].client.alert(identifier)
    assert alert["presented"] >= 2
    assert min(datetime.fromisoformat(step["at"]) for step in alert["trail"]) >= start
    assert not places(heard_by(home.card), CHIME)
    town.send(updates=identifier, group_ids=["nobody"])
    town.alert("home", identifier, ended="updated")


def test_a_restart_in_mid_sentence_finishes_it_and_repeats_nothing_else(town, home):
    town.send(attachments=sound(1900, 2))
    eventually(lambda: home.seconds(1900))
    town.kill("home")
    home.card.heard.clear()
    town.start("home")
    eventually(lambda: home.seconds(1900) > 1.8)
    town.reading("home", "speaker", "standby")
    assert len(heard_by(home.card)) / pcm.RATE < 3.5


def test_the_buttons_replay_and_turn_the_volume(town, home):
    played(town, attachments=sound(2100))
    unheard = town.status("home")["readings"]["unheard"]
    home.keypad.press(28)
    town.reading("home", "unheard", unheard - 1)
    assert home.seconds(2100) == pytest.approx(1, abs=0.25)
    home.keypad.press(115)
    town.reading("home", "volume", 55)
    assert noroshi("device", "press", town.sites["home"].config, "language").returncode == 0
    town.restart("home")
    assert {"volume": 55, "language": "en"}.items() <= town.status("home")["readings"].items()


def test_an_outage_is_shown_and_starts_the_saving(town, home):
    home.ups.values |= {"ups.status": "OB", "battery.charge": "15"}
    town.reading("home", "power", {"mains": False, "percent": 15, "hours": 25, "low": True})
    eventually((town.folder / "saving").exists)
    assert "停電中" in town.page("home")
    home.ups.values = {}
    eventually(lambda: "unknown" in town.status("home")["faults"].get("power", ""))
