"""From the console's form, through the preview and any second person, to the desk."""

import asyncio
import base64
import functools

from aiohttp import web

from noroshi.actors.common import Common
from noroshi.actors.receiver.history import PICTURES
from noroshi.actors.speech.voice import Prepared, Voice
from noroshi.actors.store import ledger
from noroshi.actors.store.accounts import APPROVER, OPERATOR
from noroshi.actors.store.database import Db, Row
from noroshi.actors.town_hall import areas, proposals
from noroshi.actors.town_hall.compose import CANCEL_TEXT, cancel, compose
from noroshi.actors.town_hall.desk import Authority, Desk, Recordings, needs_approval
from noroshi.actors.town_hall.preview import Preview, preview_of
from noroshi.actors.town_hall.proposals import State
from noroshi.actors.town_hall.templates import templates_of
from noroshi.config.settings import TownHall
from noroshi.protocols.edxl.message import Kind, Message
from noroshi.protocols.edxl.names import CATEGORIES, DOCUMENT_REVOCATION
from noroshi.protocols.edxl.read import read_message
from noroshi.protocols.errors import BadInput
from noroshi.protocols.languages import JAPANESE
from noroshi.protocols.municipality import municipality_names
from noroshi.protocols.trust.identity import TOWN_HALL
from noroshi.web import console_form, pages
from noroshi.web.access import caller_of, needing, read_form, text_in
from noroshi.web.console_form import Fields
from noroshi.web.media import file_response
from noroshi.web.server import HttpError, in_store

_NOT_A_TOWNS = (DOCUMENT_REVOCATION, "SedimentDisastersWarning", "EscalationMessage")


def sending_routes(
    common: Common, settings: TownHall, desk: Desk, voice: Voice
) -> list[web.RouteDef]:
    sending, one = _Sending(common, settings, desk, voice), "/console/previews/{id:[0-9a-f]+}"
    routes = [
        web.get("/console/new", sending.form),
        web.post("/console/new", sending.submit),
        web.post("/console/documents/{document}/{verb:lift|cancel}", sending.end),
        web.get(one, sending.preview),
        web.get(one + "/speech", sending.speech),
        web.get(one + "/speech/{language}", sending.sound),
        web.get(one + "/files/{number:[0-9]{1,2}}", sending.picture),
        web.post(one + "/send", sending.send),
        web.post(one + "/{verb:ask|drop}", sending.move),
    ]
    return [needing(OPERATOR, route) for route in routes]


def _last_of(db: Db, document: str) -> bytes:
    if not (chain := ledger.of_document(db, TOWN_HALL, document)):
        raise HttpError(404, "this town hall has sent no such document")
    return ledger.original(db, chain[-1].seq)


def _recordings(row: Row) -> Recordings:
    return {language: base64.b64decode(data) for language, data in row.form["recordings"].items()}


class _Sending:
    def __init__(self, common: Common, settings: TownHall, desk: Desk, voice: Voice) -> None:
        self._common, self._settings, self._desk, self._voice = common, settings, desk, voice
        code = settings.municipality
        self._town = settings.names.get(code) or municipality_names().get(code, code)

    def _blank(self, status: str) -> Fields:
        return console_form.blank(
            status, speech=self._voice.installed, outlets=list(self._settings.outlets)
        )

    async def _last(self, document: str) -> Message:
        return await asyncio.to_thread(
            read_message, await in_store(self._common, _last_of, document)
        )

    async def _start(self, request: web.Request) -> Fields:
        """What the form begins with: an earlier preview, an alert in force, or a template."""
        query = request.query
        if "preview" in query:
            return dict((await self._row(query["preview"])).form)
        template = templates_of(self._settings).get(query.get("template", ""))
        if "updates" in query:
            message = await self._last(query["updates"])
            last = self._blank("") | console_form.from_message(message)
            if template:  # an order to leave must not wait for a notice's time
                return last | console_form.from_template(template)
            return last | console_form.schedule_of(message, self._common.clock.now())
        if template is None or query.get("status") not in ("Actual", "Exercise"):
            raise web.HTTPSeeOther("/console")
        asks = {"report": bool(self._common.settings.fleet and template.level)}
        return self._blank(query["status"]) | console_form.from_template(template) | asks

    async def form(self, request: web.Request) -> web.Response:
        return await self._form(request, await self._start(request))

    async def _form(
        self, request: web.Request, fields: Fields, problem: BadInput | None = None
    ) -> web.Response:
        outlets = self._common.settings.outlets
        return pages.show(
            request,
            "compose.html",
            422 if problem else 200,
            fields=fields,
            problem=problem and str(problem),
            areas=await in_store(self._common, areas.load),
            town=self._town,
            languages=list(dict.fromkeys([JAPANESE, *self._settings.languages, *fields["text"]])),
            categories=[one for one in CATEGORIES if one not in _NOT_A_TOWNS],
            outlets=sorted(outlets.classes) if outlets else [],
            templates=templates_of(self._settings),
            has_mail=bool((fleet := self._common.settings.fleet) and fleet.mail),
            has_voice=self._voice.installed,
        )

    async def submit(self, request: web.Request) -> web.Response:
        fields = console_form.from_form(await read_form(request), await self._start(request))
        try:
            raise await self._propose(request, fields)
        except BadInput as error:
            # Kept as a preview that cannot be sent, so that no file has to be chosen again.
            now, author = self._common.clock.now(), caller_of(request).name
            kept = await in_store(self._common, proposals.add, author, "", fields, b"", now)
            return await self._form(request, fields | {"kept": kept}, error)

    async def end(self, request: web.Request) -> web.Response:
        last = await self._last(request.match_info["document"])
        fields = self._blank("") | console_form.from_message(last)
        if request.match_info["verb"] == "lift":
            raise await self._propose(request, console_form.as_lift(fields))
        text = {JAPANESE: CANCEL_TEXT.format(title=last.title)}
        raise await self._propose(
            request, fields | {"cancel": True, "text": text, "attachments": []}
        )

    async def _propose(self, request: web.Request, fields: Fields) -> web.HTTPSeeOther:
        common, in_trio = self._common, self._common.asyncio.in_trio
        if fields.get("cancel"):
            make = functools.partial(cancel, fields["text"])
            xml = await in_trio(self._desk.rehearse, make, fields["updates"])
        else:
            known = await in_store(common, areas.load)
            asked = console_form.draft_of(fields, known, self._settings.municipality, self._town)
            xml = await in_trio(
                self._desk.rehearse,
                functools.partial(compose, asked),
                asked.updates,
                asked.recordings,
            )
        author, now = caller_of(request).name, common.clock.now()
        identifier = await in_store(
            common, proposals.add, author, fields["title"], fields, xml, now
        )
        return web.HTTPSeeOther(f"/console/previews/{identifier}")

    async def _row(self, identifier: str) -> Row:
        if (row := await in_store(self._common, proposals.find, identifier)) is None:
            raise HttpError(404, "this preview is gone; start again")
        return row

    async def _made(self, request: web.Request, voice: Voice | None) -> tuple[Row, Preview]:
        row = await self._row(request.match_info["id"])
        return row, await self._common.asyncio.in_trio(preview_of, row.xml, voice, _recordings(row))

    async def preview(self, request: web.Request) -> web.StreamResponse:
        common, (row, made) = self._common, await self._made(request, None)
        if row.alert:
            raise web.HTTPSeeOther(f"/console/alerts/{row.alert}")
        message, known = made.message, await in_store(common, areas.load)
        chosen = console_form.from_message(message)

        async def gather() -> pages.Values:
            now, latest = common.clock.now(), await common.store.run(proposals.find, row.id) or row
            return {"proposal": latest, "is_open": proposals.is_open(latest, now)}

        return await pages.live(
            request,
            "preview.html",
            gather,
            message=message,
            called=console_form.called(chosen["districts"], chosen["groups"], known),
            outlets=chosen["outlets"],
            pictures=[at for at, one in enumerate(message.media) if one.mime_type in PICTURES],
            airtime_s=8 * made.text_bytes / self._settings.airtime_bit_rate,
            needs_approval=needs_approval(self._settings, message),
            is_cancel=message.kind is Kind.CANCEL,
        )

    async def speech(self, request: web.Request) -> web.Response:
        """A part of the page that comes later, so that sending never waits for the voice."""
        row, made = await self._made(request, self._voice)
        airtime_s = 8 * made.speech_bytes / self._settings.airtime_bit_rate
        return pages.show(
            request, "preview_speech.html", made=made, proposal=row, airtime_s=airtime_s
        )

    async def sound(self, request: web.Request) -> web.Response:
        _, made = await self._made(request, self._voice)
        if (spoken := made.speech.get(request.match_info["language"])) is None:
            raise HttpError(404, "there is no speech in that language")
        return file_response(request, spoken.sound.opus, Prepared.MIME_TYPE)

    async def picture(self, request: web.Request) -> web.Response:
        _, made = await self._made(request, None)
        for media in made.message.media[int(request.match_info["number"]) :][:1]:
            return file_response(request, media.data or b"", media.mime_type)
        raise HttpError(404, "there is no such file")

    async def send(self, request: web.Request) -> web.Response:
        common, caller = self._common, caller_of(request)
        row, override = (
            await self._row(request.match_info["id"]),
            text_in(await read_form(request), "override"),
        )
        if not (identifier := row.alert):
            if not proposals.is_open(row, common.clock.now()):
                raise HttpError(409, "this preview was dropped or is over an hour old; start again")
            second = caller.name != row.author
            if second and not (
                caller.may(APPROVER) and caller.is_person and row.state == State.WAITING
            ):
                raise HttpError(403, f"only {row.author} may send it, or an approver who was asked")
            by = Authority(row.author, caller.name if second else "", override.strip()[:200])
            receipt = await common.asyncio.in_trio(
                self._desk.send_rehearsed, row.xml, _recordings(row), f"preview {row.id}", by
            )
            await in_store(common, proposals.move, row.id, State.SENT, identifier := receipt.id)
        raise web.HTTPSeeOther(f"/console/alerts/{identifier}")

    async def move(self, request: web.Request) -> web.Response:
        row, caller = await self._row(request.match_info["id"]), caller_of(request)
        asking = request.match_info["verb"] == "ask"
        if caller.name != row.author and (asking or not caller.may(APPROVER)):
            raise HttpError(403, f"this preview is {row.author}'s")
        if proposals.is_open(row, self._common.clock.now()):
            await in_store(
                self._common, proposals.move, row.id, State.WAITING if asking else State.DROPPED
            )
        if "edit" in await read_form(request):
            raise web.HTTPSeeOther(f"/console/new?preview={row.id}")
        raise web.HTTPSeeOther(f"/console/previews/{row.id}" if asking else "/console")
