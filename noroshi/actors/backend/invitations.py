"""How a site gets its certificates: first by invitation, then by renewal."""

import hashlib
import secrets
from collections.abc import Iterable, Mapping
from datetime import datetime, timedelta

from pydantic import BaseModel

from noroshi.actors.backend import rules
from noroshi.actors.backend.ca import Ca, certificate_of
from noroshi.actors.keyring import Purpose, purposes
from noroshi.actors.store import audit
from noroshi.actors.store.database import Db
from noroshi.actors.store.tables import certificates, invitations
from noroshi.protocols.errors import BadInput
from noroshi.protocols.trust import authority
from noroshi.protocols.trust.identity import BACKEND, TOWN_HALL, Identity, identity_of

INVITATION_LIFE = timedelta(days=7)
FINGERPRINT_CHARS = 32


class Requests(BaseModel):
    requests: dict[Purpose, str]


class Application(Requests):
    token: str
    name: str
    roles: list[str]


def invite(
    db: Db, ca: Ca, site: str, roles: list[str], municipalities: list[str], now: datetime
) -> str:
    """A token that enrols one site once. Only its hash is kept."""
    if TOWN_HALL in roles:
        rules.check_room(db, site, municipalities, now)
    secret = secrets.token_hex(16)
    db.execute(
        invitations.insert().values(
            token_hash=_hash(secret),
            site=site,
            roles=sorted(set(roles)),
            municipalities=municipalities,
            expires_at=now + INVITATION_LIFE,
        )
    )
    audit.append(
        db, now, BACKEND, "site-invited", site=site, detail=" ".join(roles + municipalities)
    )
    return f"{secret}.{authority.fingerprint(ca.root(db).certificate)[:FINGERPRINT_CHARS]}"


def enrol(db: Db, ca: Ca, application: Application, now: datetime) -> dict[Purpose, str]:
    """The applicant's certificates, in PEM."""
    this = invitations.c.token_hash == _hash(application.token)
    invited = db.execute(invitations.select().where(this)).first()
    if invited is None or invited.expires_at <= now:
        raise BadInput("the token is unknown or has expired; ask for a new invitation")
    if (application.name, sorted(application.roles)) != (invited.site, invited.roles):
        raise BadInput(f"the token is for {invited.site}, as {' and '.join(invited.roles)}")
    if set(application.requests) != set(purposes(invited.roles)):
        raise BadInput(f"signing requests are needed for: {', '.join(purposes(invited.roles))}")
    if invited.issued:
        # The same keys again mean that our answer was lost. Certificates are no secret.
        for purpose, request in application.requests.items():
            certified = authority.read_certificates(invited.issued[purpose].encode())[0]
            if certified.public_key() != authority.requested_key(request.encode()):
                raise BadInput("the token has been used; ask for a new invitation")
        return dict(invited.issued)
    rights = identities(invited.site, invited.roles, invited.municipalities, invited.municipalities)
    issued = certify(db, ca, application.requests, rights, now)
    db.execute(invitations.update().where(this).values(issued=issued))
    return issued


def renew(
    db: Db, ca: Ca, site: str, requests: Mapping[Purpose, str], now: datetime
) -> dict[Purpose, str]:
    """New certificates with the rights of the site's latest."""
    held = certificates.select().where(certificates.c.site == site).order_by(certificates.c.seq)
    rights = {row.purpose: identity_of(certificate_of(row)) for row in db.execute(held)}
    if missing := requests.keys() - rights.keys():
        raise BadInput(f"{site} has no {missing.pop()} certificate to renew")
    return certify(db, ca, requests, rights, now)


def identities(
    name: str, roles: Iterable[str], addresses: Iterable[str], serves: Iterable[str]
) -> dict[Purpose, Identity]:
    return {
        "sign": Identity(name, frozenset({TOWN_HALL}), municipalities=frozenset(addresses)),
        "link": Identity(name, links_as=frozenset(roles), municipalities=frozenset(serves)),
    }


def certify(
    db: Db,
    ca: Ca,
    requests: Mapping[Purpose, str],
    rights: Mapping[Purpose, Identity],
    now: datetime,
) -> dict[Purpose, str]:
    return {
        purpose: authority.certificates_pem(
            ca.issue(db, purpose, authority.requested_key(request.encode()), rights[purpose], now)
        ).decode()
        for purpose, request in requests.items()
    }


def _hash(secret: str) -> str:
    return hashlib.sha256(secret.encode(errors="replace")).hexdigest()
