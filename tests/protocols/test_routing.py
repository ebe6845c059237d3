from datetime import timedelta

import pytest
from hypothesis import given
from hypothesis import strategies as st

from noroshi.protocols.flute.sender import Coding
from noroshi.protocols.ipdc import planning
from noroshi.protocols.ipdc.profile import Profile
from noroshi.protocols.routing import Route, RoutingTable, Transmitter
from noroshi.protocols.trust.chain import Untrusted
from noroshi.protocols.trust.notices import Body, is_notice, sign_notice, verify_notice
from noroshi.protocols.tuning import Hearing, Tuner
from tests.samples import HIMEJI, HYOGO, KAKOGAWA, NOW, Ca


def table(order="ab", off_air=()):
    stations = {
        "a": Transmitter(channel=21, municipalities=(HYOGO,), off_air=off_air),
        "b": Transmitter(channel=22, municipalities=(HYOGO,)),
    }
    routes = (Route(municipalities=(KAKOGAWA,), stations=tuple(order)),) if order else ()
    return RoutingTable(stations=stations, routes=routes)


def test_a_prefectures_alert_is_carried_by_each_of_its_routes():
    routes = (
        Route(municipalities=(HIMEJI,), stations=("b",)),
        Route(municipalities=(HYOGO,), stations=("a", "c")),
    )
    both = RoutingTable(routes=routes)
    carriers = {
        area: "".join(name for name in "abc" if both.carries(name, [area], NOW))
        for area in (HIMEJI, KAKOGAWA, HYOGO, "271004")
    }
    assert carriers == {HIMEJI: "b", KAKOGAWA: "a", HYOGO: "ab", "271004": "abc"}


CA = Ca()
NOTICE = sign_notice(Body(serial=7, routes=table()), CA.credential(signs_as="backend"), NOW)


def test_only_the_backend_signs_a_notice():
    assert is_notice(NOTICE.signed) and verify_notice(NOTICE.signed, CA.trust, NOW) == NOTICE
    with pytest.raises(Untrusted, match="wrong-role"):
        verify_notice(sign_notice(NOTICE.body, CA.credential(), NOW).signed, CA.trust, NOW)


@given(st.integers(0, len(NOTICE.signed) - 1), st.integers(0, 255))
def test_no_changed_byte_changes_a_notice(at, byte):
    changed = NOTICE.signed[:at] + bytes([byte]) + NOTICE.signed[at + 1 :]
    try:
        assert verify_notice(changed, CA.trust, NOW).body == NOTICE.body
    except Untrusted as refusal:
        assert "\n" not in str(refusal)


def listen(seconds, air, start=21, known=None):
    """Each change of channel with its time. `air(channel, s)` is a table, "data" or None."""
    tuner, known = Tuner(KAKOGAWA, [20, 21, 22], 1.2), known or RoutingTable()
    channel, heard, changes = start, Hearing(0), []
    for tick in range(seconds * 4):
        now_s = tick / 4
        there = air(channel, now_s)
        if there:
            heard.data_s = now_s
        if isinstance(there, tuple):
            there, heard.cut_off_s = there[0], now_s
        if isinstance(there, RoutingTable):
            known, heard.table_s = there, now_s
        wanted, _ = tuner.choose(channel, heard, known, NOW + timedelta(seconds=now_s), now_s)
        if wanted != channel:
            channel, heard = wanted, Hearing(now_s)
            changes.append((now_s, channel))
    return changes


class TestTuner:
    def test_it_stays_while_all_is_well(self):
        assert listen(99, lambda *_: table()) == []
        assert listen(99, lambda *_: table(order=""), start=22) == []

    def test_it_follows_a_planned_window_there_and_back(self):
        planned = table(off_air=((NOW + timedelta(seconds=10), NOW + timedelta(seconds=20)),))
        assert listen(30, lambda *_: planned) == [(10, 22), (20, 21)]

    def test_on_silence_it_is_at_the_fallback_before_the_new_table_is(self):
        def air(channel, now_s):
            return None if channel == 21 and now_s > 10 else table("ba" if now_s > 12.5 else "ab")

        assert listen(99, air) == [(11.25, 22)]

    def test_it_soon_goes_back_to_a_station_that_only_restarted(self):
        changes = listen(
            99, lambda channel, now_s: None if channel == 21 and 10 < now_s < 12 else table()
        )
        assert changes == [(11.25, 22), (14.25, 21)]

    def test_with_no_table_it_searches_past_silence_and_other_operators(self):
        changes = listen(99, lambda channel, _: {20: "data", 22: table("ba")}.get(channel))
        assert [channel for _, channel in changes] == [20, 22]

    def test_it_leaves_a_station_that_is_cut_off_and_cannot_tell_it_to(self):
        def air(channel, now_s):
            return table("ba") if channel == 22 else (table(),) if now_s >= 10 else table()

        assert listen(99, air) == [(10, 22)]

    def test_with_every_station_cut_off_it_keeps_to_its_routes_channels(self):
        changes = listen(99, lambda *_: (table(),))
        assert {channel for _, channel in changes} == {21, 22} and len(changes) <= 10


@pytest.mark.parametrize(
    ("profile", "speech_s", "towns", "repeat_s"),
    [
        (Profile(), 30, 12, 20),
        (Profile(), 0, 40, 5),
        (Profile(), 10, 2, 60),
        (Profile(bit_rate=2_000_000, coding=Coding(fec="none")), 60, 30, 20),
        (Profile(bit_rate=50_000, encapsulation="mpe"), 5, 3, 10),
    ],
)
def test_the_plan_agrees_with_the_real_scheduler(profile, speech_s, towns, repeat_s):
    message = planning.sample(profile, speech_s)
    estimated = planning.estimate(profile, message, towns, repeat_s)
    simulated = planning.simulate(profile, message, towns, repeat_s)
    assert vars(estimated) == pytest.approx(vars(simulated), rel=0.02, abs=0.1)


def test_the_most_towns_fit_and_one_more_does_not():
    message = planning.sample(Profile(), 30)
    most, _ = planning.most_towns(Profile(), message, 60, 20)
    fitting, over = (planning.simulate(Profile(), message, towns, 2) for towns in (most, most + 1))
    assert fitting.repaired_s <= 60 < over.repaired_s
