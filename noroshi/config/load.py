"""TOML text to `Settings`, with every mistake listed at once."""

import difflib
import tomllib
import typing
from collections.abc import Iterator, Sequence
from typing import Any

from pydantic import BaseModel, ValidationError

from noroshi.config import wiring
from noroshi.config.settings import Settings
from noroshi.config.values import Context

MAX_SETTINGS_BYTES = 2**20

# Each section, and the roles that use it. The first five are needed by their roles.
_NEEDED = {
    "town_hall": {"town-hall"},
    "backend": {"backend"},
    "station": {"station"},
    "receiver": {"receiver", "shelter"},
    "dtn": {"ferry"},
}
_DEVICES = "speaker display spf fm_transmitter tower siren contact buttons power update wifi"
# An update over the air may not cut a site off from its own data, its operator or its rollback.
_FIXED = ("name", "roles", "data_dir", "web", "link", "update")
_USED_BY = _NEEDED | {
    "key_box": {"shelter"},
    **dict.fromkeys(_DEVICES.split(), _NEEDED["receiver"]),
    "speech": {"town-hall", "receiver", "shelter"},
    **dict.fromkeys(("answer_back", "household", "bluetooth"), _NEEDED["receiver"]),
    **dict.fromkeys(("relays", "lamp"), _NEEDED["receiver"] | {"ferry"}),
    "check_in": {"shelter"},
    "fleet": {"town-hall"},
    "sigfox_callback": {"backend"},
    "dtn": {"ferry", "town-hall", "receiver", "shelter"},
    "outlets": {"town-hall"},
    "inputs": {"town-hall", "receiver", "shelter"},
}


class BadSettings(ValueError):
    def __init__(self, problems: list[str]) -> None:
        super().__init__("\n".join(problems))
        self.problems = problems


def parse_settings(text: str, context: Context, changes: str = "") -> Settings:
    """`changes` is TOML too, and its values replace the file's."""
    raw = _merged(_parse_toml(text), parse_changes(changes))
    given = raw.get("roles")
    roles = {role for role in given if isinstance(role, str)} if isinstance(given, list) else set()
    problems = list(_role_problems(raw, roles))
    for section, users in _NEEDED.items():
        if roles & users:
            raw.setdefault(section, {})
    try:
        settings = Settings.model_validate(raw, context=context)
    except ValidationError as error:
        found = [_describe(one["loc"], one["type"], one["msg"]) for one in error.errors()]
        raise BadSettings(found + problems) from None
    if problems := [*problems, *wiring.problems(settings)]:
        raise BadSettings(problems)
    return settings


def parse_changes(text: str) -> dict[str, Any]:
    changed = _parse_toml(text)
    if fixed := [f"{name}: an update may not change it" for name in _FIXED if name in changed]:
        raise BadSettings(fixed)
    return changed


def _merged(old: dict[str, Any], new: dict[str, Any]) -> dict[str, Any]:
    tables = (key for key in new if isinstance(new[key], dict) and isinstance(old.get(key), dict))
    return old | new | {key: _merged(old[key], new[key]) for key in tables}


def _parse_toml(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n"))
    except (ValueError, RecursionError) as error:
        cause = "nested too deeply" if isinstance(error, RecursionError) else str(error)
        wide = any(mark in text for mark in "\u3000\xa0＝“”＂［］０１２３４５６７８９")
        hint = (
            "; full-width characters and spaces may stand only inside plain quotes" if wide else ""
        )
        raise BadSettings([f"not TOML: {cause}{hint}"]) from None


def _role_problems(raw: dict[str, Any], roles: set[str]) -> Iterator[str]:
    for section, users in _USED_BY.items():
        if section in raw and roles and not roles & users:
            yield f"{section}: has no effect without the role {' or '.join(sorted(users))}"
    if isinstance(inputs := raw.get("inputs"), dict) and "town-hall" not in roles:
        for name in sorted(
            inputs.keys() & {"mail", "jalert", "contacts", "http", "folder", "atom"}
        ):
            yield f"inputs.{name}: needs the role town-hall; a receiver takes only qzss"
    backend = raw.get("backend")
    if isinstance(backend, dict) and "database" in backend and roles - {"backend"}:
        yield "backend.database: a backend that shares a database can have no other role"
    link = raw.get("link")
    linked = isinstance(link, dict) and link.get("backends")
    if roles & {"town-hall", "station"} and "backend" not in roles and not linked:
        yield "link.backends: a town hall or station needs its backend's address"
    elif ("ferry" in roles or "dtn" in raw) and "backend" not in roles and not linked:
        yield "link.backends: a site that meets ferries gets its certificate from a backend"
    if "bluetooth" in raw and "answer_back" not in raw:
        yield "bluetooth: needs answer_back, whose key makes and reports the beacons"


def _describe(location: Sequence[str | int], kind: str, message: str) -> str:
    where = "".join(f"[{step}]" if isinstance(step, int) else f".{step}" for step in location)
    where = where[1:].encode("unicode_escape").decode() if not where.isprintable() else where[1:]
    if kind == "missing":
        return f"{where}: is required"
    if kind == "extra_forbidden":
        return f"{where}: no such setting; the closest is {_closest(location)}"
    return f"{where}: {message.removeprefix('Value error, ')}"


def _closest(location: Sequence[str | int]) -> str:
    model: type[BaseModel] = Settings
    for step in location[:-1]:
        if isinstance(step, str) and step in model.model_fields:
            model = section_of(model.model_fields[step].annotation) or model
    name = str(location[-1])
    if name not in model.model_fields and model is Settings:
        # A setting that has only lost its section heading.
        for heading, field in Settings.model_fields.items():
            if (section := section_of(field.annotation)) and name in section.model_fields:
                return f"{heading}.{name}"
    return difflib.get_close_matches(name[:80], model.model_fields, 1, 0)[0]


def section_of(annotation: object) -> type[BaseModel] | None:
    """The section that a setting holds, alone, optionally, or in a list or table."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(section_of, typing.get_args(annotation))), None)
