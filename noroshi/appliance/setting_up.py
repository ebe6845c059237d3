"""Making a site: its settings file, its keys, and its place in the backend's trust."""

import contextlib
from collections.abc import Iterator, Mapping, Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING

import sqlalchemy as sa
from pydantic import TypeAdapter, ValidationError

from noroshi.actors.keyring import Keyring, linked_roles, purposes
from noroshi.actors.runtime.bridge import first_line
from noroshi.actors.runtime.files import write_durably
from noroshi.actors.store import accounts
from noroshi.actors.store.database import Db, get_fact, location_of, open_database
from noroshi.appliance.reading import (
    SETTINGS_NAME,
    check_files,
    load_settings,
    outside_cas,
    read_file,
    read_roots,
    settings_from,
)
from noroshi.config.presets import preset
from noroshi.config.settings import Settings
from noroshi.config.values import Name
from noroshi.protocols.errors import BadInput, quoted
from noroshi.protocols.municipality import municipality_code
from noroshi.protocols.trust.identity import FERRY, RECEIVER, STATION, TOWN_HALL, identity_of

if TYPE_CHECKING:
    from noroshi.actors.backend.ca import Ca

_NO_TOKEN = "--token is needed: the backend's operator makes one with `noroshi invite`"


class UnusableStore(BadInput):
    pass


@contextlib.contextmanager
def connect(settings: Settings) -> Iterator[Db]:
    """A connection to a site's store, whether or not the site is running."""
    try:
        with open_database(location_of(settings)) as db:
            yield db
    except sa.exc.DBAPIError as error:
        cause = first_line(error.orig or error)
        raise UnusableStore(f"the store of {settings.name} cannot be used: {cause}") from None


@contextlib.contextmanager
def open_store(settings: Settings) -> Iterator[Db]:
    """One transaction. The running site waits for it, so keep it short."""
    with connect(settings) as db, db.begin():
        yield db


@contextlib.contextmanager
def open_ca(settings: Settings) -> Iterator[tuple[Db, "Ca", datetime]]:
    from noroshi.actors.backend.ca import Ca

    if not settings.backend:
        raise BadInput(f"{settings.name} is not a backend")
    with open_store(settings) as db:
        yield db, Ca(Keyring(settings.data_dir)), datetime.now(UTC)


def init_site(
    folder: Path,
    name: str,
    roles: Sequence[str],
    choices: Mapping[str, object],
    *,
    ca: Path | None = None,
    ca_secret: Path | None = None,
    token: str | None = None,
) -> Path:
    """Make the site and return its settings file, which is written only if all went well."""
    path = folder / SETTINGS_NAME
    if path.exists():
        raise BadInput(f"{path} exists already; edit it, or choose another folder")
    text = preset(name, roles, choices)
    settings = settings_from(text, folder)
    roots, linked = read_roots(ca) if ca else None, linked_roles(settings)
    if linked and not settings.backend and not token:
        raise BadInput(_NO_TOKEN)
    if not linked and not roots:
        raise BadInput("--ca is needed: a copy of ca.pem from the backend's data folder")
    keyring = Keyring(settings.data_dir)
    keyring.make_folder()
    if ca_secret:
        write_durably(keyring.ca_secret_file, read_file(ca_secret, 1000))
    if linked:
        enrol_site(settings, token)
    elif roots:
        keyring.save_roots(roots)
    keyring.api_token()
    folder.mkdir(parents=True, exist_ok=True)
    write_durably(
        path,
        text.encode(),
        private=bool(settings.answer_back or (settings.backend and settings.backend.database)),
    )
    return path


def enrol_site(settings: Settings, token: str | None) -> None:
    """Get the certificates that the site's roles need. A backend issues its own."""
    keyring, roles = Keyring(settings.data_dir), linked_roles(settings)
    keyring.make_folder()
    if settings.backend:
        _found_backend(settings, keyring, roles)
    elif not roles:
        raise BadInput("a receiver with no link.backends needs only ca.pem in its data folder")
    elif not token:
        raise BadInput(_NO_TOKEN)
    else:
        import asyncio

        from noroshi.actors.enrolment import enrol

        asyncio.run(enrol(keyring, settings.name, roles, settings.link.backends, token))


def _found_backend(settings: Settings, keyring: Keyring, roles: list[str]) -> None:
    from noroshi.actors import notices
    from noroshi.actors.backend import invitations

    own = [settings.town_hall.municipality] if settings.town_hall else []
    everywhere = [municipality_code(f"{prefecture:02}000") for prefecture in range(1, 48)]
    serves = everywhere if settings.station or settings.receiver else own
    rights = invitations.identities(settings.name, roles, own, serves)
    requests = keyring.signing_requests(settings.name, purposes(roles))
    with open_ca(settings) as (db, ca, now):
        ca.found(db, now)
        issued = invitations.certify(db, ca, requests, rights, now)
        trust = notices.trust_in(notices.stored(db))
    assert trust
    keyring.save_roots(trust.roots)
    keyring.complete(issued)


def _site_name(name: str) -> str:
    try:
        return TypeAdapter(Name).validate_python(name)
    except ValidationError:
        raise BadInput(
            f"{quoted(name)}: a name has small letters, digits, dots and hyphens"
        ) from None


def receiver_key(settings: Settings, name: str) -> str:
    from noroshi.actors.fleet.register import Keys

    return Keys(Keyring(settings.data_dir), settings.name).of(_site_name(name)).as_text()


def invite_site(
    settings: Settings, name: str, roles: Sequence[str], municipalities: Sequence[str]
) -> str:
    from noroshi.actors.backend import invitations
    from noroshi.actors.backend.policy import set_policy

    name = _site_name(name)
    linked = [RECEIVER if role == "shelter" else role for role in roles]
    if not set(linked) <= {TOWN_HALL, STATION, RECEIVER, FERRY}:
        raise BadInput("the roles that enrol are town-hall, station, receiver, shelter and ferry")
    codes = list(map(municipality_code, municipalities))
    with open_ca(settings) as (db, ca, now):
        if settings.backend and get_fact(db, "policy") is None:  # it has never been started
            set_policy(db, settings.backend, settings.name, now)
        return invitations.invite(db, ca, name, linked, codes, now)


def missing_credentials(settings: Settings) -> list[str]:
    """What keeps the site from running, beyond its settings."""
    keyring, roles = Keyring(settings.data_dir), linked_roles(settings)
    if not all(keyring.file(purpose).exists() for purpose in purposes(roles)):
        return [f"{keyring.folder} lacks this site's certificates: run `noroshi enrol`"]
    if not keyring.roots_file.exists():
        return [f"{keyring.roots_file} is missing: copy it from the backend's data folder"]
    keyring.roots()
    if settings.backend:
        outside_cas(settings.backend)
        for neighbour in settings.backend.neighbours:
            read_roots(neighbour.ca)
    held = {
        purpose: identity_of(keyring.credential(purpose).certificate) for purpose in purposes(roles)
    }
    problems = [
        f"the site's certificate is not for the role {role}: run `noroshi enrol`"
        for role in roles
        if role not in held["link"].links_as
    ]
    if roles and held["link"].name != settings.name:
        problems.append(f"the site's certificate is for {held['link'].name}, not {settings.name}")
    if settings.town_hall and not held["link"].may_address(settings.town_hall.municipality):
        problems.append(f"the site's certificate is not for {settings.town_hall.municipality}")
    return problems


def runnable(file: Path) -> Settings:
    """The settings, if the site can start with them."""
    settings = load_settings(file)
    if missing := missing_credentials(settings):
        raise BadInput("; ".join(missing))
    check_files(settings)
    return settings


def welcome_link(settings: Settings, name: str, role: str | None) -> str:
    with open_store(settings) as db:
        link = accounts.invite(db, name, role, "command line", datetime.now(UTC))
    return f"{settings.web.address}/welcome/{link}"
