import pytest

from noroshi.config.radio import expand_channels
from noroshi.protocols.tuning import Hearing, Sign, Tuner, frequency_of, read_sign
from tests.protocols.test_routing import table
from tests.samples import KAKOGAWA, NOW


def test_centre_frequencies():
    known = {13: 473, 52: 707, "C13": 111, "C21": 159, "C22": 167, "C23": 225, "C63": 465}
    assert {one: frequency_of(one) for one in known} == {
        one: mhz * 10**6 + 142_857 for one, mhz in known.items()
    }
    assert frequency_of("473.143MHz") == 473_143_000


def test_channels_as_people_write_them():
    assert expand_channels([21, "２２～２３", "c13-C14", "473.1 MHz", "21"]) == [
        *(21, 22, 23, "C13", "C14", "473.1MHz")
    ]


@pytest.mark.parametrize("text", ["12", "53", "C64", "30-20", "13-C20", "1MHz", ""])
def test_what_is_no_channel(text):
    with pytest.raises(ValueError, match="is not within"):
        expand_channels([text])


def test_a_sign_is_read_back_and_another_file_is_none():
    assert read_sign(Sign("a.b-1", 5).file_name) == Sign("a.b-1", 5)
    assert read_sign("on-air.xml") is None


def watched(on_air, channels, routes_at, seconds):
    """The channel at each second. One that is not in `on_air` is empty."""
    tuner = Tuner(KAKOGAWA, channels, 3, searches=True)
    channel, heard, history = channels[0], Hearing(0), []
    for now_s in range(1, seconds):
        if channel in on_air:
            heard.data_s = heard.table_s = now_s
            heard.sign = Sign(on_air[channel], 0)
        heard.empty = channel not in on_air
        wanted, _ = tuner.choose(channel, heard, routes_at(now_s), NOW, now_s)
        if wanted != channel:
            channel, heard = wanted, Hearing(now_s)
        history.append(channel)
    return history


@pytest.mark.parametrize(
    ("on_air", "channels"),
    [
        ({"C15": "b", "C40": "a"}, "C13-C63"),  # cable
        ({22: "b", 45: "a"}, "13-52"),  # a relay
        ({21: "b", 22: "a"}, "13-52"),  # a relay that has them the other way round
    ],
)
def test_the_towns_station_is_found_where_the_table_does_not_say(on_air, channels):
    places = {name: channel for channel, name in on_air.items()}
    history = watched(
        on_air, expand_channels(channels), lambda now_s: table("ab" if now_s < 150 else "ba"), 200
    )
    assert set(history[90:148]) == {places["a"]}
    assert set(history[150:]) == {places["b"]}
