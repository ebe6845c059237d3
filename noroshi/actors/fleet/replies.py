"""Stores answer-backs. A form counts only if its counter is above the last of its own kind."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import sqlalchemy as sa

from noroshi.actors.store.database import Db
from noroshi.actors.store.tables import fleet, messages, replies
from noroshi.protocols.answer_back import Condition, Form, Kind, derived, read_form
from noroshi.protocols.errors import BadInput
from noroshi.protocols.trust.identity import TOWN_HALL

_KEPT = ("counter", "seen_at", "status_counter", "trouble", "signal", "percent", "hours")


@dataclass(frozen=True)
class Arrival:
    name: str | None
    sigfox: str | None
    data: bytes
    at: datetime


def store(db: Db, arrivals: Sequence[Arrival], master: bytes) -> int:
    """How many were not from a listed receiver with the right key."""
    who = fleet.c.name.in_({one.name for one in arrivals}) | fleet.c.sigfox.in_(
        {one.sigfox for one in arrivals}
    )
    rows = db.execute(sa.select(fleet.c.name, fleet.c.sigfox, *fleet.c[_KEPT]).where(who)).all()
    by_modem = {row.sigfox: row.name for row in rows if row.sigfox}
    states = {row.name: {name: getattr(row, name) for name in _KEPT} for row in rows}
    refused, about_alerts = 0, []
    for arrival in arrivals:
        name = arrival.name or by_modem.get(arrival.sigfox, "")
        try:
            state, form = states[name], read_form(arrival.data, derived(master, name))
        except (KeyError, BadInput):
            refused += 1
            continue
        _note(state, form, arrival.at)
        if form.kind is not Kind.STATUS:
            about_alerts.append((name, form, arrival.at))
    if states:
        changes = [state | {"which": name} for name, state in states.items()]
        db.execute(fleet.update().where(fleet.c.name == sa.bindparam("which")), changes)
    _store_replies(db, about_alerts)
    return refused


def _note(state: dict[str, Any], form: Form, at: datetime) -> None:
    if form.counter > state["counter"]:
        state.update(counter=form.counter, seen_at=max(at, state["seen_at"] or at))
    if form.kind is Kind.STATUS and form.counter > state["status_counter"]:
        condition = Condition.of(form)
        state.update(vars(condition), trouble=int(condition.trouble), status_counter=form.counter)


def _store_replies(db: Db, forms: list[tuple[str, Form, datetime]]) -> None:
    subjects = {form.subject.hex().upper() for _, form, _ in forms}
    sent = sa.select(messages.c.return_id, messages.c.seq, messages.c.role).where(
        messages.c.return_id.in_(subjects)
    )
    # Return IDs come round again, so the newest alert has it.
    seqs = {
        row.return_id: row.seq
        for row in db.execute(sent.order_by(messages.c.seq))
        if row.role == TOWN_HALL
    }
    these = replies.c.seq.in_(seqs.values()), replies.c.name.in_({name for name, *_ in forms})
    held = {
        (row.seq, row.name, row.kind): row.counter
        for row in db.execute(replies.select().where(*these))
    }
    newest = {}
    for name, form, at in sorted(forms, key=lambda one: one[1].counter):
        key = seqs.get(form.subject.hex().upper()), name, form.kind
        if key[0] and form.counter > held.get(key, -1):
            newest[key] = {
                "seq": key[0],
                "name": name,
                "kind": int(form.kind),
                "value": form.value,
                "counter": form.counter,
                "at": at,
            }
    for seq, name, kind in newest.keys() & held.keys():
        db.execute(
            replies.delete().where(
                replies.c.seq == seq, replies.c.name == name, replies.c.kind == kind
            )
        )
    if newest:
        db.execute(replies.insert(), list(newest.values()))
