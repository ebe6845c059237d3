"""The Common Alerting Protocol, 1.1 and 1.2."""

import math
import re
from collections.abc import Sequence

from noroshi.protocols.edxl.geometry import read_circle, read_polygon
from noroshi.protocols.edxl.message import Circle, Point, Status
from noroshi.protocols.edxl.names import CATEGORIES
from noroshi.protocols.errors import BadInput, quoted
from noroshi.protocols.inputs import wording
from noroshi.protocols.inputs.bulletin import (
    ADVISORY,
    DANGER,
    EMERGENCY,
    INFORMATION,
    NONE,
    WARNING,
    Action,
    Bulletin,
    Hazard,
    Place,
    Reading,
    Topic,
    digest,
)
from noroshi.protocols.inputs.jma.weather import is_named
from noroshi.protocols.municipality import municipality_code
from noroshi.protocols.safexml import Element, find_all, find_text, text_of
from noroshi.protocols.text import narrow, parse_time

NAMESPACES = ("urn:oasis:names:tc:emergency:cap:1.1", "urn:oasis:names:tc:emergency:cap:1.2")
CATEGORY_NAME, LEVEL_NAME, GEOCODE_NAME = "noroshi:category", "noroshi:level", "JISX0402"
SEVERITIES = {"Minor": ADVISORY, "Moderate": WARNING, "Severe": DANGER, "Extreme": EMERGENCY}
KM_A_DEGREE = 111.2

_STATUSES = {"Actual": Status.ACTUAL, "Exercise": Status.EXERCISE} | dict.fromkeys(
    ("Test", "System", "Draft"), Status.TEST
)
_ACTIONS = {"Alert": Action.ISSUE, "Update": Action.UPDATE, "Cancel": Action.CANCEL}
# There is no Japanese convention for geocodes, and other countries' are numbers too.
_FOREIGN = re.compile(
    "same|fips|ugc|taiwan|layer:|profile:|emma|nuts|warncell|zip|post", re.IGNORECASE
)
_JAPANESE = re.compile("jis|jma|jp|japan|lg|munic|city|市|町|団体|自治", re.IGNORECASE)
_CHINESE = {"tw": "zh-Hant", "hk": "zh-Hant", "hant": "zh-Hant"}


def language_of(tag: str) -> str:
    first, *rest = narrow(tag).lower().replace("_", "-").split("-")
    if not re.fullmatch("[a-z]{2,3}", first):
        raise BadInput(f"language: {quoted(tag)} is not a language tag")
    return _CHINESE.get(rest[0] if rest else "", "zh-Hans") if first == "zh" else first


def read_cap(alert: Element, place: Place | None) -> Reading:
    """With no `place`, whatever area it is for."""
    for name in ("identifier", "sender", "sent", "status", "msgType"):
        if not find_text(alert, name):
            raise BadInput(f"{name}: is required")
    status, kind = find_text(alert, "status"), find_text(alert, "msgType")
    if status not in _STATUSES or kind not in (*_ACTIONS, "Ack", "Error"):
        raise BadInput(
            f"status and msgType: {quoted(status)} and {quoted(kind)} are not both CAP's"
        )
    if kind not in _ACTIONS:
        return Reading(reason=f"it is an {kind}, not an alert")
    if (scope := find_text(alert, "scope")) != "Public":
        return Reading(reason=f"its scope is {quoted(scope)}, not Public")
    action, every = _ACTIONS[kind], list(find_all(alert, "info"))
    infos = [info for info in every if place is None or _concerns(info, place)]
    reason = f"none of its areas is {place.name}" if place and every else "it has no info"
    if not infos and (action is Action.ISSUE or (action is Action.UPDATE and not every)):
        return Reading(reason=reason)
    if action is Action.UPDATE and not infos:
        action = Action.QUIET
    elif action is not Action.CANCEL and all(
        "AllClear" in _all(one, "responseType") for one in infos
    ):
        action = Action.LIFT
    bulletin = _bulletin(alert, infos, _STATUSES[status], action)
    return Reading((bulletin,), reason)


def _bulletin(alert: Element, infos: Sequence[Element], status: Status, action: Action) -> Bulletin:
    parts: dict[str, list[str]] = {}
    titles: dict[str, str] = {}
    for info in infos:
        language = language_of(find_text(info, "language") or "en")
        titles.setdefault(language, find_text(info, "headline") or find_text(info, "event"))
        said = [find_text(info, name) for name in ("headline", "description", "instruction")]
        parts.setdefault(language, []).extend(
            filter(None, said if any(said) else [find_text(info, "event")])
        )
    text = {
        language: wording.modern("\n".join(dict.fromkeys(lines)))
        for language, lines in parts.items()
    }
    if action in (Action.CANCEL, Action.QUIET):
        # A Cancel's info often repeats the alert itself, which must not be shown again.
        text = {
            "ja": "先ほどの情報は取り消されました。"
            if action is Action.CANCEL
            else "先ほどの情報の対象から外れました。"
        }
    own = {
        find_text(one, "valueName"): find_text(one, "value")
        for info in infos
        for one in find_all(info, "parameter")
    }
    level = int(own[LEVEL_NAME]) if own.get(LEVEL_NAME) in tuple("12345") else None
    severity = max(
        (SEVERITIES.get(find_text(one, "severity"), INFORMATION) for one in infos), default=NONE
    )
    rank = severity if action in (Action.ISSUE, Action.UPDATE) else NONE
    title = wording.modern(titles.get("ja") or next(iter(titles.values()), "")) or "お知らせ"
    ends = [parse_time(time) for info in infos for time in _all(info, "expires") if time]
    references = (one.split(",") for one in find_text(alert, "references").split())
    evacuate = any("Evacuate" in _all(one, "responseType") for one in infos)
    return Bulletin(
        format="cap",
        topic=Topic.EVACUATION if evacuate else Topic.NOTICE,
        status=status,
        action=action,
        category=own[CATEGORY_NAME]
        if own.get(CATEGORY_NAME) in CATEGORIES
        else "GeneralInformation",
        title=title,
        text=text,
        hazards=(Hazard("", rank, title, level, mark=digest(text) if rank else ""),),
        issued_at=parse_time(find_text(alert, "sent")),
        expires_at=max(ends, default=None),
        series=f"cap:{find_text(alert, 'sender')},{find_text(alert, 'identifier')}",
        follows=tuple(f"cap:{one[0]},{one[1]}" for one in references if len(one) >= 2)[:100],
    )


def _all(parent: Element, path: str) -> list[str]:
    return [text_of(one) for one in find_all(parent, path)]


def _concerns(info: Element, place: Place) -> bool:
    for area in find_all(info, "area"):
        codes = [code for one in find_all(area, "geocode") if (code := _municipality(one))]
        shapes = [*filter(None, _all(area, "polygon")), *filter(None, _all(area, "circle"))]
        if any(map(place.touches, codes)) or (place.position and _inside(area, place.position)):
            return True
        # A name counts only when nothing more exact can be used.
        described = find_text(area, "areaDesc")
        named = is_named(place, described) or place.prefecture in re.split(r"[\s、,・]+", described)
        elsewhere = (
            re.match(r"北海道|東京都|(京都|大阪)府|\w{2,3}県", described)
            and place.prefecture not in described
        )
        if named and not elsewhere and not codes and not (shapes and place.position):
            return True
    return False


def _municipality(geocode: Element) -> str | None:
    """As five digits. Under a name that says nothing, only six with a good check digit count."""
    name, value = find_text(geocode, "valueName"), narrow(find_text(geocode, "value"))
    if _FOREIGN.search(name) or not (len(value) == 6 or _JAPANESE.search(name)):
        return None
    try:
        return municipality_code(value[:5] if len(value) == 7 else value)[:5]
    except BadInput:
        return None


def _inside(area: Element, point: Point) -> bool:
    circles = map(read_circle, filter(None, _all(area, "circle")))
    polygons = map(read_polygon, filter(None, _all(area, "polygon")))
    return any(_in_circle(one, point) for one in circles) or any(
        _in_polygon(one, point) for one in polygons
    )


def offset_km(origin: Point, point: Point) -> tuple[float, float]:
    """East and north, on a plane, which is near enough within Japan."""
    east = ((point.longitude - origin.longitude + 180) % 360 - 180) * KM_A_DEGREE
    middle = math.radians((point.latitude + origin.latitude) / 2)
    return east * math.cos(middle), (point.latitude - origin.latitude) * KM_A_DEGREE


def _in_circle(circle: Circle, point: Point) -> bool:
    return math.hypot(*offset_km(circle.centre, point)) <= circle.radius_km


def _in_polygon(corners: Sequence[Point], point: Point) -> bool:
    crossings = 0
    for a, b in zip(corners, [*corners[1:], corners[0]], strict=True):
        if (a.latitude > point.latitude) != (b.latitude > point.latitude):
            share = (point.latitude - a.latitude) / (b.latitude - a.latitude)
            crossings += point.longitude < a.longitude + share * (b.longitude - a.longitude)
    return crossings % 2 == 1
