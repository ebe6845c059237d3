import itertools
from datetime import timedelta

import pytest
import sqlalchemy as sa
from alembic import command
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from alembic.operations import Operations
from alembic.script import ScriptDirectory

from noroshi.actors.store import cues, database, ledger, listing, tables
from noroshi.actors.store.ledger import Verdict
from noroshi.protocols import BadInput, Kind, Revocation, SpeechFor, Status
from noroshi.protocols.trust.signature import verify
from tests.samples import NOW, Ca, message

CA = Ca()


def verified(signs_as="town-hall", **fields):
    return verify(CA.signed(message(document="d", **fields), signs_as=signs_as), CA.trust, NOW)


REPORT = verified()
UPDATE = verified(kind=Kind.UPDATE, revision=2, valid_until=NOW + timedelta(seconds=1))
CANCEL = verified(kind=Kind.CANCEL, revision=3)
REVOKE = verified("backend", category="DocumentRevocation", revocation=Revocation("d", NOW, "誤り"))


def admit(db, one, priority=2, role="receiver"):
    return ledger.admit(db, role, one, NOW, priority, ledger.State.RECEIVED).verdict


def standing(db):
    return [row.id for row in ledger.of_document(db, "receiver", "d") if not row.ended]


def test_the_migrations_make_exactly_todays_tables(db):
    assert compare_metadata(MigrationContext.configure(db), tables.metadata) == []
    assert ScriptDirectory(database.MIGRATIONS).get_current_head() == database.VERSION


def test_a_migration_that_fails_leaves_nothing_half_done(location, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(Operations, "create_index", lambda *_, **__: 1 / 0)
        with pytest.raises(ZeroDivisionError), database.open_database(location):
            pass
    with database.open_database(location) as db:
        assert database.get_fact(db, "store_id")


def test_a_store_from_a_newer_release_is_left_alone(location):
    with database.open_database(location) as db, db.begin():
        db.execute(sa.text("UPDATE alembic_version SET version_num = '99'"))
    with pytest.raises(BadInput, match="newer Noroshi"), database.open_database(location):
        pass


def test_a_commit_reaches_the_disk(db):
    asked = {"sqlite": "PRAGMA synchronous", "postgresql": "SHOW synchronous_commit"}
    assert db.scalar(sa.text(asked[db.dialect.name])) in (2, "on")


def test_a_message_is_new_once_for_each_role(db):
    assert [admit(db, REPORT), admit(db, REPORT)] == [Verdict.NEW, Verdict.REPEAT]
    assert admit(db, REPORT, role="station") == Verdict.NEW
    assert admit(db, verified(id=REPORT.message.id, title="別")) == Verdict.ID_REUSED


@pytest.mark.parametrize(
    "chain", [(REPORT, UPDATE), (REPORT, UPDATE, CANCEL), (REPORT, CANCEL, REVOKE)]
)
def test_in_any_order_only_the_last_word_stands(db, chain):
    for order in itertools.permutations(chain):
        db.execute(tables.messages.delete())
        for one in order * 2:
            admit(db, one)
        assert standing(db) == [chain[-1].message.id]


def test_nothing_revives_a_cancelled_document(db):
    admit(db, CANCEL)
    assert admit(db, verified(kind=Kind.UPDATE, revision=9)) == Verdict.CANCELLED


def test_a_drill_cannot_end_a_real_alert(db):
    admit(db, REPORT)
    admit(db, verified(kind=Kind.CANCEL, revision=2, status=Status.EXERCISE))
    assert REPORT.message.id in standing(db)


def test_an_update_lifts_its_predecessor_and_travels_as_long(db):
    admit(db, REPORT, priority=3)
    admit(db, UPDATE, priority=0)
    report, update = ledger.of_document(db, "receiver", "d")
    assert report.priority == 0
    assert update.expires_at < update.needed_until == report.expires_at


def speech_for(text, revision):
    fields = {"speech_for": SpeechFor("d", revision, text.message.words)}
    return verify(CA.signed(message(**fields)), CA.trust, NOW)


@pytest.mark.parametrize("last", [UPDATE, CANCEL])
def test_in_any_order_speech_ends_nothing_and_ends_with_its_revision(db, last):
    old, new = speech_for(REPORT, 1), speech_for(last, last.message.revision)
    for order in itertools.permutations([REPORT, old, last, new]):
        db.execute(tables.messages.delete())
        for one in order:
            admit(db, one)
        live = db.scalars(sa.select(tables.messages.c.id).where(tables.messages.c.ended.is_(None)))
        assert set(live) == {last.message.id, new.message.id}


def test_a_store_of_version_1_opens_whole(location, monkeypatch):
    upgrade = command.upgrade
    with monkeypatch.context() as patch:
        patch.setattr(command, "upgrade", lambda config, _: upgrade(config, "1"))
        with database.open_database(location) as db, db.begin():
            old = sa.MetaData()
            old.reflect(db)
            required = (one for one in old.tables["messages"].c if not one.nullable)
            row = {one.name: 1 if one.type.python_type is int else "x" for one in required}
            db.execute(old.tables["messages"].insert(), row | {"role": "receiver"})
            cue = {"starts_at": 1, "ends_at": 2, "detail": [], "started_at": 1}
            db.execute(old.tables["cues"].insert(), {"seq": 1, "output": "screen", **cue})
    with database.open_database(location) as db:
        (alert,) = listing.latest(db, 10)
        assert (alert["id"], alert["presented"], alert["lifted"]) == ("x", 1, False)
        assert cues.in_force(db, "screen", NOW.replace(1970, 1, 1, 0))[0].memo == {}
