"""DCX: L-Alert, J-Alert and local governments' messages."""

import math
from datetime import UTC, datetime, timedelta
from typing import Any

from noroshi.protocols.edxl.message import Point, Status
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
    Reading,
    Topic,
)
from noroshi.protocols.inputs.cap import offset_km

_JAPAN = 111
_TEST, _UPDATE, _ALL_CLEAR = 0, 2, 3
_J_ALERT = (2, 3)
_LIFTING_GUIDANCE, _TEST_GUIDANCE = (129, 130, 131, 135), (126, 136)
_TEST_HAZARDS = (0, 13, 113)
_SEVERITIES = (ADVISORY, WARNING, DANGER, EMERGENCY)
_HOURS = (6, 6, 12, 24)  # a message that names no duration gets the shortest
# The hazards that Japanese senders are likely to use, model-translated. Any other is 災害.
_HAZARDS = {
    1: "航空攻撃",
    3: "核攻撃",
    8: "ミサイル",
    10: "原子力発電所の事故",
    24: "大規模火災",
    27: "林野火災",
    32: "降灰",
    33: "なだれ",
    35: "土石流",
    36: "地震",
    39: "土砂災害",
    40: "溶岩流",
    41: "火砕流",
    43: "高潮",
    44: "津波",
    46: "噴火",
    47: "暴風・高波・高潮",
    58: "停電",
    62: "沿岸の浸水",
    68: "洪水",
    71: "猛暑",
    74: "大雨",
    75: "暴風雪",
    76: "大雪",
    77: "暴風・雷雨",
    79: "竜巻",
    80: "台風",
    82: "台風",
    83: "ダムの決壊",
    84: "堤防の決壊",
    95: "安全",
    99: "ゲリラ攻撃",
    102: "特殊部隊による攻撃",
    103: "テロ",
    113: "試験",
}


def read_dcx(report: Any, place: Place, now: datetime) -> Reading:
    """`report` is azarashi's. Its version field is not checked: real broadcasts have had 0."""
    camf = report.camf
    if camf.a2 != _JAPAN:
        return Reading(reason="it is for another country")
    if camf.a3 not in (1, *_J_ALERT, 4):
        return Reading(reason="it is a null message" if camf.a3 == 0 else "its provider is unknown")
    national = camf.a3 in _J_ALERT
    if not (any(map(place.touches, areas_of(camf))) or _in_ellipse(report, place.position)):
        return Reading(reason=f"it is not for {place.name}")
    guidance = camf.a11 if camf.a9 == 1 else 0
    test = camf.a1 == _TEST or camf.a4 in _TEST_HAZARDS or guidance in _TEST_GUIDANCE
    lifted = camf.a1 == _ALL_CLEAR or guidance in _LIFTING_GUIDANCE
    hazard = _HAZARDS.get(camf.a4, "災害")
    title = f"{hazard}に関する{'情報の解除' if lifted else '緊急情報' if national else '避難情報'}"
    advice = getattr(report, "a11_japanese_library_ja", "") if guidance else ""
    usual = (
        "発表されていた情報は解除されました。"
        if lifted
        else "市町村からの情報を確認し、身の安全を確保してください。"
    )
    rank = NONE if lifted else EMERGENCY if national else _SEVERITIES[camf.a5]
    area = place.name if national else _area_name(report, place)
    where = "" if national else f":{camf.ex1}"
    bulletin = Bulletin(
        format="qzss",
        topic=Topic.CIVIL_PROTECTION if national else Topic.EVACUATION,
        status=Status.TEST if test else Status.ACTUAL,
        action=Action.LIFT if lifted else Action.UPDATE if camf.a1 == _UPDATE else Action.ISSUE,
        # DCX's severity is not an alert level, so no level is given.
        category="CivilProtection" if national else "EvacuationOrder",
        title=title,
        text={"ja": f"{area} {title}\n{advice or usual}"},
        hazards=(Hazard("", rank, title, mark=f"{camf.a7} {guidance}" if rank else ""),),
        issued_at=onset(camf, now),
        life=timedelta(hours=_HOURS[camf.a8]),
        live=True,
        series=f"dcx:{camf.a3}:{camf.a4}{where}",
    )
    return Reading((bulletin,))


def areas_of(camf: Any) -> list[str]:
    """Five-digit codes."""
    if camf.a3 not in _J_ALERT:
        return [f"{camf.ex1:05}"] if camf.ex1 else []
    if camf.ex8 == 0:
        return [f"{number:02}000" for number in range(1, 48) if camf.ex9 >> (16 + number) & 1]
    slots = (camf.ex9 >> shift & 0xFFFF for shift in (48, 32, 16, 0))
    return [f"{code:05}" for code in slots if code]


def onset(camf: Any, now: datetime) -> datetime:
    """The minute of the week, in whichever week puts it nearest."""
    if not 1 <= camf.a7 <= 10_080:
        return now
    today = now.astimezone(UTC).replace(hour=0, minute=0, second=0, microsecond=0)
    time = today + timedelta(days=-today.weekday(), weeks=camf.a6, minutes=camf.a7 - 1)
    week = timedelta(weeks=1)
    return time - week if not camf.a6 and time - now > week / 2 else time


def _area_name(report: Any, place: Place) -> str:
    return str(getattr(report, "ex1_target_area_ja", None) or place.name)


def ellipse_of(report: Any) -> tuple[Point, float, float, float] | None:
    """The centre, the two semi-axes in km, and the azimuth."""

    def value(refined: str, plain: str) -> Any:
        found = getattr(report, refined, None)
        return getattr(report, plain, None) if found is None else found

    latitude = value("c1_refined_latitude_of_centre_of_main_ellipse", "a12_ellipse_centre_latitude")
    if latitude is None:
        return None
    return (
        Point(
            latitude,
            value("c2_refined_longitude_of_centre_of_main_ellipse", "a13_ellipse_centre_longitude"),
        ),
        value("c3_refined_length_of_semi_major_axis", "a14_ellipse_semi_major_axis"),
        value("c4_refined_length_of_semi_minor_axis", "a15_ellipse_semi_minor_axis"),
        report.a16_ellipse_azimuth,
    )


def _in_ellipse(report: Any, position: Point | None) -> bool:
    if position is None or (ellipse := ellipse_of(report)) is None:
        return False
    centre, major, minor, azimuth = ellipse
    east, north = offset_km(centre, position)
    # Whether the azimuth counts from east or from north is unconfirmed, so either will do.
    for angle in map(math.radians, (azimuth, 90 - azimuth)):
        along = east * math.cos(angle) + north * math.sin(angle)
        across = north * math.cos(angle) - east * math.sin(angle)
        if (along / major) ** 2 + (across / minor) ** 2 <= 1:
            return True
    return False
