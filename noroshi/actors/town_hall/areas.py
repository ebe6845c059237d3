"""The town's own districts, groups and map."""

import re
from dataclasses import asdict, dataclass
from typing import Literal

from noroshi.actors.store.database import Db, get_fact, set_fact
from noroshi.protocols.errors import BadInput, quoted
from noroshi.protocols.geojson import Frame, read_geojson
from noroshi.protocols.spreadsheet import read_csv, whole
from noroshi.protocols.text import narrow

Table = Literal["districts", "groups", "map"]

MAX_ROWS = 2000

_COLUMNS = {
    "code": (
        "コード",
        "エリアコード",
        "エリアID",
        "地区コード",
        "グループコード",
        "グループID",
        "id",
    ),
    "name": ("名称", "名前", "地区", "地区名", "エリア名", "グループ", "グループ名"),
}


@dataclass(frozen=True)
class Areas:
    districts: dict[str, str]  # names by code
    groups: dict[str, str]
    frame: Frame | None
    outlines: list[tuple[str | None, str]]  # each one's district, if any, and its SVG path

    @property
    def centres(self) -> dict[str, tuple[int, int]]:
        """Of each district's largest shape."""
        found = {}
        for code, path in sorted(self.outlines, key=lambda outline: len(outline[1])):
            numbers = list(map(int, re.findall(r"\d+", path)))
            if code and numbers:
                xs, ys = numbers[::2], numbers[1::2]
                found[code] = (min(xs) + max(xs)) // 2, (min(ys) + max(ys)) // 2
        return found

    @property
    def view_box(self) -> str:
        right, bottom = (
            self.frame.place(self.frame.east, self.frame.south) if self.frame else (0, 0)
        )
        return f"-10 -10 {right + 20} {bottom + 20}"


def read_table(table: Table, data: bytes) -> object:
    """As it is stored. A file with any mistake replaces nothing."""
    if table == "map":
        frame, outlines = read_geojson(data)
        return {"frame": asdict(frame), "outlines": [[one.labels, one.path] for one in outlines]}
    names: dict[str, str] = {}
    for line, row in read_csv(data, _COLUMNS, 2, MAX_ROWS):
        code = whole(row["code"], 4 if table == "districts" else 0)
        if table == "districts":
            if not re.fullmatch(r"[0-9]{4}|[0-9]{8,9}", code):
                raise BadInput(
                    f"line {line}: {quoted(row['code'])} is not an area code of 4 or 9 digits"
                )
            code = code[-4:]
        elif not re.fullmatch(r"[!-~]{1,40}", code):
            raise BadInput(f"line {line}: {quoted(row['code'])} is not a group's code")
        if names.setdefault(code, row["name"]) != row["name"]:
            raise BadInput(f"line {line}: {code} is {quoted(names[code])} already")
    if not names:
        raise BadInput("the file has no rows")
    return names


def save(db: Db, table: Table, value: object) -> None:
    set_fact(db, f"areas {table}", value)


def load(db: Db) -> Areas:
    districts, drawn = get_fact(db, "areas districts", {}), get_fact(db, "areas map")
    by_name = {narrow(name): code for code, name in districts.items()}

    def district(labels: list[str]) -> str | None:
        # A name or a code of full length, since a short number may be anything.
        exact = [by_name.get(one) for one in labels] + [one for one in labels if one in districts]
        return next(filter(None, exact), None)

    outlines = [(district(labels), path) for labels, path in drawn["outlines"]] if drawn else []
    return Areas(
        districts, get_fact(db, "areas groups", {}), drawn and Frame(**drawn["frame"]), outlines
    )
