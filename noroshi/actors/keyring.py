"""A site's keys, certificates and API token, as files in its data folder.

A key shares one file with its certificate, so that the two are always replaced together.
"""

import secrets
import ssl
from collections.abc import Collection
from pathlib import Path
from typing import Literal

from cryptography import x509

from noroshi.actors.runtime.files import write_durably
from noroshi.protocols.errors import BadInput
from noroshi.protocols.trust import authority
from noroshi.protocols.trust.authority import Credential, Key
from noroshi.protocols.trust.identity import BACKEND, STATION, TOWN_HALL

Purpose = Literal["link", "sign", "root"]

LINKED_ROLES = frozenset({TOWN_HALL, BACKEND, STATION})
SIGNING_ROLES = frozenset({TOWN_HALL, BACKEND})


def purposes(roles: Collection[str]) -> list[Purpose]:
    """The certificates that a site of these roles holds."""
    needs: dict[Purpose, frozenset[str]] = {"link": LINKED_ROLES, "sign": SIGNING_ROLES}
    return [purpose for purpose, users in needs.items() if users.intersection(roles)]


class Keyring:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.roots_file = folder / "ca.pem"

    def make_folder(self) -> None:
        self.folder.mkdir(mode=0o700, parents=True, exist_ok=True)

    def file(self, purpose: Purpose) -> Path:
        return self.folder / f"{purpose}.pem"

    def roots(self) -> list[x509.Certificate]:
        try:
            return authority.read_certificates(self.roots_file.read_bytes())
        except BadInput as error:
            raise BadInput(f"{self.roots_file}: {error}") from None

    def save_roots(self, roots: list[x509.Certificate]) -> None:
        write_durably(self.roots_file, authority.certificates_pem(roots), private=False)

    def credential(self, purpose: Purpose) -> Credential:
        pem = self.file(purpose).read_bytes()
        try:
            return Credential(authority.read_key(pem), authority.read_certificates(pem)[0])
        except BadInput as error:
            raise BadInput(f"{self.file(purpose)}: {error}") from None

    def pending_key(self, purpose: Purpose) -> Key:
        """A key awaiting its certificate. It is kept, in case the answer is lost."""
        path = self.file(purpose).with_suffix(".pending")
        if not path.exists():
            write_durably(path, authority.key_pem(authority.new_key()))
        return authority.read_key(path.read_bytes())

    def save(self, purpose: Purpose, credential: Credential) -> None:
        pem = authority.key_pem(credential.key) + authority.certificates_pem(
            [credential.certificate]
        )
        write_durably(self.file(purpose), pem)
        self.file(purpose).with_suffix(".pending").unlink(missing_ok=True)

    def api_token(self) -> str:
        path = self.folder / "api-token"
        if not path.exists() or not path.read_bytes().strip():
            write_durably(path, secrets.token_hex(24).encode() + b"\n")
        return path.read_text("utf-8-sig").strip()

    def tls(self, *, server: bool) -> ssl.SSLContext:
        context = tls_context(self.roots(), server=server)
        context.load_cert_chain(self.file("link"))
        return context


def tls_context(roots: list[x509.Certificate], *, server: bool) -> ssl.SSLContext:
    """TLS 1.3 that trusts `roots` alone. A client needs no certificate to enrol."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER if server else ssl.PROTOCOL_TLS_CLIENT)
    context.minimum_version = ssl.TLSVersion.TLSv1_3
    context.load_verify_locations(cadata=authority.certificates_pem(roots).decode())
    if server:
        context.verify_mode = ssl.CERT_OPTIONAL
    return context
