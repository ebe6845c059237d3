"""An update package: one line of signed JSON that describes the content, then the content.

Its key is not the town's, so that a town hall can air an update and cannot make one.
"""

import base64
import hashlib
import re
from typing import Annotated, Literal

from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey
from pydantic import BaseModel, Field, ValidationError

from noroshi.protocols.edxl.descriptors import problems_of
from noroshi.protocols.errors import BadInput
from noroshi.protocols.text import decode_text

MAGIC = b"noroshi-update-1\n"
MAX_CONTENT_BYTES = 8 * 2**20
MAX_HEAD_BYTES = 1024
MIME_TYPE = "application/x-noroshi-update"
VERSION = r"^[0-9]{1,9}(\.[0-9]{1,9}){0,3}$"
MODEL = r"^[A-Za-z0-9][A-Za-z0-9._-]{0,39}$"


class Manifest(BaseModel):
    kind: Literal["software", "settings"]
    model: Annotated[str, Field(pattern=MODEL)]
    version: Annotated[str, Field(pattern=VERSION)]
    sha256: str


def is_newer(version: str, than: str) -> bool:
    def numbers(text: str) -> list[int]:
        return [*map(int, text.split(".")), 0, 0, 0][:4]

    return bool(re.match(VERSION, version)) and numbers(version) > numbers(than)


def new_key() -> tuple[bytes, bytes]:
    """The private half and the public half, as PEM."""
    key, pem = Ed25519PrivateKey.generate(), serialization.Encoding.PEM
    return (
        key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()),
        key.public_key().public_bytes(pem, serialization.PublicFormat.SubjectPublicKeyInfo),
    )


def public_key(pem: bytes) -> Ed25519PublicKey:
    try:
        key = serialization.load_pem_public_key(decode_text(pem).encode())
    except (ValueError, UnsupportedAlgorithm):
        key = None
    if not isinstance(key, Ed25519PublicKey):
        raise BadInput("the key is not the public half of an update key")
    return key


def pack(content: bytes, kind: str, model: str, version: str, private_pem: bytes) -> bytes:
    try:
        key = serialization.load_pem_private_key(decode_text(private_pem).encode(), None)
    except (ValueError, TypeError, UnsupportedAlgorithm):
        key = None
    if not isinstance(key, Ed25519PrivateKey):
        raise BadInput("the key is not the private half of an update key")
    described = {"kind": kind, "model": model, "version": version}
    try:
        manifest = Manifest.model_validate(described | {"sha256": _digest(content)})
    except ValidationError as error:
        raise BadInput("; ".join(problems_of(error))) from None
    head = MAGIC + manifest.model_dump_json().encode() + b"\n"
    return head + base64.b64encode(key.sign(head)) + b"\n" + content


def unpack(package: bytes, key: Ed25519PublicKey | None) -> tuple[Manifest, bytes]:
    """With no key, it is checked only for damage."""
    try:
        magic, line, signature, content = package.split(b"\n", 3)
        if magic + b"\n" != MAGIC or len(line) > MAX_HEAD_BYTES:
            raise ValueError
        if key:
            key.verify(base64.b64decode(signature), MAGIC + line + b"\n")
        manifest = Manifest.model_validate_json(line)
    except ValueError:
        raise BadInput("this is not an update package") from None
    except InvalidSignature:
        raise BadInput("the package is not signed with this receiver's update key") from None
    if _digest(content) != manifest.sha256:
        raise BadInput("the package's content is damaged")
    return manifest, content


def _digest(content: bytes) -> str:
    if len(content) > MAX_CONTENT_BYTES:
        raise BadInput(f"the content is larger than the limit of {MAX_CONTENT_BYTES} bytes")
    return hashlib.sha256(content).hexdigest()
