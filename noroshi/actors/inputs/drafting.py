"""A bulletin and a template as a request to send."""

import base64
from collections.abc import Iterator
from typing import Any

from noroshi.actors.town_hall.draft import MAX_TEXT_CHARS
from noroshi.config.inputs import FIELD, Inputs, Template
from noroshi.protocols.edxl.message import Point
from noroshi.protocols.inputs import wording
from noroshi.protocols.inputs.bulletin import WARNING, Action, Bulletin, Place, Topic
from noroshi.protocols.inputs.detect import Options
from noroshi.protocols.safexml import legal
from noroshi.protocols.text import JST

QZSS_LABEL = "（みちびき 災害・危機管理通報）"

_URGENT = (Topic.CIVIL_PROTECTION, Topic.EARTHQUAKE_WARNING, Topic.TSUNAMI)


def place_of(municipality: str, settings: Inputs) -> Place:
    regions = settings.regions
    return Place(
        municipality,
        tuple(regions.seismic),
        tuple(regions.tsunami),
        tuple(regions.weather),
        tuple(regions.rivers),
        tuple(regions.early_warning),
        regions.nankai_trough,
        Point(*regions.position) if regions.position else None,
    )


def options_of(settings: Inputs) -> Options:
    return Options(drill_flag=str(settings.jalert.drill_flag) if settings.jalert else None)


def draft_of(
    bulletin: Bulletin, place: Place, settings: Inputs, template: str | None = None
) -> dict[str, Any]:
    """The fields of a `Draft`, as JSON, without its validity."""
    form = settings.templates[template] if template else Template()
    ending = bulletin.action in (Action.LIFT, Action.CANCEL)
    if ending:
        # A lift goes to the same people in the source's own words, and moves nothing.
        kept = form.model_dump(
            include={"category", "area_codes", "group_ids", "outlets", "event_areas"}
        )
        form = Template(**kept)
    unsigned = bulletin.format == "qzss"
    texts = {
        **bulletin.text,
        **{one: _filled(text, bulletin, place, one) for one, text in form.text.items()},
    }
    if unsigned:
        texts["ja"] += f"\n{QZSS_LABEL}"
    urgent = bulletin.topic in _URGENT and bulletin.severity >= WARNING and not ending
    draft: dict[str, Any] = {
        "category": form.category or bulletin.category,
        "status": bulletin.status,
        "areas": [place.municipality],
        "title": legal(_filled(form.title, bulletin, place, "ja"))[:200],
        "text": {language: _shortened(legal(text)) for language, text in texts.items()},
        "level": form.level or bulletin.level,
        "urgent": urgent if form.urgent is None else form.urgent,
        "area_codes": form.area_codes,
        "group_ids": form.group_ids,
        "key_box": form.key_box
        if not unsigned or (settings.qzss and settings.qzss.key_box)
        else None,
        "attachments": list(_attachments(bulletin, 1000 * settings.max_attachment_kb)),
        "outlets": form.outlets,
    }
    if bulletin.action is Action.LIFT:
        draft |= {"lift": True, "level": None}
    asked = form.model_dump(include={"light", "siren"}, exclude_none=True)
    draft |= {} if unsigned else asked
    if bulletin.event_id and form.event_areas:
        draft["event"] = {"id": bulletin.event_id, "areas": form.event_areas}
    return draft


def _filled(form: str, bulletin: Bulletin, place: Place, language: str) -> str:
    """In one pass, so that braces in a source's text stay text."""
    time = bulletin.issued_at.astimezone(JST)
    values = {
        **{name: wording.modern(value) for name, value in bulletin.fields.items()},
        "text": bulletin.text.get(language, bulletin.text.get("ja", "")),
        "title": bulletin.title,
        "town": place.name,
        "time": f"{time.month}月{time.day}日{time.hour}時{time.minute}分"
        if language == "ja"
        else f"{time:%m-%d %H:%M}",
        "level": str(bulletin.level or ""),
        "intensity": wording.intensity(bulletin.intensity or ""),
    }
    return FIELD.sub(lambda found: values.get(found[1], ""), form)


def _shortened(text: str) -> str:
    return text if len(text) <= MAX_TEXT_CHARS else text[: MAX_TEXT_CHARS - 1] + "…"


def _attachments(bulletin: Bulletin, room: int) -> Iterator[dict[str, str]]:
    for media in bulletin.media[:32]:
        if len(media.data or b"") <= room:
            room -= len(media.data or b"")
            content = (
                {"uri": media.uri}
                if media.data is None
                else {"data": base64.b64encode(media.data).decode()}
            )
            yield {"path": legal(media.path), "mime_type": media.mime_type, **content}
