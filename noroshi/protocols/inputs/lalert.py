"""Commons EDXL as L-Alert and signage systems send it, bare or in a SOAP `publish`."""

from dataclasses import dataclass, replace

from lxml import etree

from noroshi.protocols.edxl import names
from noroshi.protocols.edxl.message import Kind, Media, Message, Status
from noroshi.protocols.edxl.read import evacuation_level, message_from
from noroshi.protocols.errors import BadInput
from noroshi.protocols.inputs import wording
from noroshi.protocols.inputs.bulletin import (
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
from noroshi.protocols.inputs.cap import language_of
from noroshi.protocols.inputs.jma import read as jma
from noroshi.protocols.safexml import (
    Element,
    find,
    find_all,
    find_text,
    local_name,
    namespace,
    parse_xml,
    text_of,
)

_REPORT = "contentObject/xmlContent/embeddedXMLContent/Report"
_SEVERITIES = {
    "高齢者等避難": WARNING,
    "避難指示": DANGER,
    "警戒区域": DANGER,
    "緊急安全確保": EMERGENCY,
}
_TOPICS = {"EvacuationOrder": Topic.EVACUATION, "CivilProtection": Topic.CIVIL_PROTECTION}
# SPF-XML's list of categories spells this one in its own way.
SPF_WEATHER = "WeatherEmergencyWarningsAndWarningsAndAdvisories"


@dataclass(frozen=True)
class Order:
    level: int | None
    sort: str
    lifted: bool
    districts: tuple[str, ...]

    @property
    def line(self) -> str:
        level = f"警戒レベル{self.level} " if self.level else ""
        where = f"：{'、'.join(self.districts)}" if self.districts else ""
        return f"{level}{self.sort} {'解除' if self.lifted else '発令'}{where}"


def read_commons(root: Element, place: Place, version: str = "2.1") -> Reading:
    report = find(root, _REPORT)
    if report is not None and namespace(report) == jma.NAMESPACE:
        reading = jma.read_jma(report, place)
        # A drill's envelope may hold a real telegram.
        status = message_from(root).status
        drills = (replace(one, status=status) for one in reading.bulletins)
        return reading if status is Status.ACTUAL else replace(reading, bulletins=tuple(drills))
    message = message_from(root)
    if message.kind is Kind.ERROR:
        return Reading(reason="it reports an error of the sending system")
    if not message.municipalities and not message.revocation:
        raise BadInput("targetArea/jisX0402: is required, to tell whom the alert is for")
    bulletin = _bulletin(message, report, place, version)
    if message.revocation or any(place.touches(code[:5]) for code in message.municipalities):
        return (
            Reading((bulletin,))
            if bulletin
            else Reading(reason=f"version {version} has no such order")
        )
    reason = f"it is for {', '.join(message.municipalities[:5])}, not {place.name}"
    if bulletin is None or message.kind is Kind.REPORT:
        return Reading(reason=reason)
    text = {"ja": f"{place.name}は「{bulletin.title}」の対象から外れました。"}
    return Reading(
        (replace(bulletin, action=Action.QUIET, hazards=(Hazard("", NONE),), text=text),), reason
    )


def _bulletin(
    message: Message, report: Element | None, place: Place, version: str
) -> Bulletin | None:
    details = list(find_all(report, "EvacuationOrder/Detail"))
    orders = [order for one in details if (order := _order(one, place, version))]
    if details and not orders and version != "2.1":
        return None
    standing = [order for order in orders if not order.lifted]
    title = wording.modern(
        message.title or message.description or names.CATEGORIES.get(message.category, "")
    )
    text = _texts(message, report, orders, version) or {"ja": title}
    severity = max(
        (_SEVERITIES.get(wording.modern(f"{one.sort}発令")[:-2], WARNING) for one in standing),
        default=0,
    )
    level = max((one.level or 0 for one in standing), default=0) or (
        None if details else message.level
    )
    if message.revocation or message.kind is Kind.CANCEL:
        action = Action.CANCEL
        text = {"ja": f"先ほどの「{title}」は取り消されました。"} if not message.revocation else {}
    elif not standing and (
        orders or (message.category == "EvacuationOrder" and _says_lifted(message))
    ):
        action = Action.LIFT
    else:
        action = Action.ISSUE if message.kind is Kind.REPORT else Action.UPDATE
    rank = (
        NONE
        if action is Action.LIFT
        else severity or level or (WARNING if message.category in _TOPICS else INFORMATION)
    )
    is_spf = any(
        find(report, f"Head/Headline/{name}") is not None
        for name in ("TickerTexts", "MediaSources")
    )
    category = (
        "WeatherEmergencyWarningsAndAdvisories"
        if message.category == SPF_WEATHER
        else message.category
    )
    return Bulletin(
        format="spf" if is_spf else "lalert",
        topic=_TOPICS.get(category, Topic.NOTICE),
        status=Status.TEST if message.status is Status.SYSTEM else message.status,
        action=action,
        category=category if category in names.CATEGORIES else "GeneralInformation",
        title=title,
        text=text or {"ja": "先ほどの情報は取り消されました。"},
        hazards=(Hazard("", rank, title, level, mark=digest(text) if rank else ""),),
        media=(*(one for one in message.media if one.path), *_sources(report)),
        body=body_in(version, message.body) if details else b"",
        issued_at=message.sent_at,
        starts_at=message.target_at if is_spf else None,
        expires_at=message.valid_until,
        series=f"document:{(message.revocation or message).document}",
        revision=message.revision,
        doubt=_contradiction(message, standing),
    )


def _says_lifted(message: Message) -> bool:
    said = message.title + message.text.get("ja", "")
    return "解除" in message.title and "発令" not in said and "一部" not in said


def _contradiction(message: Message, standing: list[Order]) -> str:
    return (
        "its heading says lifted, and its body says in force"
        if standing and _says_lifted(message)
        else ""
    )


def _order(detail: Element, place: Place, version: str) -> Order | None:
    converted = wording.order_in(version, evacuation_level(detail), find_text(detail, "Sort"))
    locations = list(find_all(detail, "Areas/Area/Location"))
    ours = [
        one
        for one in locations
        if not (code := find_text(one, "jisX0402")) or place.touches(code[:5])
    ]
    if converted is None or not converted[1] or (locations and not ours):
        return None
    districts = tuple(filter(None, (find_text(one, "areaName") for one in ours)))
    return Order(*converted, find_text(detail, "IssueOrLift") == "解除", districts)


def _texts(
    message: Message, report: Element | None, orders: list[Order], version: str
) -> dict[str, str]:
    texts = dict(message.text)
    tickers: dict[str, list[str]] = {}
    for ticker in find_all(report, "Head/Headline/TickerTexts/TickerText"):
        tag = next(
            (value for name, value in ticker.items() if name.rpartition("}")[2] == "lang"), "ja"
        )
        tickers.setdefault(language_of(tag), []).append(text_of(ticker))
    texts |= {language: "\n".join(lines) for language, lines in tickers.items()}
    headline = wording.modern(texts.get("ja") or message.description)
    merged: dict[Order, tuple[str, ...]] = {}
    for order in orders:
        key = replace(order, districts=())
        merged[key] = merged.get(key, ()) + order.districts
    lines = [replace(order, districts=districts).line for order, districts in merged.items()]
    # The sender's headline is in its own version's terms, which an older reader must not meet.
    texts["ja"] = "\n".join(
        filter(None, [headline if version == "2.1" or not lines else "", *lines])
    )
    return {language: text for language, text in texts.items() if text}


def _sources(report: Element | None) -> list[Media]:
    """SPF-XML names its media by address. They are carried so, and never fetched."""
    sources = find_all(report, "Head/Headline/MediaSources/MediaSource")
    return [
        Media(
            find_text(one, "MimeType"),
            uri=uri,
            path=f"media/{number}",
            description=find_text(one, "Title"),
        )
        for number, one in enumerate(sources, 1)
        if (uri := find_text(one, "URI"))
    ]


def body_in(version: str, body: bytes) -> bytes:
    """A PCXML body with its orders as a reader of `version` knows them."""
    root = parse_xml(body)
    for element in root.iter("{*}*"):
        if element.text and local_name(element) != "Sort":
            element.text = wording.modern(element.text)
    for detail in list(find_all(root, "Detail")):
        sort, stated = find(detail, "Sort"), find(detail, "AlertLevel")
        converted = wording.order_in(version, evacuation_level(detail), text_of(sort))
        if converted is None:
            root.remove(detail)
        elif sort is not None:
            sort.text = converted[1]
            if stated is not None and converted[0] is None:
                detail.remove(stated)
    return etree.tostring(root, method="c14n", exclusive=True)
