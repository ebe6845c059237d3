"""Enveloped XML signatures, and the check that everything which acts has passed."""

import base64
import dataclasses
import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from enum import StrEnum

from cryptography import x509
from cryptography.x509 import verification
from lxml import etree
from signxml.algorithms import CanonicalizationMethod, DigestAlgorithm, SignatureMethod
from signxml.exceptions import InvalidDigest
from signxml.signer import XMLSigner
from signxml.verifier import SignatureConfiguration, XMLVerifier

from noroshi.protocols.edxl.message import Message
from noroshi.protocols.edxl.read import MAX_ID_CHARS, message_from
from noroshi.protocols.errors import BadInput, quoted
from noroshi.protocols.safexml import MAX_BYTES, Element, find_all, find_text, parse_xml, text_of
from noroshi.protocols.text import format_time, parse_time
from noroshi.protocols.trust.authority import Credential, read_certificates
from noroshi.protocols.trust.identity import BACKEND, TOWN_HALL, Identity, identity_of

MAX_CHAIN = 4

_EXPECTED = SignatureConfiguration(
    location="./",
    signature_methods=frozenset(
        SignatureMethod[f"{kind}_SHA{bits}"]
        for kind in ("ECDSA", "RSA")
        for bits in (256, 384, 512)
    ),
    digest_algorithms=frozenset(DigestAlgorithm[f"SHA{bits}"] for bits in (256, 384, 512)),
)


class Reason(StrEnum):
    MALFORMED = "malformed"
    UNSIGNED = "unsigned"
    ALTERED = "bad-signature"
    UNTRUSTED = "untrusted-ca"
    EXPIRED_CERTIFICATE = "expired-certificate"
    WRONG_ROLE = "wrong-role"
    WRONG_AREA = "wrong-area"


class Untrusted(BadInput):
    """A message that must not act. `claimed_id` is what it says its ID is, for the log only."""

    def __init__(self, reason: Reason, detail: str) -> None:
        super().__init__(f"{reason}: {detail}")
        self.reason, self.detail = reason, detail
        self.claimed_id = ""


@dataclass(frozen=True)
class Verified:
    message: Message  # read from the signed bytes alone
    signer: Identity
    certificate: x509.Certificate
    digest: str  # of the signed bytes, so the same for every copy however it was saved
    original: bytes  # what to store and relay


def sign(xml: bytes, credential: Credential) -> bytes:
    signer = XMLSigner(
        signature_algorithm=SignatureMethod.ECDSA_SHA256,
        c14n_algorithm=CanonicalizationMethod.EXCLUSIVE_XML_CANONICALIZATION_1_0,
    )
    root = signer.sign(parse_xml(xml), key=credential.key, cert=[credential.certificate])
    signed = etree.tostring(root, xml_declaration=True, encoding="UTF-8")
    if len(signed) > MAX_BYTES:
        raise BadInput(f"the signed message is larger than the limit of {MAX_BYTES} bytes")
    return signed


def verify(xml: bytes, roots: Sequence[x509.Certificate], now: datetime) -> Verified:
    """Check the signature, the chain to one of `roots`, and the signer's role and area.

    Whether the alert is still in force, or has been seen before, is for the caller to judge.
    """
    claimed_id = ""
    try:
        root = parse_xml(xml)
        claimed_id = find_text(root, "distributionID")[:MAX_ID_CHARS]
        certificate, signed = _signed_part(root, roots, now)
        message, signer = message_from(signed), identity_of(certificate)
        _check_rights(signer, message)
    except BadInput as error:
        refusal = error if isinstance(error, Untrusted) else Untrusted(Reason.MALFORMED, str(error))
        refusal.claimed_id = claimed_id
        raise refusal from None
    digest = hashlib.sha256(etree.tostring(signed, method="c14n", exclusive=True)).hexdigest()
    return Verified(message, signer, certificate, digest, xml)


def verify_message(xml: bytes, ca: bytes, now: datetime) -> Message:
    """The message, if it is signed by a rightful holder of a certificate from `ca` (PEM)."""
    return verify(xml, read_certificates(ca), now).message


def _signed_part(
    root: Element, roots: Sequence[x509.Certificate], now: datetime
) -> tuple[x509.Certificate, Element]:
    signatures = list(find_all(root, "Signature"))
    if len(signatures) != 1:
        raise Untrusted(Reason.UNSIGNED, f"the message has {len(signatures)} signatures, not one")
    # A clock that is behind must not refuse a new certificate. A message's own date may only
    # move the time on, so an expired key gains nothing by backdating.
    if claimed := find_text(root, "dateTimeSent"):
        now = max(now, parse_time(claimed))
    certificate = _trusted_leaf(signatures[0], roots, now)
    try:
        result = XMLVerifier().verify(
            root,
            x509_cert=certificate,
            expect_config=dataclasses.replace(_EXPECTED, verification_time=now),
        )
    except InvalidDigest:
        raise Untrusted(Reason.ALTERED, "the message was changed after it was signed") from None
    except Exception as error:  # noqa: BLE001  (signxml raises many kinds on a malformed signature)
        detail = quoted(str(error).strip(": "))
        raise Untrusted(Reason.ALTERED, f"the signature does not hold: {detail}") from None
    if isinstance(result, list) or result.signed_xml is None:
        raise Untrusted(Reason.ALTERED, "the signature does not cover the message")
    return certificate, result.signed_xml


def _trusted_leaf(
    signature: Element, roots: Sequence[x509.Certificate], now: datetime
) -> x509.Certificate:
    texts = [text_of(one) for one in find_all(signature, "KeyInfo/X509Data/X509Certificate")]
    if not 0 < len(texts) <= MAX_CHAIN:
        raise Untrusted(Reason.UNTRUSTED, f"the signature must carry 1 to {MAX_CHAIN} certificates")
    try:
        chain = [x509.load_der_x509_certificate(base64.b64decode(text)) for text in texts]
        leaves = [one for one in chain if not _is_ca(one)]
        names = [(one.subject.rfc4514_string(), one.issuer.rfc4514_string()) for one in leaves]
    except Exception:  # noqa: BLE001  (cryptography parses lazily, and raises many kinds)
        raise Untrusted(Reason.UNTRUSTED, "the signer's certificate is damaged") from None
    if len(leaves) != 1:
        raise Untrusted(Reason.UNTRUSTED, "the signature must carry exactly one signer")
    leaf, (subject, issuer) = leaves[0], map(quoted, names[0])
    leaf_policy = verification.ExtensionPolicy.permit_all()
    ca_policy = verification.ExtensionPolicy.webpki_defaults_ca()
    try:
        (
            verification.PolicyBuilder()
            .store(verification.Store(list(roots)))
            .time(min(now, leaf.not_valid_after_utc))
            .extension_policies(ca_policy=ca_policy, ee_policy=leaf_policy)
            .build_client_verifier()
            .verify(leaf, [one for one in chain if one is not leaf])
        )
    except (verification.VerificationError, ValueError):
        detail = f"{subject}, issued by {issuer}, has no valid chain to a trusted CA"
        raise Untrusted(Reason.UNTRUSTED, detail) from None
    if now > leaf.not_valid_after_utc:
        ended = format_time(leaf.not_valid_after_utc)
        raise Untrusted(Reason.EXPIRED_CERTIFICATE, f"the certificate of {subject} ended {ended}")
    return leaf


def _is_ca(certificate: x509.Certificate) -> bool:
    values = (extension.value for extension in certificate.extensions)
    return any(isinstance(value, x509.BasicConstraints) and value.ca for value in values)


def _check_rights(signer: Identity, message: Message) -> None:
    # Item 127: only the operator may revoke a document. And the operator issues no alerts.
    role = BACKEND if message.revocation else TOWN_HALL
    if role not in signer.signs_as:
        raise Untrusted(Reason.WRONG_ROLE, f"{quoted(signer.name)} may not sign as a {role}")
    if not message.areas or len(message.municipalities) < len(message.areas):
        raise Untrusted(Reason.WRONG_AREA, "every targetArea, one or more, needs a jisX0402 code")
    outside = [code for code in message.municipalities if not signer.may_address(code)]
    if outside and role != BACKEND:
        detail = f"{quoted(signer.name)} may not address {', '.join(outside[:10])}"
        raise Untrusted(Reason.WRONG_AREA, detail)
