"""A backup is a zip: `site/` has the settings and the files beside them, and `data/` the rest.

Restoring first unpacks and checks it beside the data. Whoever holds the data folder then moves it
in, so a running site need only start afresh, and a power cut on the way loses nothing.
"""

import contextlib
import json
import os
import re
import shutil
import sqlite3
import tempfile
import zipfile
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path

import sqlalchemy as sa

from noroshi.actors.runtime.bridge import first_line
from noroshi.actors.runtime.files import flush, write_durably
from noroshi.actors.store import copying
from noroshi.actors.store.database import FILE, location_of
from noroshi.appliance.lock import LOCK, sole_user
from noroshi.appliance.reading import SETTINGS_NAME, load_settings, settings_from, values_of
from noroshi.config.load import BadSettings
from noroshi.config.overlay import Overlay
from noroshi.config.settings import Settings
from noroshi.protocols.errors import BadInput, quoted
from noroshi.protocols.text import decode_text

MAX_FILES = 1000
STAGED, REPLACED = "restoring", "replaced"

_STORE_ERRORS = (sqlite3.Error, sa.exc.DBAPIError)


def _files(file: Path, settings: Settings) -> tuple[dict[str, Path], list[Path]]:
    """By their names in the backup; and those that the settings name outside their folder."""
    folder, data = file.parent.absolute(), settings.data_dir
    named = {
        value
        for name, value in values_of(settings)
        if isinstance(value, Path) and value.is_file() and not re.search("outputs|reset", name)
    }
    found = {f"site/{one.relative_to(folder)}": one for one in named if _is_within(one, folder)}
    for path in (*data.iterdir(), Overlay(data).kept):
        if path.is_file() and path.name != LOCK and not path.name.startswith((FILE, ".")):
            found[f"data/{path.relative_to(data)}"] = path
    return found | {f"site/{SETTINGS_NAME}": file}, sorted(named - set(found.values()))


def _is_within(path: Path, folder: Path) -> bool:
    return path.is_relative_to(folder) and ".." not in path.relative_to(folder).parts


def back_up(file: Path, to: Path) -> list[Path]:
    """Gives the files that it has left out."""
    settings = load_settings(file)
    files, outside = _files(file, settings)
    if not os.access(to.parent, os.W_OK):
        raise BadInput(f"this user cannot write in {to.parent.absolute()}")
    with tempfile.TemporaryDirectory(prefix=".new-", dir=to.parent) as scratch:
        try:
            files[f"data/{FILE}"] = copying.snapshot(location_of(settings), Path(scratch))
        except _STORE_ERRORS as error:
            raise BadInput(f"the store cannot be read: {first_line(error)}") from None
        draft = Path(scratch, "zip")
        with zipfile.ZipFile(draft, "w", zipfile.ZIP_DEFLATED, strict_timestamps=False) as backup:
            for name, path in files.items():
                backup.write(path, name)
        draft.chmod(0o600)
        flush(draft)
        draft.replace(to)
    return outside


@contextlib.contextmanager
def _unpacked(backup: Path, beside: Path) -> Iterator[Path]:
    with backup.open("rb") as opened, tempfile.TemporaryDirectory(prefix=".new-", dir=beside) as to:
        try:
            with zipfile.ZipFile(opened) as archive:
                members = archive.infolist()
                _check(members, shutil.disk_usage(beside).free)
                archive.extractall(to)
        except BadInput:
            raise
        except Exception as error:  # noqa: BLE001  (zipfile raises many kinds on a damaged archive)
            raise BadInput(f"{backup} is not a whole backup: {first_line(error)}") from None
        yield Path(to)


def _check(members: list[zipfile.ZipInfo], room: int) -> None:
    names = {one.filename for one in members}
    if not {f"site/{SETTINGS_NAME}", f"data/{FILE}"} <= names or len(names) > MAX_FILES:
        raise BadInput("this is not a file from `noroshi backup`")
    for name in names:
        if not re.match("(site|data)/", name) or ".." in name.split("/"):
            raise BadInput(f"a backup may not hold {quoted(name)}")
    if (size := 2 * sum(one.file_size for one in members)) > room:
        raise BadInput(f"restoring needs {size // 2**20} MB, and {room // 2**20} MB is free")


def stage(backup: Path, file: Path, database: str | None = None) -> Settings:
    """Put the settings in place, and the data where `finish_restoring` finds it."""
    folder, now = file.parent, datetime.now(UTC)
    folder.mkdir(parents=True, exist_ok=True)
    with _unpacked(backup, folder) as unpacked:
        text = decode_text((unpacked / "site" / SETTINGS_NAME).read_bytes())
        if database:
            (unpacked / "site" / SETTINGS_NAME).write_text(text := _with(database, text), "utf-8")
        settings = settings_from(text, folder)
        _check_same_site(file, settings)
        try:
            copying.ready_for_use(unpacked / "data", now, is_backend=bool(settings.backend))
            if isinstance(url := location_of(settings), str):
                copying.fill_postgresql(unpacked / "data", url)
                (unpacked / "data" / FILE).unlink()
        except _STORE_ERRORS as error:
            raise BadInput(f"the store cannot be restored: {first_line(error)}") from None
        (data := settings.data_dir).mkdir(mode=0o700, parents=True, exist_ok=True)
        (aside := data / REPLACED / f"{now:%Y%m%dT%H%M%S.%f}").mkdir(parents=True)
        for path in filter(Path.is_file, (unpacked / "site").rglob("*")):
            name = path.relative_to(unpacked / "site")
            target = file if str(name) == SETTINGS_NAME else folder / name
            if target.exists():
                shutil.copy(target, aside)
            target.parent.mkdir(parents=True, exist_ok=True)
            write_durably(target, path.read_bytes())
        shutil.move(unpacked / "data", aside / STAGED)
        for path in (aside / STAGED).rglob("*"):
            path.chmod(0o700 if path.is_dir() else 0o600)
            flush(path)
        shutil.rmtree(data / STAGED, ignore_errors=True)
        (aside / STAGED).rename(data / STAGED)
        flush(data)
    return settings


def _with(database: str, settings: str) -> str:
    line = f"database = {json.dumps(database)}"
    without = re.sub(r"(?m)^\s*database\s*=.*\n?", "", settings)
    changed, found = re.subn(r"(?m)^\[backend\].*$", lambda one: f"{one[0]}\n{line}", without)
    if not found:
        raise BadInput("--database is for the backup of a backend")
    return changed


def _check_same_site(file: Path, theirs: Settings) -> None:
    try:
        ours = load_settings(file)
    except (BadInput, BadSettings, OSError):
        return
    if (ours.name, ours.data_dir) != (theirs.name, theirs.data_dir):
        which = f"{theirs.name}, with its data in {theirs.data_dir}"
        raise BadInput(f"the backup is of {which}; restore it to a new folder")


def finish_restoring(data: Path) -> None:
    """The store goes last, so that after a power cut this can simply be done again."""
    if not (staged := data / STAGED).is_dir():
        return
    with sole_user(data):
        aside = max((data / REPLACED).iterdir())
        for path in sorted(
            filter(Path.is_file, staged.rglob("*")), key=lambda one: one.name == FILE
        ):
            target = data / path.relative_to(staged)
            for old in (Path(f"{target}{ending}") for ending in ("-wal", "-shm", "")):
                with contextlib.suppress(FileNotFoundError):
                    old.rename(aside / old.name)
            target.parent.mkdir(exist_ok=True)
            path.rename(target)
        shutil.rmtree(staged)
        flush(data)
