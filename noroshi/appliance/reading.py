"""Users' files, read within a limit."""

import importlib.util
from collections.abc import Iterator
from pathlib import Path

from cryptography.x509 import Certificate
from pydantic import BaseModel

from noroshi.config.backend import Backend
from noroshi.config.load import MAX_SETTINGS_BYTES, BadSettings, parse_settings
from noroshi.config.overlay import Overlay
from noroshi.config.settings import Settings
from noroshi.config.values import Context
from noroshi.protocols.answer_back import ReceiverKey
from noroshi.protocols.edxl import names
from noroshi.protocols.errors import BadInput
from noroshi.protocols.text import decode_text
from noroshi.protocols.trust.authority import MAX_PEM_BYTES, certificates_pem, read_certificates
from noroshi.protocols.trust.notices import OutsideEntry

SETTINGS_NAME = "noroshi.toml"


def need_sdr() -> None:
    if not importlib.util.find_spec("numba"):
        raise BadInput("the radio is not installed: pip install '.[sdr]'")


def check_files(settings: Settings) -> None:
    """Read now what the settings name, and not when an alert first needs it."""
    from noroshi.actors.speech.voice import is_installed, places_of
    from noroshi.protocols.update import public_key

    if settings.receiver and (settings.receiver.sdr or settings.receiver.fm):
        need_sdr()
    speech = settings.speech
    if speech.voice and (speech.preload or speech.places) and not is_installed():
        raise BadInput("[speech] needs the speech extra: pip install '.[speech]'")
    places_of(speech)
    if settings.answer_back:
        key = ReceiverKey.read(settings.answer_back.key.get_secret_value())
        if key.name != settings.name:
            raise BadInput(f"answer_back.key is for {key.name}, and this site is {settings.name}")
    if settings.update:
        try:
            public_key(read_file(settings.update.key, MAX_PEM_BYTES))
        except BadInput as error:
            raise BadInput(f"{settings.update.key}: {error}") from None


def read_file(path: Path, max_bytes: int) -> bytes:
    with path.open("rb") as file:
        data = file.read(max_bytes + 1)
    if len(data) > max_bytes:
        raise BadInput(f"{path}: larger than the limit of {max_bytes} bytes")
    return data


def read_roots(path: Path) -> list[Certificate]:
    data = read_file(path, MAX_PEM_BYTES)
    try:
        return read_certificates(data)
    except BadInput as error:
        raise BadInput(f"{path}: {error}") from None


def outside_cas(settings: Backend) -> list[OutsideEntry]:
    return [
        OutsideEntry(
            certificates=certificates_pem(read_roots(one.file)).decode(),
            municipalities=tuple(one.municipalities),
            subject=one.subject,
        )
        for one in settings.external_cas
    ]


def settings_from(text: str, folder: Path, changes: str = "") -> Settings:
    choices = {"category": names.CATEGORIES, "device class": names.DEVICE_CLASSES}
    return parse_settings(text, Context(folder, choices), changes)


def settings_file(path: Path) -> Path:
    return path / SETTINGS_NAME if path.is_dir() else path


def values_of(value: object, name: str = "") -> Iterator[tuple[str, object]]:
    """Each single value that is set in the settings, with its whole name."""
    if isinstance(value, BaseModel | dict):
        for key, one in dict(value).items():
            yield from values_of(one, f"{name}.{key}".lstrip("."))
    elif isinstance(value, list):
        for at, one in enumerate(value):
            yield from values_of(one, f"{name}[{at}]")
    elif value is not None:
        yield name, value


def load_settings(path: Path, changes: str | None = None) -> Settings:
    """`path` is the file or its folder. Without `changes`, those that came over the air apply."""
    data = read_file(path := settings_file(path), MAX_SETTINGS_BYTES)
    try:
        settings = settings_from(decode_text(data), path.parent, changes or "")
        if (
            changes is None
            and settings.update
            and (kept := Overlay(settings.data_dir).kept).exists()
        ):
            folder, path = path.parent, kept
            return settings_from(decode_text(data), folder, decode_text(kept.read_bytes()))
        return settings
    except BadInput as error:
        raise BadInput(f"{path}: {error}") from None
    except BadSettings as error:
        raise BadSettings([f"{path}: {problem}" for problem in error.problems]) from None
