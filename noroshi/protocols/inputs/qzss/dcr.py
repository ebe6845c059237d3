"""DCR: JMA's reports in brief. Several name only a prefecture, and their text says so."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import timedelta
from typing import Any

from noroshi.protocols.edxl.message import Status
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
    Reading,
    Topic,
)

_DRILL_CLASS, _CANCELLATION = 7, 2
# The prefectures that early warnings divide.
_EEW_PARTS = {
    "01": ("北海道道央", "北海道道南", "北海道道北", "北海道道東"),
    "13": ("東京", "伊豆諸島", "小笠原"),
    "46": ("鹿児島", "奄美(群島)"),
    "47": ("沖縄本島", "大東島", "宮古島", "八重山"),
}
_TSUNAMI_RANKS = {1: NONE, 2: NONE, 4: EMERGENCY, 5: EMERGENCY}
_VOLCANO_RANKS = {11: NONE, 21: NONE, 35: NONE, 14: DANGER, 15: DANGER, 24: DANGER, 25: DANGER}
_WEATHER_RANKS = {21: WARNING, 22: ADVISORY, 23: WARNING, 31: WARNING}


@dataclass(frozen=True)
class _Said:
    title: str
    text: str
    hazards: Sequence[Hazard]
    series: str = ""
    intensity: str | None = None
    topic: Topic | None = None


def _early_warning(report: Any, place: Place) -> _Said | None:
    ours = place.eew_regions or _EEW_PARTS.get(place.municipality[:2]) or (place.prefecture[:-1],)
    if not (named := [name for name in dict.fromkeys(report.eew_forecast_regions) if name in ours]):
        return None
    text = f"緊急地震速報（警報） {report.seismic_epicenter}で地震\n"
    text += f"{'、'.join(named)}では、強い揺れに警戒してください。"
    mark = str(report.occurrence_time_of_earthquake_raw)
    return _Said("緊急地震速報（警報）", text, [Hazard("", DANGER, mark=mark)])


def _intensity(report: Any, place: Place) -> _Said | None:
    pairs = zip(report.prefectures_raw, report.seismic_intensities_raw, strict=True)
    rank = max(
        (min(raw, 7) + 2 for number, raw in pairs if number == int(place.municipality[:2])),
        default=0,
    )
    if not rank:
        return None
    felt = wording.intensity(INTENSITIES[rank]) if rank > 3 else "4未満"
    text = f"{place.prefecture}で最大震度{felt}の地震がありました。"
    hazard = Hazard(
        "", rank, up_to=len(INTENSITIES), mark=str(report.occurrence_time_of_earthquake_raw)
    )
    return _Said("震度速報", text, [hazard], intensity=INTENSITIES[rank])


def _nankai(report: Any, place: Place) -> _Said | None:
    if not place.nankai_trough:
        return None
    rank, name = {
        4: (DANGER, "巨大地震警戒"),
        5: (WARNING, "巨大地震注意"),
        6: (NONE, "調査終了"),
    }.get(report.information_serial_code_raw, (ADVISORY, "調査中"))
    title = f"南海トラフ地震臨時情報（{name}）"
    return _Said(title, f"{title}が発表されました。", [Hazard("", rank, title)], "nankai")


def _tsunami(report: Any, place: Place) -> _Said | None:
    regions = zip(report.tsunami_forecast_regions_raw, report.tsunami_forecast_regions, strict=True)
    if not (
        ours := {str(code): name for code, name in regions if str(code) in place.tsunami_regions}
    ):
        return None
    rank, where = (
        _TSUNAMI_RANKS.get(report.tsunami_warning_code_raw, DANGER),
        "、".join(ours.values()),
    )
    if not rank:
        # DCR carries no advisories, so one may well remain.
        text = f"{where}の津波警報は解除されました。津波注意報が続いていることがあります。"
        return _Said(
            "津波警報の解除", text, [Hazard(code, NONE, up_to=ADVISORY) for code in ours], "tsunami"
        )
    name = "大津波警報" if rank == EMERGENCY else "津波警報"
    text = f"{where}に{name}\n{wording.TSUNAMI_ADVICE[rank]}"
    return _Said(name, text, [Hazard(code, rank, name) for code in ours], "tsunami")


def _volcano(report: Any, place: Place) -> _Said | None:
    if not any(place.touches(f"{code:07}") for code in report.local_governments_raw):
        return None
    code, title = (
        report.volcanic_warning_code_raw,
        f"{report.volcano_name} {report.volcanic_warning_code}",
    )
    if code in (52, 62):
        hazard = Hazard("", DANGER, title, mark=str(report.activity_time_raw))
        return _Said(
            title, title, [hazard], f"dcr:eruption:{report.volcano_name_raw}", topic=Topic.ERUPTION
        )
    rank = _VOLCANO_RANKS.get(code, WARNING)
    return _Said(
        title,
        title,
        [Hazard("", rank, title, mark=str(code) if rank else "")],
        f"dcr:volcano:{report.volcano_name_raw}",
    )


def _ash(report: Any, place: Place) -> _Said | None:
    pairs = zip(report.local_governments_raw, report.ash_fall_warning_codes, strict=True)
    if not (kinds := sorted({kind for code, kind in pairs if place.touches(f"{code:07}")})):
        return None
    text = f"{report.volcano_name}の噴火により、{place.name}で{'、'.join(kinds)}が予想されます。"
    return _Said("降灰予報", text, [Hazard(kind, INFORMATION, kind) for kind in kinds])


def _weather(report: Any, place: Place) -> _Said | None:
    hazards, lines, lifted = [], [], report.weather_warning_state_raw == 2
    for number, name, region, where in zip(
        report.weather_related_disaster_sub_categories_raw,
        report.weather_related_disaster_sub_categories,
        report.weather_forecast_regions_raw,
        report.weather_forecast_regions,
        strict=True,
    ):
        code = f"{region:06}"
        whole = code.endswith("0000") or not place.weather_areas
        if code in place.weather_areas or (whole and code[:2] == place.municipality[:2]):
            # An emergency warning somewhere in the prefecture is not yet one for this town.
            rank = NONE if lifted else _WEATHER_RANKS.get(number, DANGER)
            numbers = range(1, 8) if lifted and number == 7 else [number]
            hazards += [Hazard(f"{code}:{one}", rank, f"{where}内に{name}") for one in numbers]
            lines.append(
                f"{where}の{name}は解除されました。"
                if lifted
                else f"{where}内に{name}が出ています。"
            )
    return _Said("気象情報", "\n".join(lines), hazards) if hazards else None


def _flood(report: Any, place: Place) -> _Said | None:
    hazards, lines = [], []
    for code, river, raw, name in zip(
        report.flood_forecast_regions_raw,
        report.flood_forecast_regions,
        report.flood_warning_levels_raw,
        report.flood_warning_levels,
        strict=True,
    ):
        if f"{code:012}" in place.river_sections:
            level = raw + 1 if 2 <= raw <= 4 else None
            hazards.append(
                Hazard(
                    str(code), level or (NONE if raw == 1 else WARNING), f"{river} {name}", level
                )
            )
            lines.append(f"{river} {name}")
    return _Said("指定河川洪水予報", "\n".join(lines), hazards) if hazards else None


_DAY, _HOURS = timedelta(days=1), timedelta(hours=3)
_CATEGORIES: dict[int, tuple[Callable[[Any, Place], _Said | None], Topic, str, timedelta]] = {
    1: (_early_warning, Topic.EARTHQUAKE_WARNING, "EarthquakeInformation", timedelta(minutes=3)),
    3: (_intensity, Topic.EARTHQUAKE, "SeismicIntensityInformation", _HOURS),
    4: (_nankai, Topic.NANKAI_TROUGH, "InformationOnSeismicActivity", _DAY),
    5: (_tsunami, Topic.TSUNAMI, "TsunamiForecast", _DAY),
    8: (_volcano, Topic.VOLCANO, "VolcanicForecastsAndWarnings", _DAY),
    9: (_ash, Topic.VOLCANO, "VolcanicForecastsAndWarnings", _HOURS),
    10: (_weather, Topic.WEATHER, "WeatherEmergencyWarningsAndAdvisories", _DAY),
    11: (_flood, Topic.FLOOD, "FloodForecastingFromJMA", _DAY),
}


def read_dcr(report: Any, place: Place) -> Reading:
    number = report.disaster_category_no
    if number not in _CATEGORIES:
        return Reading(
            reason=f"reports of the kind {report.disaster_category} name no place on land"
        )
    read, topic, category, life = _CATEGORIES[number]
    said, cancelled = read(report, place), report.information_type_no == _CANCELLATION
    if cancelled:
        shared = {4: "nankai", 5: "tsunami"}.get(number, "")
        said = _Said(
            report.disaster_category,
            f"先ほどの{report.disaster_category}の情報は取り消されました。",
            [],
            said.series if said else shared,
        )
    if said is None:
        return Reading(reason=f"it is not for {place.name}")
    standing = any(hazard.rank for hazard in said.hazards)
    bulletin = Bulletin(
        format="qzss",
        topic=said.topic or topic,
        status=Status.EXERCISE
        if report.report_classification_no == _DRILL_CLASS
        else Status.ACTUAL,
        action=Action.CANCEL if cancelled else Action.ISSUE if standing else Action.LIFT,
        category=category,
        title=said.title,
        text={"ja": said.text},
        hazards=tuple(said.hazards),
        intensity=said.intensity,
        issued_at=report.report_time,
        life=life,
        live=life == _DAY,
        series=said.series or f"dcr:{number}",
        voucher="qzss",
    )
    return Reading((bulletin,))
