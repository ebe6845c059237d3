"""A bulletin in another format, with no site behind it."""

import json
import uuid
from dataclasses import replace
from datetime import timedelta

from noroshi.actors.inputs.drafting import draft_of
from noroshi.actors.town_hall import draft
from noroshi.actors.town_hall.compose import Stamp, compose
from noroshi.config.inputs import SEVERITIES, Inputs
from noroshi.config.settings import TownHall
from noroshi.protocols.edxl.message import LONGEST_LIFE, Kind, Message
from noroshi.protocols.edxl.write import write_message
from noroshi.protocols.inputs.bulletin import Action, Bulletin, Place
from noroshi.protocols.outlets.cap import write_cap
from noroshi.protocols.outlets.spf import write_spf
from noroshi.protocols.text import format_time


def convert(bulletin: Bulletin, place: Place, form: str) -> bytes:
    if form == "json":
        return json.dumps(_summary(bulletin), ensure_ascii=False).encode(errors="replace")
    message = _message(bulletin, place)
    if form == "cap":
        earlier = [(message.document, message.sent_at)] if message.kind is not Kind.REPORT else []
        return write_cap(message, earlier)
    return write_spf(message) if form == "spf" else write_message(message)


def _summary(bulletin: Bulletin) -> dict[str, object]:
    return {
        "status": bulletin.status,
        "action": bulletin.action,
        "category": bulletin.category,
        "level": bulletin.level,
        "title": bulletin.title,
        "text": dict(bulletin.text),
        "format": bulletin.format,
        "kind": bulletin.topic,
        "severity": SEVERITIES[bulletin.severity - 1] if bulletin.severity else None,
        "intensity": bulletin.intensity,
        "series": bulletin.series,
        "issued_at": format_time(bulletin.issued_at),
        "expires_at": bulletin.expires_at and format_time(bulletin.expires_at),
    }


def _message(bulletin: Bulletin, place: Place) -> Message:
    """Its IDs come from the bulletin, so the same file always gives the same message."""
    series = f"{bulletin.status} {next(iter(bulletin.follows), bulletin.series)}"
    document = uuid.uuid5(uuid.NAMESPACE_OID, ascii(series))
    identifier = uuid.uuid5(document, ascii((bulletin.issued_at, bulletin.action, bulletin.text)))
    issued = bulletin.issued_at
    stamp = Stamp(str(identifier), "", "noroshi", issued, TownHall(municipality=place.municipality))
    fields = draft_of(bulletin.in_japanese(), place, Inputs(max_attachment_kb=5000))
    life = (bulletin.expires_at or issued) - issued
    life = min(life if life >= timedelta(seconds=1) else bulletin.life, LONGEST_LIFE)
    message = compose(
        draft.checked(fields | {"valid_for_s": int(life.total_seconds())}), stamp, None
    )
    kind = {Action.ISSUE: Kind.REPORT, Action.CANCEL: Kind.CANCEL}.get(bulletin.action, Kind.UPDATE)
    revision = 1 if kind is Kind.REPORT else max(2, bulletin.revision)
    return replace(
        message,
        document=str(document),
        kind=kind,
        revision=revision,
        body=bulletin.body,
        target_at=bulletin.starts_at,
    )
