"""The CA's records: invitations, and the certificates issued for them."""

import hashlib
import secrets
from collections.abc import Iterable
from datetime import datetime, timedelta

from cryptography import x509
from cryptography.hazmat.primitives.asymmetric import ec
from pydantic import BaseModel

from noroshi.actors.keyring import LINKED_ROLES, SIGNING_ROLES, Keyring, Purpose, purposes
from noroshi.actors.store.database import Db
from noroshi.actors.store.tables import certificates, invitations
from noroshi.protocols.errors import BadInput
from noroshi.protocols.trust import authority
from noroshi.protocols.trust.identity import Identity

INVITATION_LIFE = timedelta(days=7)
FINGERPRINT_CHARS = 32


class Application(BaseModel):
    token: str
    name: str
    roles: list[str]
    requests: dict[Purpose, str]


def found(
    db: Db,
    keyring: Keyring,
    name: str,
    roles: list[str],
    own: list[str],
    served: list[str],
    now: datetime,
) -> None:
    """Make the CA, unless there is one, and the backend's own certificates.

    If the site is a town hall too it may address `own`, and if a station it serves `served`.
    """
    if not keyring.file("root").exists():
        keyring.save("root", authority.new_root(f"Noroshi CA {name}"[:64], now))
    root = keyring.credential("root")
    if not keyring.roots_file.exists():
        keyring.save_roots([root.certificate])
    for purpose in purposes(roles):
        key = authority.new_key()
        identity = _identity(purpose, name, roles, own if purpose == "sign" else served or own)
        certificate = issue(db, root, purpose, key.public_key(), identity, now)
        keyring.save(purpose, authority.Credential(key, certificate))


def invite(
    db: Db, keyring: Keyring, site: str, roles: list[str], municipalities: list[str], now: datetime
) -> str:
    """A token that enrols one site once. Only its hash is kept."""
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
    root = keyring.credential("root").certificate
    return f"{secret}.{authority.fingerprint(root)[:FINGERPRINT_CHARS]}"


def enrol(db: Db, keyring: Keyring, application: Application, now: datetime) -> dict[str, str]:
    """The applicant's certificates by purpose, in PEM."""
    this = invitations.c.token_hash == _hash(application.token)
    invited = db.execute(invitations.select().where(this)).first()
    if invited is None or invited.expires_at <= now:
        raise BadInput("the token is unknown or has expired; ask for a new invitation")
    if (application.name, sorted(application.roles)) != (invited.site, invited.roles):
        raise BadInput(f"the token is for {invited.site}, as {' and '.join(invited.roles)}")
    if set(application.requests) != set(purposes(invited.roles)):
        raise BadInput(f"signing requests are needed for: {', '.join(purposes(invited.roles))}")
    keys = {
        purpose: authority.requested_key(pem.encode())
        for purpose, pem in application.requests.items()
    }
    if invited.issued:
        # The same keys again mean that our answer was lost. Certificates are no secret.
        issued: dict[str, str] = invited.issued
        for purpose, key in keys.items():
            if authority.read_certificates(issued[purpose].encode())[0].public_key() != key:
                raise BadInput("the token has been used; ask for a new invitation")
        return issued
    root, issued = keyring.credential("root"), {}
    for purpose, key in keys.items():
        identity = _identity(purpose, invited.site, invited.roles, invited.municipalities)
        certificate = issue(db, root, purpose, key, identity, now)
        issued[purpose] = authority.certificates_pem([certificate]).decode()
    db.execute(invitations.update().where(this).values(issued=issued))
    return issued


def issue(
    db: Db,
    root: authority.Credential,
    purpose: Purpose,
    key: ec.EllipticCurvePublicKey,
    identity: Identity,
    now: datetime,
) -> x509.Certificate:
    certificate = authority.issue(root, key, identity, now)
    db.execute(
        certificates.insert().values(
            serial=f"{certificate.serial_number:x}",
            site=identity.name,
            purpose=purpose,
            expires_at=certificate.not_valid_after_utc,
            pem=authority.certificates_pem([certificate]).decode(),
        )
    )
    return certificate


def _identity(
    purpose: Purpose, name: str, roles: Iterable[str], municipalities: Iterable[str]
) -> Identity:
    places = frozenset(municipalities)
    if purpose == "sign":
        return Identity(name, signs_as=SIGNING_ROLES.intersection(roles), municipalities=places)
    return Identity(name, links_as=LINKED_ROLES.intersection(roles), municipalities=places)


def _hash(secret: str) -> str:
    return hashlib.sha256(secret.encode(errors="replace")).hexdigest()
