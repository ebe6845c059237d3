import csv
import io
from datetime import timedelta

import pytest
import sqlalchemy as sa

from noroshi.actors.store import audit, ledger, retention, tables
from noroshi.protocols import BadInput
from noroshi.protocols.spreadsheet import csv_bytes
from noroshi.protocols.trust.signature import verify
from tests.samples import NOW, Ca, message

DAY = timedelta(days=1)


@pytest.fixture
def db(db):
    for day, town in enumerate("aabab"):
        audit.append(db, NOW + day * DAY, "backend", "accepted", town=town, detail=f"避難 {day}0%")
    return db


def entries(db, **wanted):
    return audit.search(db, audit.Search.of(**wanted), 0, 100)


def verified_through(db):
    return audit.follow_chain(audit.anchor(db), entries(db))[0]


@pytest.mark.parametrize("sql", ["UPDATE audit SET town = 'x'", "DELETE FROM audit WHERE seq = 5"])
def test_the_log_is_append_only(db, sql):
    with pytest.raises(sa.exc.DBAPIError, match="append-only"), db.begin_nested():
        db.execute(sa.text(sql))
    assert verified_through(db) == 5


@pytest.mark.parametrize(
    ("sql", "finding"),
    [
        ("UPDATE audit SET detail = 'x' WHERE seq = 3", "entry 3 has been changed"),
        ("UPDATE audit SET at = at + 1 WHERE seq = 5", "entry 5 has been changed"),
        ("DELETE FROM audit WHERE seq = 1", "entry 1 is missing"),
    ],
)
def test_tampering_past_the_triggers_breaks_the_chain(db, sql, finding):
    triggers = {"sqlite": ["audit_update", "audit_delete"], "postgresql": ["audit_rows ON audit"]}
    for trigger in triggers[db.dialect.name]:
        db.execute(sa.text(f"DROP TRIGGER {trigger}"))
    db.execute(sa.text(sql))
    with pytest.raises(BadInput, match=finding):
        verified_through(db)


def test_search_narrows_and_takes_text_literally(db):
    assert [row.seq for row in entries(db, town="a", since="2026-07-02")] == [2, 4]
    assert [row.seq for row in entries(db, until="２０２６-07-02T12:00:01")] == [1, 2]
    assert [row.seq for row in entries(db, text="避難 30%")] == [4]
    assert entries(db, text="避難 %") == entries(db, town="a' OR '1'='1") == []


def test_any_text_can_be_logged(db):
    audit.append(db, NOW, "backend", "refused", alert="a\0\ud800", detail="x" * 5000)
    assert verified_through(db) == 6


def test_retention_removes_the_oldest_and_the_chain_still_holds(db):
    ca = Ca()
    old, new = (message(sent_at=NOW + day * DAY) for day in (0, 4))
    for one in old, new:
        ledger.admit(db, "backend", verify(ca.signed(one), ca.trust, NOW), NOW, 3, "queued")
    # The clock is years ahead, and still only what is two days older than the newest alert goes.
    retention.prune(db, NOW + 9999 * DAY, 2 * DAY)
    assert [row.seq for row in entries(db)] == [3, 4, 5, 6]
    assert (entries(db)[-1].event, verified_through(db)) == ("log-pruned", 6)
    assert db.scalars(sa.select(tables.messages.c.id)).all() == [new.id]
    assert len(db.execute(tables.originals.select()).all()) == 1


def test_csv_has_a_mark_for_excel_and_no_formula():
    cells = ["=1+1", " @SUM(A1)", "＝cmd", "-2", "\tx", 'a,"b"\n=c', "避難"]
    data = csv_bytes([cells], ["heading"])
    assert data.startswith(b'\xef\xbb\xbf"heading"\r\n')
    read = list(csv.reader(io.StringIO(data.decode("utf-8-sig"), newline="")))[1]
    assert read == ["'" + cell for cell in cells[:5]] + cells[5:]
