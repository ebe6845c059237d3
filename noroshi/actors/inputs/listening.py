"""What the inputs that listen have in common."""

import hmac
import ipaddress
from collections.abc import Iterable

from noroshi.config.inputs import Listener

MAX_CONNECTIONS = 32

Network = ipaddress.IPv4Network | ipaddress.IPv6Network


def within(host: str | None, networks: Iterable[Network]) -> bool:
    if not host:
        return False
    address = ipaddress.ip_address(host)
    plain = getattr(address, "ipv4_mapped", None) or address
    return any(plain in network for network in networks)


def password_holds(settings: Listener, user: str, given: bytes) -> bool:
    known = settings.users.get(user)
    return hmac.compare_digest(given, known.get_secret_value().encode() if known else b"") and bool(
        known
    )
