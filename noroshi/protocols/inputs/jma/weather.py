"""Weather warnings, landslides, floods, tornadoes and record rain."""

import re
from collections.abc import Iterable

from noroshi.protocols.errors import BadInput, quoted
from noroshi.protocols.inputs.bulletin import (
    ADVISORY,
    DANGER,
    EMERGENCY,
    NONE,
    WARNING,
    Action,
    Bulletin,
    Hazard,
    Place,
)
from noroshi.protocols.inputs.jma.telegram import Telegram, code, names
from noroshi.protocols.safexml import find_all, find_text
from noroshi.protocols.text import narrow

# Each hazard's codes. They follow no range, so a code's rank is never worked out from its number.
_CODES = {
    "rain": "10 03 43 33",
    "landslide": "29 09 49 39",
    "surge": "19 08 48 38",
    "flood": "18 04",
    "wind": "15 05 35",
    "blizzard": "13 02 32",
    "waves": "16 07 37",
    "snow": "12 06 36",
    **{f"other-{number}": str(number) for number in (14, 17, *range(20, 28))},
}
_KEYS = {number: key for key, numbers in _CODES.items() for number in numbers.split()}
_RANKS = {"特別警報": EMERGENCY, "危険警報": DANGER, "警報": WARNING, "注意報": ADVISORY}
# Each telegram of May 2026 speaks only for its own hazards.
_GROUPS = {
    "大雨": ["rain"],
    "土砂": ["landslide"],
    "高潮": ["surge"],
    "暴風": ["wind", "blizzard"],
    "波浪": ["waves"],
    "大雪": ["snow"],
    "その他注意報": [key for key in _CODES if key.startswith("other")],
}


def _level(name: str) -> int | None:
    """Only a level that the name itself states."""
    found = re.search("レベル([1-5])", narrow(name))
    return int(found[1]) if found else None


def _coarse(hazard: Hazard) -> Hazard:
    """As the older telegrams mean it: they have no level 4, and their rain includes landslides."""
    up_to = DANGER if hazard.rank == WARNING else 0
    key, rank, name, level = hazard.key, hazard.rank, hazard.name, hazard.level
    if key == "rain":
        return Hazard(
            "rain-or-landslide",
            rank,
            name,
            level,
            up_to,
            stands_for=("rain", "landslide"),
            binds=True,
        )
    if key == "flood":
        return Hazard(key, rank, name, level, stands_for=("rain",))
    return Hazard(key, rank, name, level, up_to if key == "surge" else 0)


def warnings(telegram: Telegram) -> Bulletin | None:
    items = [
        one
        for one in telegram.items("Warning", "気象警報・注意報（市町村等）")
        if telegram.ours(one, "Area")
    ]
    if not items:
        return None
    group = re.search(r"\(R06\)\((.+)\)", code(telegram.root, "Control/Title"))
    scope = _GROUPS.get(group[1], []) if group else [key for key in _CODES if key != "landslide"]
    hazards = {key: Hazard(key, NONE) for key in scope}
    standing: dict[str, list[str]] = {}
    lifted: dict[str, list[str]] = {}
    statuses = set()
    for item in items:
        for kind in find_all(item, "Kind"):
            number, name, status = (
                code(kind).zfill(2),
                find_text(kind, "Name"),
                find_text(kind, "Status"),
            )
            if not name or number == "00":
                continue
            (lifted if status == "解除" else standing).setdefault(name, []).append(
                find_text(item, "Area/Name")
            )
            statuses.add(status)
            rank = next((rank for word, rank in _RANKS.items() if word in name), None)
            if rank is None:
                raise BadInput(f"Kind/Name: {quoted(name)} is no known kind of warning")
            key = _KEYS.get(number, f"code-{number}")
            if status != "解除" and rank > hazards.setdefault(key, Hazard(key, NONE)).rank:
                hazards[key] = Hazard(key, rank, name, _level(name))
            hazards.setdefault(key, Hazard(key, NONE))
    ranked = sorted(hazards.values(), key=lambda one: -one.rank)
    first = [one.name for one in ranked if one.rank]
    # The headline is for the whole prefecture, and may be graver than this town's warning.
    lines = [
        *(_line(standing[name], f"に{name}") for name in dict.fromkeys([*first, *standing])),
        *(_line(areas, f"の{name}は解除されました。") for name, areas in lifted.items()),
    ]
    action = Action.ISSUE if statuses == {"発表"} else Action.UPDATE
    return telegram.bulletin(
        lines or [f"{telegram.place.name}の警報・注意報は解除されています。"],
        ranked if group else map(_coarse, ranked),
        action if standing else Action.LIFT if lifted else Action.QUIET,
        title=first[0] if first else "警報・注意報の解除",
    )


def _line(areas: Iterable[str], rest: str) -> str:
    return "、".join(dict.fromkeys(areas)) + rest


def landslide(telegram: Telegram) -> Bulletin | None:
    states: dict[str, list[str]] = {}
    for item in find_all(telegram.body, "Warning/Item"):
        if areas := telegram.ours(item, "Area"):
            states.setdefault(code(item, "Kind/Code"), []).append(names(areas))
    if not states:
        return None
    name = "レベル４土砂災害危険警報" if _level(telegram.title) else "土砂災害警戒情報"
    lines = [
        _line(states[one], rest)
        for one, rest in (("3", f"に{name}"), ("1", f"の{name}は解除されました。"))
        if one in states
    ]
    if "3" in states:
        lines.append("崖の近くや谷の出口など、危険な場所から離れてください。")
        hazard = Hazard("landslide", DANGER, name, 4, up_to=EMERGENCY)
        return telegram.bulletin(lines, [hazard], Action.ISSUE, title=name)
    return telegram.bulletin(
        lines or [f"{telegram.place.name}の{name}は解除されています。"],
        [Hazard("landslide", NONE, up_to=WARNING)],
        Action.LIFT if lines else Action.QUIET,
        title=f"{name}の解除",
    )


def flood(telegram: Telegram) -> Bulletin | None:
    place = telegram.place
    item = next(find_all(telegram.root, "Head/Headline/Information/Item"), None)
    sections = {
        code(one) for one in find_all(telegram.root, "Head/Headline/Information/Item/Areas/Area")
    }
    cities = [code(one, "CityCode") for one in find_all(telegram.body, "Warning/Item/Areas/Area")]
    tens = code(item, "Kind/Code").zfill(2)[0]
    if tens not in "012345":
        raise BadInput(
            f"Kind/Code: {quoted(code(item, 'Kind/Code'))} is no known kind of flood forecast"
        )
    level = int(tens) if int(tens) >= 2 else None
    lines, hazard = (
        [telegram.title, telegram.headline],
        Hazard("", level or NONE, telegram.title, level),
    )
    if sections & set(place.river_sections) or any(map(place.touches, cities)):
        return telegram.bulletin(lines, [hazard], Action.ISSUE if level else Action.LIFT)
    # A lift or an advisory lists no town, and still ends what this river had in force here.
    if (level or 0) <= 2:
        return telegram.bulletin(lines, [Hazard("", NONE)], Action.QUIET)
    return None


def tornado(telegram: Telegram) -> Bulletin | None:
    items = [
        one for one in telegram.items("Warning", "（市町村等）") if code(one, "Kind/Code") == "1"
    ]
    areas = [area for item in items for area in telegram.ours(item, "Area")]
    if not areas:
        return None
    lines = [f"{names(areas)}に竜巻注意情報", telegram.headline]
    return telegram.bulletin(
        lines, [Hazard("", ADVISORY, "竜巻注意情報")], Action.ISSUE, title="竜巻注意情報"
    )


def heavy_rain(telegram: Telegram) -> Bulletin | None:
    """Record rain, from either of its two telegrams, and the other prefectural flash reports."""
    place, head = telegram.place, "Head/Headline/Information/Item"
    areas = [code(one) for one in find_all(telegram.root, head + "/Areas/Area")]
    if not any(area[:2] == place.municipality[:2] for area in areas):
        return None
    tags = [find_text(one, "Condition") for one in find_all(telegram.root, head + "/Kind")]
    cities = find_all(telegram.body, "MeteorologicalInfos/MeteorologicalInfo/Item/Area")
    listed = any(place.touches(code(one)) for one in cities if len(code(one)) == 7)
    if "記録雨" in tags or "記録的短時間大雨" in find_text(telegram.root, "Control/Title"):
        concerned = listed or is_named(place, telegram.headline)
        time = re.search(r"\d+時\d+分|\d+時", narrow(telegram.headline))
        hazard = Hazard(
            "record", DANGER, telegram.title, mark=time[0] if time else telegram.headline
        )
    else:
        whole = place.municipality[:2] + "0000"
        concerned = (
            listed or not place.weather_areas or not {whole, *place.weather_areas}.isdisjoint(areas)
        )
        hazard = Hazard(" ".join(sorted(set(tags))), WARNING, telegram.title)
    if not concerned:
        return None
    return telegram.bulletin(
        [telegram.title, telegram.headline],
        [hazard],
        Action.ISSUE,
        series=f"heavy-rain:{hazard.key}",
    )


def is_named(place: Place, text: str) -> bool:
    """By its whole name: 大阪市 is not in 東大阪市, and 北区 alone is no one's."""
    start = r"(?:^|(?<=[\s、。，,:：・都道府県郡]))"
    if place.name == place.prefecture:
        return place.name in text
    city, mark, ward = place.name.partition("市")
    whole_city = f"|{re.escape(city + mark)}(?!\\S{{1,4}}区)" if ward.endswith("区") else ""
    return bool(re.search(f"{start}(?:{re.escape(place.name)}{whole_city})", text))
