"""A new site's side of enrolment. Its private keys are made here and never leave.

The token that the backend's operator hands over is a secret and the CA's fingerprint. The site
fetches the CA over a connection that it cannot yet check, holds it to the fingerprint, and sends
the secret only over a second connection that the CA vouches for.
"""

import re
import ssl
from collections.abc import Sequence
from typing import Any

from cryptography import x509

from noroshi.actors.keyring import LINKED_ROLES, Keyring, purposes, tls_context
from noroshi.actors.link import LineDown, ask, new_session
from noroshi.config.values import Endpoint
from noroshi.protocols.errors import BadInput
from noroshi.protocols.text import narrow
from noroshi.protocols.trust import authority


async def enrol(
    keyring: Keyring, name: str, roles: Sequence[str], addresses: Sequence[Endpoint], token: str
) -> None:
    """Runs on asyncio, before the site itself does."""
    parts = re.fullmatch(r"([0-9a-f]{32})\.([0-9a-f]{32})", narrow(token).lower())
    if not parts:
        raise BadInput("the token is not one from `noroshi invite`: copy the whole line")
    keys = {purpose: keyring.pending_key(purpose) for purpose in purposes(roles)}
    request = {
        "token": parts[1],
        "name": name,
        "roles": sorted(LINKED_ROLES.intersection(roles)),
        "requests": {
            purpose: authority.signing_request(key, name).decode() for purpose, key in keys.items()
        },
    }
    causes = []
    for address in addresses:
        try:
            root = await _fetch_root(address, parts[2])
            async with new_session(tls_context([root], server=False)) as session:
                answer = await ask(session, address, "enrol", request)
        except LineDown as error:
            causes.append(str(error))
            continue
        keyring.save_roots(authority.read_certificates(answer["roots"].encode()))
        for purpose, key in keys.items():
            certificate = authority.read_certificates(answer["certificates"][purpose].encode())[0]
            keyring.save(purpose, authority.Credential(key, certificate))
        return
    raise BadInput(f"cannot reach the backend: {'; '.join(causes)}")


async def _fetch_root(address: Endpoint, fingerprint: str) -> x509.Certificate:
    unchecked = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    unchecked.check_hostname, unchecked.verify_mode = False, ssl.CERT_NONE
    async with new_session(unchecked) as session:
        answer: Any = await ask(session, address, "roots", {})
    pem = answer.get("roots") if isinstance(answer, dict) else None
    for root in authority.read_certificates(str(pem).encode()):
        if authority.fingerprint(root).startswith(fingerprint):
            return root
    raise BadInput(f"{address} is not the backend that made this token: its CA is another")
