"""A site's keys, certificates and API token, as files in its data folder.

A key shares one file with its certificate, so that the two are always replaced together.
"""

import secrets
import ssl
from collections.abc import Collection, Mapping, Sequence
from datetime import datetime
from pathlib import Path
from typing import Literal

from cryptography import x509

from noroshi.actors.runtime.files import write_durably
from noroshi.config.settings import Settings
from noroshi.protocols.errors import BadInput
from noroshi.protocols.trust import authority
from noroshi.protocols.trust.authority import Credential, Key
from noroshi.protocols.trust.identity import BACKEND, FERRY, RECEIVER, STATION, TOWN_HALL

Purpose = Literal["link", "sign"]


def linked_roles(settings: Settings) -> list[str]:
    """The roles for which a site needs a link. A receiver has one only if it can report."""
    roles = [role for role in (BACKEND, FERRY, STATION, TOWN_HALL) if role in settings.roles]
    reports = settings.receiver and (roles or settings.link.backends)
    return sorted([*roles, RECEIVER] if reports else roles)


def purposes(roles: Collection[str]) -> list[Purpose]:
    """The certificates that a site with these linked roles holds."""
    return ["link", "sign"] if TOWN_HALL in roles else ["link"] if roles else []


class Keyring:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.roots_file = folder / "ca.pem"
        self.ca_secret_file = folder / "ca.secret"
        # Counts this process's changes, so that TLS can follow them without a restart.
        self.generation = 0

    def make_folder(self) -> None:
        self.folder.mkdir(mode=0o700, parents=True, exist_ok=True)

    def file(self, purpose: Purpose) -> Path:
        return self.folder / f"{purpose}.pem"

    def roots(self) -> list[x509.Certificate]:
        try:
            return authority.read_certificates(self.roots_file.read_bytes())
        except BadInput as error:
            raise BadInput(f"{self.roots_file}: {error}") from None

    def save_roots(self, roots: Sequence[x509.Certificate]) -> None:
        write_durably(self.roots_file, authority.certificates_pem(roots), private=False)
        self.generation += 1

    def credential(self, purpose: Purpose) -> Credential:
        try:
            return authority.read_credential(self.file(purpose).read_bytes())
        except BadInput as error:
            raise BadInput(f"{self.file(purpose)}: {error}") from None

    def signing_requests(self, name: str, wanted: Collection[Purpose]) -> dict[Purpose, str]:
        """For new keys, which are kept until their certificates come, in case an answer is lost."""
        return {one: authority.signing_request(self._pending(one), name).decode() for one in wanted}

    def complete(self, certificates: Mapping[Purpose, str]) -> None:
        for purpose, pem in certificates.items():
            key = authority.key_pem(self._pending(purpose))
            self.save(purpose, authority.read_credential(key + pem.encode()))
            self.file(purpose).with_suffix(".pending").unlink()

    def _pending(self, purpose: Purpose) -> Key:
        path = self.file(purpose).with_suffix(".pending")
        if not path.exists():
            write_durably(path, authority.key_pem(authority.new_key()))
        return authority.read_key(path.read_bytes())

    def save(self, purpose: Purpose, credential: Credential) -> None:
        write_durably(self.file(purpose), credential.pem())
        self.generation += 1

    def own_tls_file(self, purpose: str) -> Path:
        return self.folder / f"{purpose}.pem"

    def server_tls(
        self, given: Path | None, purpose: str, name: str, now: datetime
    ) -> ssl.SSLContext:
        """For those who are not sites: with the given certificate, or else a self-signed one."""
        path = given or self.own_tls_file(purpose)
        if not given and not path.exists():
            write_durably(path, authority.self_signed(name, now).pem())
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        load_credential(context, path)
        return context

    def api_token(self) -> str:
        path = self.folder / "api-token"
        if not path.exists() or not path.read_bytes().strip():
            write_durably(path, secrets.token_hex(24).encode() + b"\n")
        return path.read_text("utf-8-sig").strip()


class LinkTls:
    """The TLS context for a site's link certificate as it is now."""

    def __init__(
        self,
        keyring: Keyring,
        *,
        server: bool,
        others: Sequence[x509.Certificate] = (),
        anonymous: bool = False,
    ) -> None:
        """A server trusts `others` beside our own roots; a client, if it has any, instead."""
        self._keyring, self._server, self._others = keyring, server, others
        self._anonymous = anonymous
        self._made: tuple[int, ssl.SSLContext] | None = None

    def context(self) -> ssl.SSLContext:
        generation = self._keyring.generation
        if self._made is None or self._made[0] != generation:
            own = self._keyring.roots() if self._server or not self._others else []
            context = tls_context([*own, *self._others], server=self._server)
            if not self._anonymous:
                load_credential(context, self._keyring.file("link"))
            if self._server:
                context.sni_callback = self._bring_up_to_date
            self._made = generation, context
        return self._made[1]

    def _bring_up_to_date(self, connection: ssl.SSLSocket | ssl.SSLObject, *_: object) -> None:
        connection.context = self.context()


def load_credential(context: ssl.SSLContext, path: Path) -> None:
    """OpenSSL opens the file twice, and a renewal may replace it in between."""
    with path.open("rb") as held:
        context.load_cert_chain(f"/proc/self/fd/{held.fileno()}")


def tls_context(roots: Sequence[x509.Certificate], *, server: bool) -> ssl.SSLContext:
    """TLS 1.3 that trusts `roots` alone. A client needs no certificate to enrol."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER if server else ssl.PROTOCOL_TLS_CLIENT)
    context.minimum_version = ssl.TLSVersion.TLSv1_3
    context.load_verify_locations(cadata=authority.certificates_pem(roots).decode())
    if server:
        context.verify_mode = ssl.CERT_OPTIONAL
        context.num_tickets = 0  # no client resumes, and each ticket costs time
    return context
