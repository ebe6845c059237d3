"""Enveloped XML signatures, and the check that everything which acts has passed."""

import base64
import dataclasses
import hashlib
from dataclasses import dataclass
from datetime import datetime

from cryptography import x509
from cryptography.hazmat.primitives.asymmetric import rsa
from lxml import etree
from signxml.algorithms import CanonicalizationMethod, DigestAlgorithm, SignatureMethod
from signxml.exceptions import InvalidDigest
from signxml.signer import XMLSigner
from signxml.verifier import SignatureConfiguration, XMLVerifier

from noroshi.protocols.edxl.message import Message
from noroshi.protocols.edxl.read import MAX_ID_CHARS, message_from
from noroshi.protocols.errors import BadInput, quoted
from noroshi.protocols.safexml import MAX_BYTES, Element, find_all, find_text, parse_xml, text_of
from noroshi.protocols.text import parse_time
from noroshi.protocols.trust.authority import Credential, read_certificates, serial_of
from noroshi.protocols.trust.chain import Reason, Trust, Untrusted
from noroshi.protocols.trust.identity import BACKEND, TOWN_HALL, Identity

MAX_CHAIN = 4

_BITS = (256, 384, 512)
_EXPECTED = SignatureConfiguration(
    location="./",
    signature_methods=frozenset(
        SignatureMethod[f"{kind}_SHA{bits}"] for kind in ("ECDSA", "RSA") for bits in _BITS
    ),
    digest_algorithms=frozenset(DigestAlgorithm[f"SHA{bits}"] for bits in _BITS),
)


@dataclass(frozen=True)
class Signed:
    root: Element  # parsed from the signed bytes alone
    signer: Identity
    serial: str
    digest: str  # of the signed bytes, so the same for every copy however it was saved


@dataclass(frozen=True)
class Verified:
    message: Message
    signer: Identity
    serial: str
    digest: str
    original: bytes  # what to store and relay


def sign(xml: bytes, credential: Credential) -> bytes:
    is_rsa = isinstance(credential.key, rsa.RSAPrivateKey)
    signer = XMLSigner(
        signature_algorithm=SignatureMethod.RSA_SHA256 if is_rsa else SignatureMethod.ECDSA_SHA256,
        c14n_algorithm=CanonicalizationMethod.EXCLUSIVE_XML_CANONICALIZATION_1_0,
    )
    chain = [credential.certificate, *credential.chain]
    root = signer.sign(parse_xml(xml), key=credential.key, cert=chain)
    signed = etree.tostring(root, xml_declaration=True, encoding="UTF-8")
    if len(signed) > MAX_BYTES:
        raise BadInput(f"the signed message is larger than the limit of {MAX_BYTES} bytes")
    return signed


def verify(xml: bytes, trust: Trust, now: datetime) -> Verified:
    """Check the signature, the chain, and the signer's role and area.

    Whether the alert is still in force, or has been seen before, is for the caller to judge.
    """
    signed = signed_part(xml, trust, now)
    try:
        message = message_from(signed.root)
        _check_rights(signed.signer, message)
    except BadInput as error:
        raise _refusal(error, signed.root) from None
    return Verified(message, signed.signer, signed.serial, signed.digest, xml)


def verify_message(xml: bytes, ca: bytes, now: datetime) -> Message:
    """The message, if it is signed by a rightful holder of a certificate from `ca` (PEM)."""
    return verify(xml, Trust(read_certificates(ca)), now).message


def signed_part(xml: bytes, trust: Trust, now: datetime) -> Signed:
    root = None
    try:
        root = parse_xml(xml)
        # A clock that is behind must not refuse a new certificate. A message's own date may only
        # move the time on, so an expired key gains nothing by backdating.
        if claimed := find_text(root, "dateTimeSent"):
            now = max(now, parse_time(claimed))
        leaf, others = _certificates(root)
        signer = trust.identify(leaf, others, now)
        data, signed = _check_signature(root, leaf, now)
    except BadInput as error:
        raise _refusal(error, root) from None
    return Signed(signed, signer, serial_of(leaf), hashlib.sha256(data).hexdigest())


def _refusal(error: BadInput, root: Element | None) -> Untrusted:
    claimed_id = find_text(root, "distributionID")[:MAX_ID_CHARS]
    if isinstance(error, Untrusted):
        return Untrusted(error.reason, error.detail, claimed_id)
    return Untrusted(Reason.MALFORMED, str(error), claimed_id)


def _certificates(root: Element) -> tuple[x509.Certificate, list[x509.Certificate]]:
    """The signer's certificate, and the CAs' that came with it."""
    signatures = list(find_all(root, "Signature"))
    if len(signatures) != 1:
        raise Untrusted(Reason.UNSIGNED, f"the message has {len(signatures)} signatures, not one")
    texts = [text_of(one) for one in find_all(signatures[0], "KeyInfo/X509Data/X509Certificate")]
    if not 0 < len(texts) <= MAX_CHAIN:
        raise Untrusted(Reason.UNTRUSTED, f"the signature must carry 1 to {MAX_CHAIN} certificates")
    try:
        chain = [x509.load_der_x509_certificate(base64.b64decode(text)) for text in texts]
        leaves = [one for one in chain if _is_leaf(one)]
    except Exception:  # noqa: BLE001  (cryptography parses lazily, and raises many kinds)
        raise Untrusted(Reason.UNTRUSTED, "the signer's certificate is damaged") from None
    if len(leaves) != 1:
        raise Untrusted(Reason.UNTRUSTED, "the signature must carry exactly one signer")
    return leaves[0], [one for one in chain if one is not leaves[0]]


def _is_leaf(certificate: x509.Certificate) -> bool:
    # Reading the names here brings any damage in them to light before they are used.
    certificate.subject.rfc4514_string(), certificate.issuer.rfc4514_string()
    values = (extension.value for extension in certificate.extensions)
    return not any(isinstance(value, x509.BasicConstraints) and value.ca for value in values)


def _check_signature(root: Element, leaf: x509.Certificate, now: datetime) -> tuple[bytes, Element]:
    expected = dataclasses.replace(_EXPECTED, verification_time=now)
    try:
        result = XMLVerifier().verify(root, x509_cert=leaf, expect_config=expected)
    except InvalidDigest:
        raise Untrusted(Reason.ALTERED, "the message was changed after it was signed") from None
    except Exception as error:  # noqa: BLE001  (signxml raises many kinds on a malformed signature)
        detail = quoted(str(error).strip(": "))
        raise Untrusted(Reason.ALTERED, f"the signature does not hold: {detail}") from None
    if isinstance(result, list) or result.signed_xml is None:
        raise Untrusted(Reason.ALTERED, "the signature does not cover the message")
    return result.signed_data, result.signed_xml


def _check_rights(signer: Identity, message: Message) -> None:
    # Item 127: only the operator may revoke a document. And that key issues no alerts.
    role = BACKEND if message.revocation else TOWN_HALL
    if role not in signer.signs_as:
        raise Untrusted(Reason.WRONG_ROLE, f"{quoted(signer.name)} may not sign as a {role}")
    if not message.areas or len(message.municipalities) < len(message.areas):
        raise Untrusted(Reason.WRONG_AREA, "every targetArea, one or more, needs a jisX0402 code")
    outside = [code for code in message.municipalities if not signer.may_address(code)]
    if outside and role != BACKEND:
        detail = f"{quoted(signer.name)} may not address {', '.join(outside[:10])}"
        raise Untrusted(Reason.WRONG_AREA, detail)
