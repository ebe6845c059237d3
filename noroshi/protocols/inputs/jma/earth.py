"""Earthquakes, tsunamis and volcanoes."""

from noroshi.protocols.errors import BadInput, quoted
from noroshi.protocols.inputs import wording
from noroshi.protocols.inputs.bulletin import (
    ADVISORY,
    DANGER,
    EMERGENCY,
    INFORMATION,
    INTENSITIES,
    NONE,
    WARNING,
    Action,
    Bulletin,
    Hazard,
    Place,
)
from noroshi.protocols.inputs.jma.telegram import Telegram, code, names, tidy
from noroshi.protocols.safexml import Element, find, find_all, find_text

_TSUNAMI_RANKS = {"52": EMERGENCY, "53": EMERGENCY, "51": DANGER, "62": ADVISORY, "71": INFORMATION}
_TSUNAMI_LIFTED = ("50", "60", "72", "73")
# By the volcano's own warning level, which is not an alert level.
_VOLCANO_RANKS = {"01": DANGER, "02": WARNING, "03": WARNING, "04": NONE, "05": NONE}
_NANKAI_RANKS = {"120": DANGER, "130": WARNING, "190": NONE}


def _regions(place: Place, prefectures: list[Element]) -> list[Element]:
    """Our seismic regions. With none set, all in the prefecture: a miss is the greater harm."""

    def prefecture(element: Element) -> str:
        number = code(element)
        return number[1:3] if len(number) == 4 else number  # an early warning's is 9ppx

    return [
        area
        for parent in prefectures
        for area in find_all(parent, "Area")
        if code(area) in place.seismic_regions
        or (not place.seismic_regions and prefecture(parent) == place.municipality[:2])
    ]


def early_warning(telegram: Telegram) -> Bulletin | None:
    regions = _regions(telegram.place, list(find_all(telegram.body, "Intensity/Forecast/Pref")))
    if not regions:
        return None
    # The present kind, never LastKind. Its tens digit is 1 for a warning.
    warned = [one for one in regions if code(one, "Category/Kind/Code").startswith("1")]
    expected = (
        code(one, "ForecastInt/To").replace("over", code(one, "ForecastInt/From"))
        for one in regions
    )
    intensity = max(
        (one for one in expected if one in INTENSITIES), key=INTENSITIES.index, default=None
    )
    origin = find_text(telegram.body, "Earthquake/Hypocenter/Area/Name")
    title = "緊急地震速報（警報）" if warned else "緊急地震速報（予報）"
    lines = [
        f"{title} {origin}で地震" if origin else title,
        f"{names(warned)}では、強い揺れに警戒してください。" if warned else names(regions),
        f"予想される震度は{wording.intensity(intensity)}です。" if intensity else "",
    ]
    # A warning is not taken back by a later forecast.
    hazard = Hazard("", DANGER if warned else ADVISORY, title, up_to=DANGER)
    return telegram.bulletin(lines, [hazard], Action.ISSUE, title=title, intensity=intensity)


def earthquake(telegram: Telegram) -> Bulletin | None:
    prefectures = list(find_all(telegram.body, "Intensity/Observation/Pref"))
    by_city = any(find(one, "Area/City") is not None for one in prefectures)
    if by_city:
        areas = [city for one in prefectures for city in telegram.ours(one, "Area/City")]
    else:
        areas = _regions(telegram.place, prefectures)
    found: list[tuple[int, str]] = []
    for area in areas:
        value, condition = code(area, "MaxInt"), find_text(area, "Condition")
        if value in INTENSITIES:
            found.append(
                (INTENSITIES.index(value), f"{names([area])} 震度{wording.intensity(value)}")
            )
        if "未入電" in condition:
            found.append((INTENSITIES.index("5-"), f"{names([area])} {condition}"))
    if not found:
        return None
    found.sort(key=lambda one: -one[0])
    quake = find(telegram.body, "Earthquake")
    origin, size = find_text(quake, "Hypocenter/Area/Name"), find(quake, "Magnitude")
    # The value is NaN for both "unknown" and "over 8", and only the description says which.
    magnitude = size.get("description", "") if size is not None else ""
    lines = [
        telegram.title,
        telegram.headline,
        *(line for _, line in found),
        f"震源は{origin} {magnitude}".strip() if origin else "",
        tidy(find_text(telegram.body, "Comments/ForecastComment/Text")),
    ]
    rank = found[0][0]
    # A town's own figure is often below its region's, which came first. Only a correction lowers.
    up_to = 0 if telegram.info_type == "訂正" else len(INTENSITIES)
    hazard = Hazard("", rank, telegram.title, up_to=up_to)
    return telegram.bulletin(lines, [hazard], Action.ISSUE, intensity=INTENSITIES[rank])


def tsunami(telegram: Telegram) -> Bulletin | None:
    hazards, lines, lifted, changed = [], [], False, False
    for item in find_all(telegram.body, "Tsunami/Forecast/Item"):
        region, kind = code(item, "Area/Code"), code(item, "Category/Kind/Code").zfill(2)
        if region not in telegram.place.tsunami_regions:
            continue
        if kind not in (*_TSUNAMI_RANKS, *_TSUNAMI_LIFTED, "00"):
            raise BadInput(
                f"Category/Kind/Code: {quoted(kind)} is no known kind of tsunami warning"
            )
        rank, where = _TSUNAMI_RANKS.get(kind, NONE), find_text(item, "Area/Name")
        name = find_text(item, "Category/Kind/Name").removesuffix("：発表")
        # After a lift, the slight change of sea level that remains is no new alert.
        hazards.append(Hazard(region, rank, name, up_to=INFORMATION))
        changed |= code(item, "Category/LastKind/Code").zfill(2) != "00"
        if kind in _TSUNAMI_LIFTED:
            lifted = True
            last = find_text(item, "Category/LastKind/Name").removesuffix("：発表")
            lines.append(f"{where}の{last}は解除されました。")
            lines.append("若干の海面変動が続くことがあります。" if kind in ("72", "73") else "")
        elif rank:
            height = find(item, "MaxHeight/TsunamiHeight")
            described = height.get("description", "") if height is not None else ""
            lines.append(f"{where}に{name}" + (f" 予想される高さ {described}" if described else ""))
    if not hazards:
        return None
    # The headline is for the whole country, and may be graver than this coast's warning.
    top = max(hazards, key=lambda one: one.rank)
    if top.rank:
        lines.append(wording.TSUNAMI_ADVICE[top.rank])
        # The telegram's expiry is that of its forecast of slight changes. A warning has none.
        dated = {"expires_at": None} if top.rank > INFORMATION else {}
        return telegram.bulletin(
            lines, hazards, Action.UPDATE if changed else Action.ISSUE, title=top.name, **dated
        )
    lines = lines or [f"{telegram.place.name}に津波警報・注意報は出ていません。"]
    return telegram.bulletin(
        lines, hazards, Action.LIFT if lifted else Action.QUIET, title="津波警報・注意報の解除"
    )


def volcano(telegram: Telegram) -> Bulletin | None:
    items = [
        one
        for one in telegram.items("VolcanoInfo", "（対象市町村等）")
        if telegram.ours(one, "Areas/Area")
    ]
    if not items:
        return None
    kinds = {code(one, "Kind/Code").zfill(2): find_text(one, "Kind/Name") for one in items}
    kind = max(kinds, key=lambda one: _VOLCANO_RANKS.get(one, DANGER))
    rank = _VOLCANO_RANKS.get(kind, DANGER)
    state = [code(one, "Kind/Code") for one in telegram.items("VolcanoInfo", "（対象火山）")]
    lifted = kind == "04" or any(find_text(one, "Kind/Condition") == "解除" for one in items)
    action = Action.ISSUE if rank else Action.LIFT if lifted else Action.QUIET
    title = telegram.title.removeprefix("火山名").strip()
    lines = [title, f"{telegram.place.name}：{kinds[kind]}", telegram.headline]
    hazard = Hazard("", rank, title, mark=" ".join([kind, *state]) if rank else "")
    return telegram.bulletin(lines, [hazard], action, title=title)


def nankai_trough(telegram: Telegram) -> Bulletin | None:
    if not telegram.place.nankai_trough:
        return None
    rank = _NANKAI_RANKS.get(code(telegram.body, "EarthquakeInfo/InfoSerial/Code"), ADVISORY)
    hazard = Hazard("", rank, telegram.title)
    return telegram.bulletin(
        [telegram.title, telegram.headline], [hazard], Action.ISSUE if rank else Action.LIFT
    )
