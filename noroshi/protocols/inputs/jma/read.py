"""Each type of telegram, by its `Control/Title`."""

from collections.abc import Callable
from datetime import timedelta

from noroshi.protocols.errors import BadInput, quoted
from noroshi.protocols.inputs.bulletin import Action, Bulletin, Place, Reading, Topic
from noroshi.protocols.inputs.jma import earth, weather
from noroshi.protocols.inputs.jma.telegram import Kind, Telegram, code, tidy
from noroshi.protocols.safexml import Element, find_text

NAMESPACE = "http://xml.kishou.go.jp/jmaxml1/"

_MINUTES, _HOUR, _HOURS = timedelta(minutes=3), timedelta(hours=1), timedelta(hours=3)
# The guideline has no category for an early warning or for the Nankai Trough.
_EEW = Kind(Topic.EARTHQUAKE_WARNING, "EarthquakeInformation", "eew:{event}", life=_MINUTES)
_WEATHER = Kind(Topic.WEATHER, "WeatherEmergencyWarningsAndAdvisories", "weather", "warnings")
_TORNADO = Kind(Topic.TORNADO, "TornadoWarning", "tornado", life=_HOUR)
_RAIN = Kind(Topic.HEAVY_RAIN, "LocalizedHeavyRainFall", "heavy-rain:record", life=_HOURS)


def _quake(category: str, voucher: str) -> Kind:
    return Kind(Topic.EARTHQUAKE, category, "earthquake:{event}", voucher, _HOURS)


# Titles are in their narrow form.
_TYPES: dict[str, tuple[Kind, Callable[[Telegram], Bulletin | None]]] = {
    "緊急地震速報(警報)": (_EEW, earth.early_warning),
    "緊急地震速報(予報)": (_EEW, earth.early_warning),
    "緊急地震速報(地震動予報)": (_EEW, earth.early_warning),
    "震度速報": (_quake("SeismicIntensityInformation", "regions"), earth.earthquake),
    "震源・震度に関する情報": (
        _quake("EarthquakeAndSeismicIntensityInformation", "cities"),
        earth.earthquake,
    ),
    "津波警報・注意報・予報a": (Kind(Topic.TSUNAMI, "TsunamiForecast", "tsunami"), earth.tsunami),
    # Cancelling the information leaves the warning standing, but not the other way round.
    "津波情報a": (Kind(Topic.TSUNAMI, "TsunamiForecast", "tsunami", "information"), earth.tsunami),
    "噴火警報・予報": (
        Kind(Topic.VOLCANO, "VolcanicForecastsAndWarnings", "volcano:{event}"),
        earth.volcano,
    ),
    "噴火速報": (
        Kind(Topic.ERUPTION, "VolcanicInformation", "eruption:{event}", life=_HOURS),
        earth.volcano,
    ),
    "南海トラフ地震臨時情報": (
        Kind(Topic.NANKAI_TROUGH, "InformationOnSeismicActivity", "nankai"),
        earth.nankai_trough,
    ),
    "気象特別警報・警報・注意報": (_WEATHER, weather.warnings),
    "気象警報・注意報(H27)": (_WEATHER, weather.warnings),
    "気象警報・注意報(R06)": (_WEATHER, weather.warnings),
    "土砂災害警戒情報": (
        Kind(Topic.WEATHER, "SedimentDisastersWarningFromJMA", "weather", "landslide"),
        weather.landslide,
    ),
    "指定河川洪水予報": (
        Kind(Topic.FLOOD, "FloodForecastingFromJMA", "flood:{event}"),
        weather.flood,
    ),
    "竜巻注意情報": (_TORNADO, weather.tornado),
    "竜巻注意情報(目撃情報付き)": (_TORNADO, weather.tornado),
    "記録的短時間大雨情報": (_RAIN, weather.heavy_rain),
    "府県気象防災速報": (_RAIN, weather.heavy_rain),
}
_NOT_ALERTS = {
    "緊急地震速報配信テスト": "it is a test of the line",
    "気象特別警報報知": "it only announces the emergency warning, which comes as its own telegram",
}
_NEEDS = {
    Topic.TSUNAMI: ("tsunami_regions", "no tsunami region is set"),
    Topic.NANKAI_TROUGH: ("nankai_trough", "it names no area, and nankai_trough is not set"),
}


def read_jma(root: Element, place: Place) -> Reading:
    title = code(root, "Control/Title")
    if not title:
        raise BadInput("Control/Title: is required")
    found = _TYPES.get(title.partition("(R06)")[0] + "(R06)" if "(R06)" in title else title)
    if found is None:
        return Reading(
            reason=_NOT_ALERTS.get(title, f"telegrams of the type {quoted(title)} are not read")
        )
    kind, read = found
    telegram = Telegram(root, kind, place)
    if telegram.info_type == "取消":
        # It names no area. Whether it concerns the town depends on what was sent before.
        text = (
            telegram.headline
            or tidy(find_text(telegram.body, "Text"))
            or f"{telegram.title}を取り消します。"
        )
        return Reading((telegram.bulletin([text], [], Action.CANCEL),))
    if telegram.body is None:
        raise BadInput("Body: is required")
    bulletin = read(telegram)
    setting, lack = _NEEDS.get(kind.topic, ("municipality", ""))
    reason = f"nothing in it concerns {place.name}" if getattr(place, setting) else lack
    return Reading((bulletin,) if bulletin else (), reason)
