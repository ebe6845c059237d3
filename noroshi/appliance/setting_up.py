"""Making a site: its settings file, its keys, and its place in the backend's trust."""

import contextlib
from collections.abc import Iterator, Mapping, Sequence
from datetime import UTC, datetime
from pathlib import Path

import sqlalchemy as sa
from pydantic import TypeAdapter, ValidationError

from noroshi.actors.keyring import Keyring, purposes
from noroshi.actors.runtime.files import write_durably
from noroshi.actors.store.database import Db, open_database
from noroshi.appliance.reading import SETTINGS_NAME, read_roots
from noroshi.config.load import parse_settings
from noroshi.config.presets import preset
from noroshi.config.settings import Settings
from noroshi.config.values import Name
from noroshi.protocols.errors import BadInput, quoted
from noroshi.protocols.municipality import municipality_code
from noroshi.protocols.trust.identity import STATION, TOWN_HALL, identity_of

_ALL_PREFECTURES = [f"{number:02}000" for number in range(1, 48)]


@contextlib.contextmanager
def open_store(settings: Settings) -> Iterator[Db]:
    """One transaction on a site's store, whether or not the site is running."""
    try:
        with open_database(settings.data_dir) as db, db.begin():
            yield db
    except sa.exc.DBAPIError as error:
        raise BadInput(f"the store in {settings.data_dir} cannot be used: {error.orig}") from None


def init_site(
    folder: Path,
    name: str,
    roles: Sequence[str],
    choices: Mapping[str, object],
    *,
    ca: Path | None = None,
    token: str | None = None,
) -> Path:
    """Make the site and return its settings file, which is written only if all went well."""
    path = folder / SETTINGS_NAME
    if path.exists():
        raise BadInput(f"{path} exists already; edit it, or choose another folder")
    text = preset(name, roles, choices)
    settings = parse_settings(text, folder)
    roots = read_roots(ca) if ca else None
    if not settings.backend and purposes(roles) and not token:
        raise BadInput("--token is needed: the backend's operator makes one with `noroshi invite`")
    if not purposes(roles) and not roots:
        raise BadInput("--ca is needed: a copy of ca.pem from the backend's data folder")
    keyring = Keyring(settings.data_dir)
    keyring.make_folder()
    if roots:
        keyring.save_roots(roots)
    if settings.backend or token:
        enrol_site(settings, token)
    keyring.api_token()
    folder.mkdir(parents=True, exist_ok=True)
    write_durably(path, text.encode(), private=False)
    return path


def enrol_site(settings: Settings, token: str | None) -> None:
    """Get the certificates that the site's roles need. A backend issues its own."""
    keyring = Keyring(settings.data_dir)
    keyring.make_folder()
    roles = list(map(str, settings.roles))
    if settings.backend:
        from noroshi.actors.backend import registry

        own = [settings.town_hall.municipality] if settings.town_hall else []
        served = list(map(municipality_code, _ALL_PREFECTURES)) if settings.station else []
        with open_store(settings) as db:
            registry.found(db, keyring, settings.name, roles, own, served, datetime.now(UTC))
    elif not purposes(roles):
        raise BadInput("a receiver needs no enrolment, only ca.pem in its data folder")
    elif not token:
        raise BadInput("--token is needed: the backend's operator makes one with `noroshi invite`")
    else:
        import asyncio

        from noroshi.actors.enrolment import enrol

        asyncio.run(enrol(keyring, settings.name, roles, settings.link.backends, token))


def invite_site(
    settings: Settings, name: str, roles: Sequence[str], municipalities: Sequence[str]
) -> str:
    from noroshi.actors.backend import registry

    if not settings.backend:
        raise BadInput(f"{settings.name} is not a backend")
    try:
        name = TypeAdapter(Name).validate_python(name)
    except ValidationError:
        raise BadInput(
            f"{quoted(name)}: a name has small letters, digits, dots and hyphens"
        ) from None
    if not set(roles) <= {TOWN_HALL, STATION}:
        raise BadInput("only a town-hall or a station enrols; a receiver needs only ca.pem")
    codes = list(map(municipality_code, municipalities))
    with open_store(settings) as db:
        keyring = Keyring(settings.data_dir)
        return registry.invite(db, keyring, name, list(roles), codes, datetime.now(UTC))


def missing_credentials(settings: Settings) -> list[str]:
    """What keeps the site from running, beyond its settings."""
    keyring, needed = Keyring(settings.data_dir), purposes(settings.roles)
    if not all(keyring.file(purpose).exists() for purpose in needed):
        return [f"{keyring.folder} lacks this site's certificates: run `noroshi enrol`"]
    if not keyring.roots_file.exists():
        return [f"{keyring.roots_file} is missing: copy it from the backend's data folder"]
    keyring.roots()
    held = {purpose: identity_of(keyring.credential(purpose).certificate) for purpose in needed}
    problems = [
        f"the site's certificate is not for the role {role}: run `noroshi enrol`"
        for role in settings.roles
        if purposes([role]) and role not in held["link"].links_as
    ]
    if settings.town_hall and not held["sign"].may_address(settings.town_hall.municipality):
        problems.append(f"the site's certificate is not for {settings.town_hall.municipality}")
    return problems
