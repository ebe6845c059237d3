"""A new site's side of enrolment. Its private keys are made here and never leave.

The token that the backend's operator hands over is a secret and the CA's fingerprint. The site
fetches the CA over a connection that it cannot yet check, holds it to the fingerprint, and sends
the secret only over a second connection that the CA vouches for.
"""

import re
import ssl
from collections.abc import Sequence

import aiohttp
from cryptography import x509

from noroshi.actors.keyring import Keyring, purposes, tls_context
from noroshi.actors.link import LineDown, ask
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
    requests = keyring.signing_requests(name, purposes(roles))
    application = {"token": parts[1], "name": name, "roles": roles, "requests": requests}
    causes = []
    async with aiohttp.ClientSession() as session:
        for address in addresses:
            try:
                tls = tls_context([await _fetch_root(session, address, parts[2])], server=False)
                answer = await ask(session, tls, address, "enrol", application)
            except LineDown as error:
                causes.append(str(error))
                continue
            keyring.save_roots(authority.read_certificates(answer["roots"].encode()))
            keyring.complete(answer["certificates"])
            return
    raise BadInput(f"cannot reach the backend: {'; '.join(causes)}")


async def _fetch_root(
    session: aiohttp.ClientSession, address: Endpoint, fingerprint: str
) -> x509.Certificate:
    unchecked = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    unchecked.check_hostname, unchecked.verify_mode = False, ssl.CERT_NONE
    answer = await ask(session, unchecked, address, "roots", {})
    for root in authority.read_certificates(str(answer.get("roots")).encode(errors="ignore")):
        if authority.fingerprint(root).startswith(fingerprint):
            return root
    raise BadInput(f"{address} is not the backend that made this token: its CA is another")
