"""What a receiver sends home, sealed so that only its town hall can read it.

A parcel shows a lock: the digest of a secret. By giving that secret out, the town hall
proves to any carrier that the parcel has arrived. So a receipt needs no signature, and a carrier
cannot forge one.
"""

import hashlib
import hmac
import secrets
from dataclasses import dataclass, replace
from typing import Annotated

import cbor2
from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from pydantic import AwareDatetime, BaseModel, Field, ValidationError

from noroshi.protocols.dtn.cbor import read_cbor
from noroshi.protocols.errors import BadInput
from noroshi.protocols.roster import Record

MAX_PARCEL_BYTES = 2**17
MAX_ITEMS = 50
SECRET_BYTES = 16
HELP, USUAL, STATUS = range(3)


class Contents(BaseModel):
    # Answer-backs in hex, and beacons' identifiers, each with its time.
    forms: Annotated[list[tuple[str, AwareDatetime]], Field(max_length=MAX_ITEMS)] = []
    sightings: Annotated[list[tuple[str, AwareDatetime]], Field(max_length=MAX_ITEMS)] = []
    records: Annotated[list[Record], Field(max_length=MAX_ITEMS)] = []


@dataclass(frozen=True)
class Parcel:
    town: str
    sender: str
    rank: int  # 0 goes first, and is dropped last
    lock: bytes
    nonce: bytes
    sealed: bytes

    def __bytes__(self) -> bytes:
        return cbor2.dumps(list(vars(self).values()))

    @property
    def label(self) -> bytes:
        return cbor2.dumps([self.town, self.sender, self.rank, self.lock])


def lock_of(secret: bytes) -> bytes:
    return hashlib.sha256(secret).digest()[:SECRET_BYTES]


def _secret(key: bytes, nonce: bytes) -> bytes:
    return hmac.digest(key, b"receipt" + nonce, "sha256")[:SECRET_BYTES]


def seal(contents: Contents, town: str, sender: str, rank: int, key: bytes) -> Parcel:
    nonce = secrets.token_bytes(12)
    empty = Parcel(town, sender, rank, lock_of(_secret(key, nonce)), nonce, b"")
    plain = contents.model_dump_json(exclude_defaults=True).encode()
    padded = plain + b" " * (-len(plain) % 256)  # so that its size says little of a name
    return replace(empty, sealed=AESGCM(key).encrypt(nonce, padded, empty.label))


def read_parcel(data: bytes) -> Parcel:
    match read_cbor(data) if len(data) <= MAX_PARCEL_BYTES else None:
        case [str(town), str(sender), 0 | 1 | 2 as rank, bytes(lock), bytes(nonce), bytes(sealed)]:
            named = all(0 < len(one) < 64 and one.isprintable() for one in (town, sender))
            if named and (len(lock), len(nonce)) == (SECRET_BYTES, 12):
                return Parcel(town, sender, rank, lock, nonce, sealed)
    raise BadInput(f"this is not a parcel of at most {MAX_PARCEL_BYTES} bytes")


def unseal(parcel: Parcel, key: bytes) -> tuple[Contents, bytes]:
    """Its contents, and the receipt for it."""
    try:
        plain = AESGCM(key).decrypt(parcel.nonce, parcel.sealed, parcel.label)
        return Contents.model_validate_json(plain), _secret(key, parcel.nonce)
    except InvalidTag:
        raise BadInput(f"the parcel was not sealed with the key of {parcel.sender}") from None
    except ValidationError:
        raise BadInput(f"the parcel from {parcel.sender} cannot be read") from None
