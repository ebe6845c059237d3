"""What every JMA telegram has. The type code is not in the XML, so `Control/Title` decides."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import timedelta
from typing import Any

from noroshi.protocols.edxl.message import Status
from noroshi.protocols.errors import BadInput, quoted
from noroshi.protocols.inputs.bulletin import Action, Bulletin, Hazard, Place, Topic
from noroshi.protocols.safexml import Element, find, find_all, find_text, text_of
from noroshi.protocols.text import narrow, parse_time

_STATUSES = {"通常": Status.ACTUAL, "訓練": Status.EXERCISE, "試験": Status.TEST}


@dataclass(frozen=True)
class Kind:
    """A type of telegram: what it is about, and how it is known when it is cancelled."""

    topic: Topic
    category: str
    series: str  # may hold {event}
    voucher: str = ""
    life: timedelta = timedelta(days=1)


class Telegram:
    def __init__(self, root: Element, kind: Kind, place: Place) -> None:
        self.root, self.kind, self.place = root, kind, place
        self.body = find(root, "Body")
        self.title = tidy(find_text(root, "Head/Title"))
        self.headline = tidy(find_text(root, "Head/Headline/Text"))
        self.info_type = find_text(root, "Head/InfoType")
        if self.info_type not in ("発表", "訂正", "取消", "遅延"):
            raise BadInput(f"Head/InfoType: {quoted(self.info_type)} is not 発表, 訂正 or 取消")
        if (status := find_text(root, "Control/Status")) not in _STATUSES:
            raise BadInput(f"Control/Status: {quoted(status)} is not 通常, 訓練 or 試験")
        self.status = _STATUSES[status]

    def bulletin(
        self, lines: Iterable[str], hazards: Iterable[Hazard], action: Action, **more: Any
    ) -> Bulletin:
        event, valid = code(self.root, "Head/EventID"), find_text(self.root, "Head/ValidDateTime")
        if action is Action.ISSUE and self.info_type == "訂正":
            action = Action.UPDATE
        fields: dict[str, Any] = {
            "format": "jma",
            "topic": self.kind.topic,
            "status": self.status,
            "action": action,
            "category": self.kind.category,
            "title": self.title,
            "text": {"ja": "\n".join(dict.fromkeys(filter(None, lines)))},
            "hazards": tuple(hazards),
            "issued_at": parse_time(find_text(self.root, "Control/DateTime")),
            "expires_at": parse_time(valid) if valid else None,
            "life": self.kind.life,
            "series": self.kind.series.format(event=event),
            "voucher": f"{event}/{self.kind.voucher}",
            "fields": {"headline": self.headline},
        }
        return Bulletin(**fields | more)

    def items(self, block: str, ending: str) -> list[Element]:
        """The items of the body's blocks whose type ends so."""
        blocks = (
            one
            for one in find_all(self.body, block)
            if narrow(one.get("type", "")).endswith(narrow(ending))
        )
        return [item for one in blocks for item in find_all(one, "Item")]

    def ours(self, parent: Element, path: str) -> list[Element]:
        """The areas at `path` that are this place, a ward or part of it, or its city."""
        return [area for area in find_all(parent, path) if self.place.touches(code(area))]


def code(parent: Element | None, path: str = "Code") -> str:
    return narrow(find_text(parent, path))


def names(areas: Iterable[Element]) -> str:
    return "、".join(dict.fromkeys(text_of(find(area, "Name")) for area in areas))


def tidy(text: str) -> str:
    """Without the spaces and blank lines that lay a telegram out for a printer."""
    return "\n".join(
        filter(None, (re.sub(r"\s+", " ", line).strip() for line in text.splitlines()))
    )
