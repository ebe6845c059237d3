"""A site's place-name dictionary."""

import re
import unicodedata
from dataclasses import dataclass

from noroshi.protocols.errors import BadInput, quoted
from noroshi.protocols.spreadsheet import read_csv, whole
from noroshi.protocols.text import narrow

MAX_PLACES = 50_000

_COLUMNS = {
    "name": ("表記", "地名", "名称"),
    "reading": ("読み", "よみ", "読み方", "ふりがな", "フリガナ"),
    "accent": ("アクセント",),
}
_TO_KATAKANA = {code: code + 0x60 for code in range(0x3041, 0x3097)}
_TO_WIDE = {code: code + 0xFEE0 for code in range(0x21, 0x7F)}


@dataclass(frozen=True)
class Place:
    name: str
    reading: str  # katakana
    accent: int  # the last high mora, or 0 for a flat word

    @property
    def morae(self) -> int:
        return len(re.sub("[ャュョァィゥェォ]", "", self.reading))

    def mecab_line(self) -> str:
        name = self.name.translate(_TO_WIDE)  # as Open JTalk sees text; no comma is left
        spoken = re.sub("(?<=[オコソトノホモヨロゴゾドボポョュ])ウ", "ー", self.reading)
        kind = "名詞,固有名詞,地域,一般,*,*"
        return f"{name},,,1,{kind},{name},{self.reading},{spoken},{self.accent}/{self.morae},*\n"


def read_places(data: bytes) -> list[Place]:
    places = {}
    for line, row in read_csv(data, _COLUMNS, 2, MAX_PLACES):
        name = "".join(unicodedata.normalize("NFKC", row["name"]).split())
        reading = "".join(narrow(row["reading"]).split()).translate(_TO_KATAKANA)
        if len(name) > 40 or not re.fullmatch("[ァ-ヶー]{1,60}", reading):
            raise BadInput(f"line {line}: {quoted(row['reading'])} is not a short reading in kana")
        accent = whole(row["accent"]) or "0"
        if accent not in map(str, range(Place(name, reading, 0).morae + 1)):
            raise BadInput(f"line {line}: the accent {quoted(accent)} is not a mora of {reading}")
        places[name] = Place(name, reading, int(accent))
    return list(places.values())
