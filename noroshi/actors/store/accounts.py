"""People, and their passes: sessions, API tokens and one-time links. No secret is stored."""

import hashlib
import re
import secrets
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta

from noroshi.actors.store import audit
from noroshi.actors.store.database import Db, Row
from noroshi.actors.store.tables import passes, users
from noroshi.protocols.errors import BadInput, quoted
from noroshi.protocols.text import narrow

ROLES = VIEWER, OPERATOR, APPROVER, ADMINISTRATOR = (
    "viewer",
    "operator",
    "approver",
    "administrator",
)
SESSION, TOKEN, LINK = "session", "token", "link"
LINK_LIFE = timedelta(days=1)
SITE_TOKEN = "token:site"
AUDIT_ROLE = "site"


@dataclass(frozen=True)
class Caller:
    name: str
    role: str
    is_person: bool = True

    def may(self, role: str) -> bool:
        return ROLES.index(self.role) >= ROLES.index(role)


def checked_name(text: str) -> str:
    name = " ".join(narrow(text).lower().split())
    if not re.fullmatch(r"\w[\w .@-]{0,39}", name):
        raise BadInput(f"{quoted(text)} is not a name of up to 40 letters and digits")
    return name


def _checked_role(role: str) -> str:
    if role not in ROLES:
        raise BadInput(f"{quoted(role)} is not one of {', '.join(ROLES)}")
    return role


def _digest(secret: str) -> str:
    return hashlib.sha256(secret.encode(errors="replace")).hexdigest()


def note(db: Db, now: datetime, who: str, event: str, detail: str = "") -> None:
    audit.append(db, now, AUDIT_ROLE, event, site=who, detail=detail)


def everyone(db: Db) -> Sequence[Row]:
    return db.execute(users.select().order_by(users.c.name)).all()


def user(db: Db, name: str) -> Row | None:
    return db.execute(users.select().where(users.c.name == name)).first()


def tokens(db: Db) -> Sequence[Row]:
    return db.execute(passes.select().where(passes.c.kind == TOKEN).order_by(passes.c.name)).all()


def _issue(db: Db, kind: str, name: str, role: str, expires_at: datetime | None) -> str:
    secret = secrets.token_urlsafe(32)
    values = {"kind": kind, "name": name, "role": role, "expires_at": expires_at}
    db.execute(passes.insert(), values | {"digest": _digest(secret)})
    return secret


def _drop(db: Db, name: str, *kinds: str) -> int:
    return db.execute(
        passes.delete().where(passes.c.name == name, passes.c.kind.in_(kinds))
    ).rowcount


def holder(
    db: Db, kind: str, secret: str, now: datetime, life: timedelta | None = None
) -> Caller | None:
    """With a `life`, a pass that is in use is kept alive for that long."""
    this = passes.c.digest == _digest(secret), passes.c.kind == kind
    row = db.execute(passes.select().where(*this)).first()
    if row is None or (row.expires_at and row.expires_at <= now):
        return None
    if life and row.expires_at < now + 0.9 * life:
        db.execute(passes.update().where(*this).values(expires_at=now + life))
    if kind == TOKEN:
        return Caller(f"token:{row.name}", row.role, is_person=False)
    return Caller(row.name, row.role)


def invite(db: Db, name: str, role: str | None, by: str, now: datetime) -> str:
    """A link by which somebody sets a password: their first, or one to replace a lost one."""
    known = user(db, name := checked_name(name))
    role = _checked_role(
        role or (known.role if known else OPERATOR if everyone(db) else ADMINISTRATOR)
    )
    if known and known.role != role:
        raise BadInput(f"{name} is here already, as {known.role}")
    _drop(db, name, LINK)
    note(db, now, by, "link-made", f"for {name}, as {role}")
    return _issue(db, LINK, name, role, now + LINK_LIFE)


def accept(db: Db, link: str, password_hash: str, now: datetime) -> str | None:
    """The user's name, if the link was good. A second factor goes too: it may be what was lost."""
    invited = holder(db, LINK, link, now)
    if invited is None:
        return None
    _drop(db, invited.name, LINK, SESSION)
    db.execute(users.delete().where(users.c.name == invited.name))
    db.execute(users.insert().values(name=invited.name, role=invited.role, password=password_hash))
    note(db, now, invited.name, "password-set", f"by a link, as {invited.role}")
    return invited.name


def log_in(db: Db, name: str, address: str, now: datetime, life: timedelta) -> str:
    db.execute(passes.delete().where(passes.c.expires_at <= now))
    known = user(db, name)
    if known is None:
        raise BadInput(f"{name} has been removed")
    note(db, now, name, "logged-in", f"from {address}")
    return _issue(db, SESSION, name, known.role, now + life)


def log_out(db: Db, secret: str) -> None:
    db.execute(passes.delete().where(passes.c.digest == _digest(secret)))


def set_password(db: Db, name: str, password_hash: str, now: datetime) -> None:
    db.execute(users.update().where(users.c.name == name).values(password=password_hash))
    _drop(db, name, SESSION, LINK)
    note(db, now, name, "password-set")


def set_totp(db: Db, name: str, secret: str | None, step: int | None, now: datetime) -> None:
    db.execute(users.update().where(users.c.name == name).values(totp=secret, totp_step=step))
    note(db, now, name, "totp-set" if secret else "totp-removed")


def spend_step(db: Db, name: str, step: int) -> bool:
    """Whether this code is newer than the last one used."""
    unused = users.c.name == name, users.c.totp_step < step
    return bool(db.execute(users.update().where(*unused).values(totp_step=step)).rowcount)


def change_role(db: Db, name: str, role: str | None, by: str, now: datetime) -> None:
    """With no role, the user is removed."""
    if user(db, name) is None:
        raise BadInput(f"there is no user {quoted(name)}")
    others = (one for one in everyone(db) if one.name != name and one.role == ADMINISTRATOR)
    if role != ADMINISTRATOR and not any(others):
        raise BadInput("the last administrator must stay one")
    this = users.c.name == name
    db.execute(
        users.update().where(this).values(role=_checked_role(role))
        if role
        else users.delete().where(this)
    )
    _drop(db, name, SESSION, LINK)
    note(db, now, by, "role-changed" if role else "user-removed", f"{name} {role or ''}".strip())


def make_token(db: Db, name: str, role: str, by: str, now: datetime) -> str:
    name = checked_name(name)
    if f"token:{name}" == SITE_TOKEN or name in (one.name for one in tokens(db)):
        raise BadInput(f"there is a token named {name} already")
    note(db, now, by, "token-made", f"{name}, as {_checked_role(role)}")
    return _issue(db, TOKEN, name, role, None)


def revoke_token(db: Db, name: str, by: str, now: datetime) -> None:
    if not _drop(db, name, TOKEN):
        raise BadInput(f"there is no token {quoted(name)}")
    note(db, now, by, "token-revoked", name)
