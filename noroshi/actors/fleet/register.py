"""The town's list of its receivers, and their keys."""

import contextlib
import re
import secrets
from collections.abc import Sequence
from datetime import datetime
from typing import Any

import sqlalchemy as sa

from noroshi.actors.keyring import Keyring
from noroshi.actors.runtime.files import write_durably
from noroshi.actors.store.database import Db
from noroshi.actors.store.keeper import Store
from noroshi.actors.store.tables import fleet
from noroshi.protocols.answer_back import ReceiverKey, derived
from noroshi.protocols.errors import BadInput, quoted
from noroshi.protocols.spreadsheet import read_csv, whole
from noroshi.protocols.text import narrow

MAX_RECEIVERS = 200_000
ROWS_A_STEP = 500

_COLUMNS = {
    "name": ("受信機", "受信機名", "受信機ID", "id"),
    "district": ("地区", "地区コード", "エリアコード"),
    "label": ("名称", "世帯名", "設置場所"),
    "groups": ("グループ",),
    "latitude": ("緯度", "lat"),
    "longitude": ("経度", "lon"),
    "sigfox": ("Sigfox ID",),
    "supporters": ("支援者", "支援者メール"),
}


class Keys:
    """Two secrets, from which every receiver's keys are derived. Only `forms` leaves this site."""

    def __init__(self, keyring: Keyring, town: str) -> None:
        path = keyring.folder / "fleet.secret"
        if not path.exists():
            write_durably(path, secrets.token_hex(64).encode())
        if not re.fullmatch(rb"[0-9a-f]{128}", text := path.read_bytes().strip()):
            raise BadInput(f"{path} is damaged; restore it, or every receiver needs a new key")
        secret = bytes.fromhex(text.decode())
        self._town, self.forms, self._parcels = town, secret[:32], secret[32:]

    def of(self, name: str) -> ReceiverKey:
        return ReceiverKey(self._town, name, derived(self.forms, name), self.parcels_of(name))

    def parcels_of(self, name: str) -> bytes:
        return derived(self._parcels, name)


def sigfox_id(text: str) -> str:
    return narrow(text).upper().lstrip("0")


def read_fleet(data: bytes) -> list[dict[str, Any]]:
    rows: dict[str, dict[str, Any]] = {}
    modems: set[str] = set()
    for line, cells in read_csv(data, _COLUMNS, 1, MAX_RECEIVERS):
        try:
            row = _row(cells)
            if row["name"] in rows or row["sigfox"] in modems:
                raise BadInput("this receiver, or its Sigfox ID, is listed already")
        except BadInput as error:
            raise BadInput(f"line {line}: {error}") from None
        rows[row["name"]] = row
        modems.update(filter(None, [row["sigfox"]]))
    if not rows:
        raise BadInput("the file has no rows")
    return list(rows.values())


def _matched(pattern: str, text: str, what: str) -> str:
    if not re.fullmatch(pattern, text):
        raise BadInput(f"{quoted(text)} is not {what}")
    return text


def _degrees(text: str, least: int, most: int) -> float:
    with contextlib.suppress(ValueError):
        if least <= (degrees := float(narrow(text))) <= most:
            return degrees
    raise BadInput(f"{quoted(text)} is not in Japan, in degrees")


def _row(cells: dict[str, str]) -> dict[str, Any]:
    def listed(name: str) -> list[str]:
        return list(filter(None, re.split(r"[\s,;、]+", narrow(cells[name]))))

    placed = cells["latitude"] or cells["longitude"]
    address = r"[A-Za-z0-9.+_=-]+@[A-Za-z0-9.-]+"
    return {
        "name": _matched(
            r"[a-z0-9][a-z0-9.-]{0,62}", narrow(cells["name"]).lower(), "a site's name"
        ),
        "district": _matched(
            r"([0-9]{4}|[0-9]{8,9})?", whole(cells["district"], 4), "an area code"
        )[-4:],
        "label": cells["label"][:60],
        "groups": f" {' '.join(listed('groups'))} ",
        "latitude": _degrees(cells["latitude"], 20, 50) if placed else None,
        "longitude": _degrees(cells["longitude"], 120, 160) if placed else None,
        "sigfox": _matched("[0-9A-F]{0,8}", sigfox_id(cells["sigfox"]), "a Sigfox ID") or None,
        "supporters": " ".join(
            _matched(address, one, "a mail address") for one in listed("supporters")
        ),
    }


def names(db: Db) -> Sequence[str]:
    return db.scalars(sa.select(fleet.c.name).order_by(fleet.c.name)).all()


def put(db: Db, rows: Sequence[dict[str, Any]], now: datetime) -> None:
    """What has been heard from a receiver that stays in the list is kept."""
    known = set(
        db.scalars(sa.select(fleet.c.name).where(fleet.c.name.in_([row["name"] for row in rows])))
    )
    if old := [row | {"which": row["name"]} for row in rows if row["name"] in known]:
        db.execute(fleet.update().where(fleet.c.name == sa.bindparam("which")), old)
    if new := [row | {"added_at": now} for row in rows if row["name"] not in known]:
        db.execute(fleet.insert(), new)


def remove(db: Db, gone: Sequence[str]) -> None:
    db.execute(fleet.delete().where(fleet.c.name.in_(gone)))


async def replace_all(store: Store, rows: Sequence[dict[str, Any]], now: datetime) -> None:
    """A little at a time, so that no alert waits for it."""
    gone = sorted(set(await store.run(names)) - {row["name"] for row in rows})
    for start in range(0, len(rows), ROWS_A_STEP):
        await store.run(put, rows[start : start + ROWS_A_STEP], now)
    for start in range(0, len(gone), ROWS_A_STEP):
        await store.run(remove, gone[start : start + ROWS_A_STEP])
