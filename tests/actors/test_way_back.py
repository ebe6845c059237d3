"""Answer-backs, rosters and the ferry's hold."""

from dataclasses import replace
from datetime import timedelta
from types import SimpleNamespace

import pytest
import trio
from hypothesis import given
from hypothesis import strategies as st

from noroshi.actors.backend import mailbox
from noroshi.actors.dtn import hold
from noroshi.actors.fleet import register, replies
from noroshi.actors.runtime.health import Health
from noroshi.actors.store import roster as stored
from noroshi.actors.store import tables
from noroshi.actors.store.database import set_fact
from noroshi.protocols import BadInput, roster
from noroshi.protocols import answer_back as ab
from noroshi.protocols.dtn import parcel
from noroshi.protocols.dtn.bundle import Bundle
from tests.samples import NOW

KEY = ab.derived(b"master", "home")
FORM = ab.write_form(ab.Form(ab.Kind.ANSWER, 2, 500_000, b"\0\x09\xf2"), KEY)


def test_a_form_is_as_the_profile_says():
    assert FORM[:7].hex() == "4207a1200009f2" and len(FORM) == 12
    assert ab.read_form(FORM, KEY).counter == 500_000


@given(st.integers(0, 11), st.integers(1, 255))
def test_no_byte_of_a_form_can_be_changed(at, change):
    with pytest.raises(BadInput, match="answer-back"):
        ab.read_form(FORM[:at] + bytes([FORM[at] ^ change]) + FORM[at + 1 :], KEY)


def test_a_counter_rises_through_a_lost_store_and_a_wrong_clock():
    first = ab.next_counter(0, NOW)
    assert ab.next_counter(0, NOW + timedelta(minutes=2)) > ab.next_counter(first, NOW) > first
    for year in 1970, 2050:
        assert ab.next_counter(first, NOW.replace(year=year)) == first + 1


def test_a_key_with_a_slip_in_it_is_refused():
    key = ab.ReceiverKey("hall", "home", KEY, bytes(16))
    assert ab.ReceiverKey.read(f" {key.as_text().lower()}\n") == key
    with pytest.raises(BadInput, match="whole line"):
        ab.ReceiverKey.read(key.as_text().replace("home", "hone"))


def test_a_replayed_or_overtaken_status_changes_nothing(db):
    register.put(db, register.read_fleet("受信機,Sigfox ID\nＨｏｍｅ,00ab12".encode("cp932")), NOW)

    def hear(counter, percent, minutes, key=KEY):
        form = ab.write_form(ab.Condition(ab.Trouble(0), 20, percent).as_form(counter), key)
        at = NOW + timedelta(minutes=minutes)
        refused = replies.store(db, [replies.Arrival(None, "AB12", form, at)], b"master")
        row = db.execute(tables.fleet.select()).one()
        return refused, row.percent, (row.seen_at - NOW).seconds // 60

    assert hear(10, 80, 1) == (0, 80, 1)
    assert hear(10, 80, 50) == hear(9, 90, 60) == (0, 80, 1)
    assert hear(11, 5, 70, b"another") == (1, 80, 1)
    assert hear(11, 70, 70) == (0, 70, 70)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("a\na", "line 2: this receiver"),
        ("name,lat\na,34.7", "in Japan"),
        ("name,supporters\na,a@b.jp;to me", "'to' is not a mail address"),
        ("山田,0501", "a site's name"),
    ],
)
def test_a_mistake_in_the_list_of_receivers_is_named(text, cause):
    with pytest.raises(BadInput, match=cause):
        register.read_fleet(text.encode())


def record(number, household, site, kind, minutes, size=2):
    at = NOW + timedelta(minutes=minutes)
    return roster.Record(
        household=household, size=size, id=f"{number:x}", site=site, number=number, kind=kind, at=at
    )


HISTORY = [
    record(1, "moved", "x", "in", 0),
    record(2, "moved", "y", "in", 30, size=3),
    record(3, "moved", "x", "out", 90),  # x notices late
    record(4, "left", "x", "in", 10),
    record(5, "left", "x", "out", -600),  # x's clock has gone back
    record(6, "home again", "x", "in", 0),
    record(7, "home again", "y", "in", 10),  # with no check-out from x
    record(8, "home again", "y", "out", 20),
    record(9, "walking", "gate", "seen", 5),
]


@given(st.permutations(HISTORY * 2))
def test_a_roster_is_the_same_in_any_order(records):
    merged = roster.merge(records)
    assert merged == roster.merge(HISTORY)
    assert {name: one.shelter for name, one in merged.items() if one.shelter} == {"moved": "y"}
    assert merged["moved"].known.size == 3


def test_a_household_that_stays_by_a_detector_makes_one_step():
    way = "gate seen, gate seen, x seen, x seen, x in, x seen, x out, x seen, gate seen"
    trail = [record(at, "home", *one.split(), 15 * at) for at, one in enumerate(way.split(", "))]
    assert [one.number for one in roster.steps(trail)] == [1, 3, 4, 6, 7, 8]


def test_a_households_records_are_erased_together(db):
    stored.add(db, [HISTORY[0], HISTORY[3]], NOW)
    stored.add(db, HISTORY[:2], NOW + timedelta(days=20))
    stored.erase(db, NOW + timedelta(days=1))
    assert sorted(row.number for row in stored.rows(db)) == [1, 2]


def test_a_walk_in_is_known_again_at_another_shelter():
    one = roster.walk_in("山田 太郎", "090-1234", "２", "", "x")
    assert roster.walk_in("山田　太郎", "０９０１２３４", "2", "", "y").household == one.household
    assert roster.walk_in("山田 太郎", "", "2", "", "x") != roster.walk_in(
        "山田 太郎", "", "2", "", "y"
    )


@given(st.integers(0, 80), st.text(max_size=2))
def test_a_misread_code_is_never_another_household(at, slip):
    household = roster.Household(household="home", name="髙橋", size=3, needs="車いす")
    code = roster.write_code(household)
    try:
        assert roster.read_code(code[:at] + slip + code[at + 1 :]) == household
    except BadInput as error:
        assert "misread" in str(error)


def carried(sender, rank, **changes):
    sealed = parcel.seal(parcel.Contents(), "hall", sender, rank, KEY)
    fields = {"created_ms": 0, "sequence": 1, "lifetime_ms": 100_000, "age_ms": 0}
    return replace(
        Bundle(source="dtn://x/", destination="dtn://hall/home", payload=bytes(sealed), **fields),
        **changes,
    )


def test_a_full_hold_keeps_what_matters_most_and_no_sender_fills_it(db):
    room = 4 * len(carried("a", 0).payload)
    for sender in "abcd":
        hold.carry(db, carried(sender, parcel.STATUS), room)
    for sender in "ae":
        with pytest.raises(hold.NoRoom):
            hold.carry(db, carried(sender, parcel.STATUS), room)
    hold.carry(db, urgent := carried("e", parcel.HELP), room)
    assert [hold.identity(urgent.payload), 4] == [hold.listed(db)[0].id, len(hold.listed(db))]


def test_a_parcel_ages_with_no_clock_and_a_receipt_keeps_it_from_coming_back(db):
    old, delivered = carried("a", 1, age_ms=50_000), carried("b", 1)
    for one in old, delivered:
        hold.carry(db, one, 10**6)
    hold.age(db, 30)
    assert hold.fetch(db, hold.identity(old.payload), "ferry").age_ms == 80_000
    hold.clear(db, [(parcel.read_parcel(delivered.payload).lock, 99)])  # all that a carrier knows
    assert len(hold.listed(db)) == 2
    hold.clear(db, [(parcel.unseal(parcel.read_parcel(delivered.payload), KEY)[1], 99)])
    hold.carry(db, delivered, 10**6)
    hold.age(db, 30)
    assert hold.listed(db) == []


async def test_what_a_town_never_collects_is_erased_though_the_backend_is_never_idle(
    db, autojump_clock
):
    async def run(work, *arguments):
        return work(db, *arguments)

    store, clock = SimpleNamespace(run=run), SimpleNamespace(now=lambda: NOW)
    box = mailbox.Mailbox(SimpleNamespace(store=store, clock=clock, health=Health()))
    set_fact(db, "fleet keys", {"hall": "00"})
    async with trio.open_nursery() as nursery:
        nursery.start_soon(box.part.run, lambda: None)
        await box.put("hall", [("old", FORM, NOW - 2 * mailbox.KEPT)])
        for _ in range(7):
            await trio.sleep(600)
            await box.put("hall", [("new", FORM, NOW)])
        nursery.cancel_scope.cancel()
    assert [row.sender for row in db.execute(tables.mailbox.select())] == ["new"] * 7
