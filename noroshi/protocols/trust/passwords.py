"""Passwords, one-time codes, and how long somebody who keeps guessing must wait."""

import base64
import functools
import hmac
import secrets
import unicodedata
from collections import OrderedDict
from collections.abc import Hashable

from argon2 import PasswordHasher
from argon2.exceptions import VerificationError
from cryptography.hazmat.primitives.hashes import SHA1
from cryptography.hazmat.primitives.twofactor.totp import TOTP

from noroshi.protocols.text import narrow

PASSWORD_CHARS = range(12, 201)
STEP_S = 30
MAX_TRACKED = 10_000
FORGET_S = 3600

# Argon2id at 19 MiB, which a small box can spare.
_HASHER = PasswordHasher(time_cost=2, memory_cost=19_456, parallelism=1)


def _plain(password: str) -> bytes:
    """An IME left in full-width mode must not lock an officer out."""
    return unicodedata.normalize("NFKC", password).encode(errors="replace")


def hash_password(password: str) -> str:
    return _HASHER.hash(_plain(password))


@functools.cache
def _decoy() -> str:
    return hash_password(secrets.token_hex())


def password_holds(stored: str | None, password: str) -> bool:
    """It takes as long for a user who does not exist."""
    try:
        return _HASHER.verify(stored or _decoy(), _plain(password))
    except VerificationError:
        return False


def new_totp_secret() -> str:
    return base64.b32encode(secrets.token_bytes(20)).decode()


def totp_step(secret: str, code: str, now_s: float) -> int | None:
    """The step of RFC 6238 at which the code is right, if that is within one of now."""
    totp, given = TOTP(base64.b32decode(secret), 6, SHA1(), STEP_S), narrow(code).replace(" ", "")
    for step in range(int(now_s) // STEP_S - 1, int(now_s) // STEP_S + 2):
        if hmac.compare_digest(totp.generate(step * STEP_S), given.encode(errors="replace")):
            return step
    return None


class Throttle:
    """After `free` attempts, each doubles the wait, up to `longest_s`."""

    def __init__(self, free: int, longest_s: float) -> None:
        self._free, self._longest_s = free, longest_s
        self._tries: OrderedDict[Hashable, tuple[int, float]] = OrderedDict()

    def wait_s(self, key: Hashable, now_s: float) -> float:
        count, last_s = self._tries.get(key, (0, 0))
        pause_s = min(2.0 ** min(count - self._free + 1, 20), self._longest_s)
        return max(0, last_s + pause_s - now_s) if count >= self._free else 0

    def attempt(self, key: Hashable, now_s: float) -> None:
        count, last_s = self._tries.pop(key, (0, 0))
        self._tries[key] = (count if now_s - last_s < FORGET_S else 0) + 1, now_s
        if len(self._tries) > MAX_TRACKED:
            self._tries.popitem(last=False)

    def forgive(self, key: Hashable) -> None:
        self._tries.pop(key, None)
