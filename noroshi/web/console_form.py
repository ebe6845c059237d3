"""The console's form: its fields as plain values, and the request to send that they make."""

import base64
import math
import mimetypes
import re
from collections.abc import Mapping
from datetime import datetime, timedelta
from typing import Any

from aiohttp import web

from noroshi.actors.town_hall.areas import Areas
from noroshi.actors.town_hall.draft import Draft, checked
from noroshi.actors.town_hall.templates import AREAS, LIFT_TEXT
from noroshi.config.settings import ConsoleTemplate
from noroshi.protocols.edxl import names
from noroshi.protocols.edxl.message import Message
from noroshi.protocols.errors import BadInput
from noroshi.protocols.languages import JAPANESE
from noroshi.protocols.text import JST
from noroshi.web.access import Form, text_in

Fields = dict[str, Any]

MAX_NAMED = 8
LIFT_HOURS = "1"

_TEXTS = "status updates category title level hours at repeat key_box light siren fm_mhz fm_minutes"
_TICKS = "whole urgent speech questionnaire report notify_supporters lift"
_LISTS = "districts groups outlets"


class Incomplete(BadInput):
    """Something that the officer has yet to fill in. Its text is a key of the template's."""


def blank(status: str, *, speech: bool, outlets: list[str]) -> Fields:
    """Nobody is chosen: a list left over from a drill has sent a missile alert to nine towns."""
    fields: Fields = dict.fromkeys(_TEXTS.split(), "") | dict.fromkeys(_TICKS.split(), False)
    fields |= {name: [] for name in (*_LISTS.split(), "attachments")} | {
        "text": {},
        "recordings": {},
    }
    usual = {"category": "GeneralInformation", "speech": speech, "outlets": outlets}
    return fields | usual | {"status": status}


def from_template(template: ConsoleTemplate) -> Fields:
    chosen = template.model_dump(include={"title", "category", "urgent", "text"})
    return chosen | {"level": str(template.level or ""), "key_box": template.key_box or ""}


def from_message(message: Message) -> Fields:
    """For an update. It moves no lock and sounds no siren unless that is asked for again."""
    districts = [code[-4:] for one in message.consumers for code in one.area_codes]
    groups = [code for one in message.consumers for code in one.group_ids]
    files = (
        {"path": one.path, "mime_type": one.mime_type, "data": base64.b64encode(one.data).decode()}
        for one in message.media
        if one.path and one.data
    )
    own = (*names.FOR_PEOPLE, "IoTConcent", "motorSiren", "OTA")
    return {
        "status": message.status,
        "updates": message.document,
        "municipalities": list(message.municipalities),
        "category": message.category,
        "title": message.title,
        "text": dict(message.text),
        "level": str(message.level or ""),
        "urgent": message.urgent,
        "questionnaire": message.asks,
        "report": any(one.report for one in message.recipients),
        "notify_supporters": any(
            task.operation == "postNotification" for one in message.operations for task in one.tasks
        ),
        "speech": bool(message.speech_follows),
        "whole": not (districts or groups),
        "districts": districts,
        "groups": groups,
        "attachments": list(files),
        "outlets": [one.device_class for one in message.recipients if one.device_class not in own],
    }


def schedule_of(message: Message, now: datetime) -> Fields:
    """For an update: mending the words of a timed alert must not air it, or end its repeats."""
    at = message.air_at if message.air_at and message.air_at > now else None
    repeat = next(filter(None, (one.reproduction_repeat for one in message.recipients)), "")
    hours = math.ceil((message.expires_at - (at or now)) / timedelta(hours=1))
    return {
        "at": f"{at.astimezone(JST):%Y-%m-%dT%H:%M:%S}" if at else "",
        "repeat": repeat,
        "hours": str(hours) if (at or repeat) and hours > 0 else "",
    }


def as_lift(fields: Fields) -> Fields:
    """The old translations go, since they say the opposite."""
    text = {JAPANESE: LIFT_TEXT.replace("{title}", fields["title"])}
    over = {"level": "", "urgent": False, "questionnaire": False, "attachments": []}
    return fields | over | {"lift": True, "text": text, "hours": LIFT_HOURS}


def from_form(form: Form, before: Fields) -> Fields:
    """`before` is what the form was drawn from, and has the files that were given earlier."""
    fields = before | {name: text_in(form, name).strip() for name in _TEXTS.split()}
    fields |= {name: name in form for name in _TICKS.split()}
    fields |= {name: list(map(str, form.getall(name, []))) for name in _LISTS.split()}
    texts = {name[5:]: text_in(form, name).strip() for name in form if name.startswith("text-")}
    kept = set(map(str, form.getall("keep", [])))
    files = {one["path"]: one for one in before["attachments"] if one["path"] in kept}
    recordings = {key: data for key, data in before["recordings"].items() if f":{key}" in kept}
    for name, upload in form.items():
        if isinstance(upload, web.FileField):
            with upload.file:
                data = base64.b64encode(upload.file.read()).decode()
            path = re.split(r"[/\\]", upload.filename)[-1]
            if name.startswith("recording-"):
                recordings[name.removeprefix("recording-")] = data
            else:
                kind = mimetypes.guess_type(path)[0] or "application/octet-stream"
                files[path] = {"path": path, "mime_type": kind, "data": data}
    given = {language: text for language, text in texts.items() if text}
    return fields | {"text": given, "attachments": list(files.values()), "recordings": recordings}


def called(districts: list[str], groups: list[str], areas: Areas) -> tuple[list[str], list[str]]:
    return [areas.districts.get(one, one) for one in districts], [
        areas.groups.get(one, one) for one in groups
    ]


def _named(fields: Mapping[str, Any], areas: Areas, town: str) -> str:
    districts, groups = called(fields["districts"], fields["groups"], areas)
    places = "、".join(districts[:MAX_NAMED]) + "など" * (len(districts) > MAX_NAMED)
    return "の".join(filter(None, (places, "、".join(groups)))) or f"{town}全域"


def draft_of(fields: Fields, areas: Areas, municipality: str, town: str) -> Draft:
    narrowed = fields["districts"] or fields["groups"]
    if fields["whole"] == bool(narrowed):
        raise Incomplete("both" if narrowed else "nobody")
    if not fields["text"].get(JAPANESE):
        raise Incomplete("no-text")
    text = {JAPANESE: "", **fields["text"]}
    text[JAPANESE] = text[JAPANESE].replace(AREAS, _named(fields, areas, town))
    copied = "status category title urgent speech questionnaire report lift outlets"
    asked = {
        name: fields[name]
        for name in (*copied.split(), "notify_supporters", "attachments", "recordings")
    }
    asked |= {
        name: fields[name] or None for name in ("updates", "level", "key_box", "light", "siren")
    }
    asked |= {"text": text, "area_codes": fields["districts"], "group_ids": fields["groups"]}
    asked |= {"areas": fields.get("municipalities", [municipality]), "air_at": fields["at"] or None}
    asked |= {
        "valid_for_s": _times(fields["hours"], 3600),
        "playback": {"repeat": fields["repeat"] or None},
    }
    if fields["fm_mhz"]:
        asked["fm"] = {"mhz": fields["fm_mhz"], "for_s": _times(fields["fm_minutes"], 60) or 600}
    return checked(asked)


def _times(number: str, unit_s: int) -> int | str | None:
    return int(number) * unit_s if number.isdecimal() and len(number) < 9 else number or None
