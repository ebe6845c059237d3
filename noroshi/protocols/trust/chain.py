"""Whether a certificate is trusted, and for what."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from enum import StrEnum

from cryptography import x509
from cryptography.x509 import verification

from noroshi.protocols.errors import BadInput, quoted
from noroshi.protocols.municipality import any_covers
from noroshi.protocols.text import format_time
from noroshi.protocols.trust.authority import serial_of
from noroshi.protocols.trust.identity import TOWN_HALL, Identity, identity_of


class Reason(StrEnum):
    MALFORMED = "malformed"
    UNSIGNED = "unsigned"
    ALTERED = "bad-signature"
    UNTRUSTED = "untrusted-ca"
    EXPIRED_CERTIFICATE = "expired-certificate"
    REVOKED = "revoked-certificate"
    WRONG_ROLE = "wrong-role"
    WRONG_AREA = "wrong-area"


class Untrusted(BadInput):
    """A message that must not act. `claimed_id` is what it says its ID is, for the log only."""

    def __init__(self, reason: Reason, detail: str, claimed_id: str = "") -> None:
        super().__init__(f"{reason}: {detail}")
        self.reason, self.detail, self.claimed_id = reason, detail, claimed_id


@dataclass(frozen=True)
class OutsideCa:
    """Another's CA. It can vouch only for town halls, and only within `municipalities`.

    With a `subject`, the certificate of that common name gets them all, and needs no grants.
    """

    roots: Sequence[x509.Certificate]
    municipalities: Sequence[str]
    subject: str | None = None

    def allows(self, claimed: Identity) -> set[str]:
        if self.subject is not None:
            return set(self.municipalities if claimed.name == self.subject else ())
        if TOWN_HALL not in claimed.signs_as:
            return set()
        within = {code for code in claimed.municipalities if any_covers(self.municipalities, code)}
        return within | set(filter(claimed.may_address, self.municipalities))


@dataclass(frozen=True)
class Trust:
    roots: Sequence[x509.Certificate]
    outside: Sequence[OutsideCa] = ()
    revoked: frozenset[str] = frozenset()

    def identify(
        self, leaf: x509.Certificate, others: Sequence[x509.Certificate], now: datetime
    ) -> Identity:
        """What the holder of `leaf` may do. `others` may help to reach a root."""
        identity, name = identity_of(leaf), quoted(leaf.subject.rfc4514_string())
        chain = _chain(leaf, others, self.roots, now)
        if not chain:
            allowed: set[str] = set()
            for outside in self.outside:
                if found := _chain(leaf, others, outside.roots, now):
                    chain, allowed = found, allowed | outside.allows(identity)
            # The mark keeps it from passing for one of our own sites.
            marked = f"{identity.name} (outside)"
            identity = Identity(marked, frozenset({TOWN_HALL}), municipalities=frozenset(allowed))
        if not chain:
            issuer = quoted(leaf.issuer.rfc4514_string())
            detail = f"{name}, issued by {issuer}, has no valid chain to a trusted CA"
            raise Untrusted(Reason.UNTRUSTED, detail)
        if not self.revoked.isdisjoint(map(serial_of, chain)):
            raise Untrusted(Reason.REVOKED, f"the certificate of {name} has been revoked")
        if now > leaf.not_valid_after_utc:
            ended = format_time(leaf.not_valid_after_utc)
            raise Untrusted(Reason.EXPIRED_CERTIFICATE, f"the certificate of {name} ended {ended}")
        return identity


def _chain(
    leaf: x509.Certificate,
    others: Sequence[x509.Certificate],
    roots: Sequence[x509.Certificate],
    now: datetime,
) -> list[x509.Certificate]:
    policies = verification.ExtensionPolicy
    try:
        return (
            verification.PolicyBuilder()
            .store(verification.Store(list(roots)))
            .time(min(now, leaf.not_valid_after_utc))  # so that expiry gets its own reason
            .extension_policies(
                ca_policy=policies.webpki_defaults_ca(), ee_policy=policies.permit_all()
            )
            .build_client_verifier()
            .verify(leaf, list(others))
            .chain
        )
    except (verification.VerificationError, ValueError):
        return []
