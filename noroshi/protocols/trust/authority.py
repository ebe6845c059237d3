"""Keys, signing requests and the certificate authority. Keys are P-256: small on air."""

import contextlib
import secrets
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime, timedelta

from cryptography import x509
from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec, rsa
from cryptography.x509.oid import ExtendedKeyUsageOID

from noroshi.protocols.errors import BadInput
from noroshi.protocols.trust.identity import Identity, alternative_names

# Ours are all elliptic. An outside CA may have certified an RSA key.
Key = ec.EllipticCurvePrivateKey | rsa.RSAPrivateKey
PublicKey = ec.EllipticCurvePublicKey | rsa.RSAPublicKey

ROOT_LIFE = timedelta(days=20 * 365)
LEAF_LIFE = timedelta(days=2 * 365)
ROLLS_BRIDGED = 3
MAX_PEM_BYTES = 2**20
_CLOCK_SLACK = timedelta(hours=1)


@dataclass(frozen=True)
class Credential:
    key: Key
    certificate: x509.Certificate
    chain: tuple[x509.Certificate, ...] = ()  # what leads from it towards a root

    def pem(self) -> bytes:
        return key_pem(self.key) + certificates_pem([self.certificate, *self.chain])


def read_credential(pem: bytes) -> Credential:
    certificate, *chain = read_certificates(pem)
    key = read_key(pem)
    if key.public_key() != certificate.public_key():
        raise BadInput("its first certificate is not its key's")
    return Credential(key, certificate, tuple(chain))


def new_key() -> Key:
    return ec.generate_private_key(ec.SECP256R1())


def key_pem(key: Key) -> bytes:
    return key.private_bytes(
        serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )


def read_key(pem: bytes) -> Key:
    try:
        key = serialization.load_pem_private_key(pem, None)
    except (ValueError, TypeError, UnsupportedAlgorithm):
        raise BadInput("not an unencrypted private key in PEM") from None
    if not isinstance(key, Key):
        raise BadInput("not an elliptic-curve or RSA key")
    return key


def certificates_pem(certificates: Iterable[x509.Certificate]) -> bytes:
    return b"".join(one.public_bytes(serialization.Encoding.PEM) for one in certificates)


def read_certificates(data: bytes) -> list[x509.Certificate]:
    """One or more in PEM, however an editor saved it, or one in DER."""
    if len(data) > MAX_PEM_BYTES:
        raise BadInput(f"larger than the limit of {MAX_PEM_BYTES} bytes for certificates")
    try:
        if data.startswith(b"\x30\x82"):
            return [x509.load_der_x509_certificate(data)]
        return x509.load_pem_x509_certificates(data.replace(b"\0", b""))
    except (ValueError, x509.InvalidVersion):
        raise BadInput("holds no certificate in PEM or DER") from None


def fingerprint(certificate: x509.Certificate) -> str:
    return certificate.fingerprint(hashes.SHA256()).hex()


def signing_request(key: Key, name: str) -> bytes:
    request = x509.CertificateSigningRequestBuilder(_name(name)).sign(key, hashes.SHA256())
    return request.public_bytes(serialization.Encoding.PEM)


def requested_key(pem: bytes) -> ec.EllipticCurvePublicKey:
    """The key in a signing request. Nothing else in it counts: the invitation gives the rights."""
    try:
        request = x509.load_pem_x509_csr(pem)
        key, genuine = request.public_key(), request.is_signature_valid
    except (ValueError, UnsupportedAlgorithm, x509.InvalidVersion):
        raise BadInput("not a certificate signing request in PEM") from None
    if not genuine:
        raise BadInput("the signing request was not made with its own key")
    if not isinstance(key, ec.EllipticCurvePublicKey) or key.curve.name != "secp256r1":
        raise BadInput("the signing request's key must be ECDSA P-256")
    return key


def serial_of(certificate: x509.Certificate) -> str:
    return f"{certificate.serial_number:x}"


def issued_by(certificate: x509.Certificate, roots: Iterable[x509.Certificate]) -> bool:
    for root in roots:
        with contextlib.suppress(ValueError, TypeError, InvalidSignature):
            certificate.verify_directly_issued_by(root)
            return True
    return False


def can_serve(certificate: x509.Certificate) -> bool:
    usages = (
        one.value for one in certificate.extensions if isinstance(one.value, x509.ExtendedKeyUsage)
    )
    return all(ExtendedKeyUsageOID.SERVER_AUTH in listed for listed in usages)


def renewal_due(certificate: x509.Certificate, root: x509.Certificate, now: datetime) -> bool:
    """In the last third of its life, or once `root` has taken over from the one that issued it."""
    start, end = certificate.not_valid_before_utc, certificate.not_valid_after_utc
    can_be_longer = end < root.not_valid_after_utc
    return not issued_by(certificate, [root]) or (can_be_longer and end - now < (end - start) / 3)


def ends_soon(certificate: x509.Certificate, now: datetime, warning: timedelta) -> bool:
    """Within `warning` of its end or, for a short life, well past the time to renew it."""
    start, end = certificate.not_valid_before_utc, certificate.not_valid_after_utc
    return end - now < min(warning, (end - start) / 4)


def new_root(now: datetime, previous: Credential | None = None) -> Credential:
    """A root CA. Its chain has `previous` vouch for it, for those who know only older roots."""
    key, name = new_key(), _name(f"Noroshi CA {secrets.token_hex(4)}")

    def certified_by(signer: Key, issuer: x509.Name) -> x509.Certificate:
        own = x509.SubjectKeyIdentifier.from_public_key(key.public_key())
        issuers = x509.AuthorityKeyIdentifier.from_issuer_public_key(signer.public_key())
        return (
            _builder(name, issuer, key.public_key(), now, now + ROOT_LIFE)
            .add_extension(x509.BasicConstraints(ca=True, path_length=None), critical=True)
            .add_extension(_key_usage(ca=True), critical=True)
            .add_extension(own, critical=False)
            .add_extension(issuers, critical=False)
            .sign(signer, hashes.SHA256())
        )

    chain = (
        [certified_by(previous.key, previous.certificate.subject), *previous.chain]
        if previous
        else []
    )
    return Credential(key, certified_by(key, name), tuple(chain[:ROLLS_BRIDGED]))


def self_signed(name: str, now: datetime) -> Credential:
    """For a listener that must offer TLS and has been given no certificate."""
    key, subject = new_key(), _name(name)
    builder = _builder(subject, subject, key.public_key(), now, now + ROOT_LIFE)
    names = x509.SubjectAlternativeName([x509.DNSName(name)])
    return Credential(key, builder.add_extension(names, critical=False).sign(key, hashes.SHA256()))


def issue(
    root: Credential,
    key: PublicKey,
    identity: Identity,
    now: datetime,
    life: timedelta = LEAF_LIFE,
) -> x509.Certificate:
    if bool(identity.signs_as) == bool(identity.links_as):
        raise ValueError("a certificate is for signing or for links, never both")
    until = min(now + life, root.certificate.not_valid_after_utc)
    issuer_key = x509.AuthorityKeyIdentifier.from_issuer_public_key(root.key.public_key())
    builder = (
        _builder(_name(identity.name), root.certificate.subject, key, now, until)
        .add_extension(_key_usage(ca=False), critical=True)
        .add_extension(alternative_names(identity), critical=False)
        .add_extension(issuer_key, critical=False)
    )
    if identity.links_as:
        # Any site may be dialled by a ferry. Only a backend has the name that links check for.
        usages = [ExtendedKeyUsageOID.CLIENT_AUTH, ExtendedKeyUsageOID.SERVER_AUTH]
        builder = builder.add_extension(x509.ExtendedKeyUsage(usages), critical=False)
    return builder.sign(root.key, hashes.SHA256())


def _name(name: str) -> x509.Name:
    return x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, name)])


def _builder(
    subject: x509.Name,
    issuer: x509.Name,
    key: PublicKey,
    now: datetime,
    until: datetime,
) -> x509.CertificateBuilder:
    serial = x509.random_serial_number() >> 64 | 1
    return x509.CertificateBuilder(issuer, subject, key, serial, now - _CLOCK_SLACK, until)


def _key_usage(*, ca: bool) -> x509.KeyUsage:
    return x509.KeyUsage(
        digital_signature=not ca,
        content_commitment=False,
        key_encipherment=False,
        data_encipherment=False,
        key_agreement=False,
        key_cert_sign=ca,
        crl_sign=ca,
        encipher_only=False,
        decipher_only=False,
    )
