"""An internet mail as a bulletin."""

import email
import email.errors
import email.header
import email.message
import email.utils
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from html.parser import HTMLParser

from noroshi.protocols.edxl.message import Media
from noroshi.protocols.errors import BadInput
from noroshi.protocols.flute.receiver import file_name
from noroshi.protocols.inputs import jalert, wording
from noroshi.protocols.inputs.bulletin import (
    INFORMATION,
    Action,
    Bulletin,
    Hazard,
    Place,
    Reading,
    Topic,
    digest,
)
from noroshi.protocols.text import JST, decode_text

MAX_PARTS = 100
MAX_HEADER_CHARS = 10_000

_AUTOMATIC_HEADERS = ("X-Autoreply", "X-Autorespond", "X-Failed-Recipients")
_AUTOMATIC_SUBJECT = re.compile(
    r"(auto(matic)?[- ]?(reply|response)|out of office|undeliver|returned mail|delivery status"
    r"|[【\[]?(自動応答|自動返信|配信不能))",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Mail:
    identity: str  # the same for a copy that is sent again, by whatever way
    subject: str
    body: str
    sent_at: datetime | None
    media: tuple[Media, ...]
    recipients: tuple[str, ...]
    automatic: bool


def parse_mail(data: bytes) -> Mail:
    try:
        message = email.message_from_bytes(data)
        if sum(1 for _ in message.walk()) > MAX_PARTS:
            raise BadInput(f"the mail has more than {MAX_PARTS} parts")
        subject, body = _header(message, "Subject"), _body(message)
        media = tuple(_media(message))
    except RecursionError:
        raise BadInput(f"the mail has more than {MAX_PARTS} parts") from None
    except (email.errors.MessageError, UnicodeError) as error:
        raise BadInput(f"the mail's MIME is damaged: {type(error).__name__}") from None
    if "\x1b" in body:
        raise BadInput("the mail's text is in an encoding that is not supported")
    addresses = email.utils.getaddresses([_header(message, "To")])
    automatic = (
        # "auto-generated" is what a J-Alert receiver's own mail may rightly say.
        _header(message, "Auto-Submitted").lower().startswith("auto-replied")
        or _header(message, "Precedence").lower() == "auto_reply"
        or _header(message, "Return-Path") == "<>"
        or any(name in message for name in _AUTOMATIC_HEADERS)
        or message.get_content_type() == "multipart/report"
        or bool(re.search(r"\b(mailer-daemon|postmaster)@", _header(message, "From").lower()))
        or bool(_AUTOMATIC_SUBJECT.match(subject))
    )
    identity = digest(_header(message, "Message-ID") or _header(message, "Date"), subject, body)
    recipients = tuple(address for _, address in addresses if address)
    return Mail(identity, subject, body, _date(message), media, recipients, automatic)


def read_mail(mail: Mail, recipients: Sequence[str], place: Place, now: datetime) -> Reading:
    if mail.automatic:
        return Reading(reason="it is a bounce or an automatic reply")
    if not mail.subject and not mail.body:
        raise BadInput("the mail has no subject and no text")
    to = " ".join(sorted(address.lower() for address in recipients))
    fields, sent_at = (
        {"subject": mail.subject, "body": mail.body, "to": to},
        min(mail.sent_at or now, now),
    )
    if jalert.is_receivers_mail(mail.body):
        relayed = replace(jalert.read_mail(mail.subject, mail.body, place, sent_at), fields=fields)
        return Reading((relayed,), identity=digest(mail.identity, to))
    bulletin = Bulletin(
        format="mail",
        topic=Topic.NOTICE,
        status=wording.status_admitted(f"{mail.subject}\n{mail.body}"),
        action=Action.ISSUE,
        category="GeneralInformation",
        title=wording.modern(mail.subject) or "お知らせ",
        text={"ja": wording.modern(mail.body or mail.subject)},
        hazards=(Hazard("", INFORMATION),),
        media=mail.media,
        issued_at=sent_at,
        series=f"mail:{digest(mail.subject, mail.body, to)}",
        repeats_for=timedelta(minutes=10),
        fields=fields,
    )
    return Reading((bulletin,), identity=digest(mail.identity, to))


def _header(message: email.message.Message, name: str) -> str:
    raw = next((value for key, value in message.raw_items() if key.lower() == name.lower()), "")
    return _decoded(str(raw)[:MAX_HEADER_CHARS])


def _decoded(raw: str) -> str:
    # Some senders put bare Japanese in a header, and some cut a character between two words.
    text = " ".join(decode_text(raw.encode(errors="surrogateescape")).split("\n")).replace("\r", "")
    if "=?" not in text:
        return text.strip()
    pieces = (
        piece
        if isinstance(piece, str)
        else decode_text(piece, charset)
        if charset
        else piece.decode("raw-unicode-escape")
        for piece, charset in email.header.decode_header(text)
    )
    return " ".join("".join(pieces).splitlines()).strip()


def _date(message: email.message.Message) -> datetime | None:
    try:
        time = email.utils.parsedate_to_datetime(_header(message, "Date"))
    except (ValueError, OverflowError):
        return None
    return (time if time.tzinfo else time.replace(tzinfo=JST)) if 1971 < time.year < 9000 else None


def _leaves(message: email.message.Message) -> Iterator[tuple[email.message.Message, bytes]]:
    """The mail's own parts. A mail inside it is somebody else's words."""
    if message.get_content_maintype() == "multipart" and message.is_multipart():
        for part in message.get_payload():
            if isinstance(part, email.message.Message):
                yield from _leaves(part)
    elif isinstance(content := message.get_payload(decode=True), bytes):
        yield message, content


def _body(message: email.message.Message) -> str:
    inline = [one for one in _leaves(message) if one[0].get_content_disposition() != "attachment"]
    for kind in ("text/plain", "text/html"):
        texts = [
            decode_text(data, part.get_content_charset())
            for part, data in inline
            if part.get_content_type() == kind
        ]
        text = "\n".join(map(_plain, texts) if kind == "text/html" else texts)
        text = re.split(r"^-- $", text.replace("\r\n", "\n"), maxsplit=1, flags=re.MULTILINE)[0]
        if text := re.sub(r"\n{3,}", "\n\n", "\n".join(map(str.rstrip, text.split("\n")))).strip():
            return text
    return ""


class _Html(HTMLParser):
    def __init__(self) -> None:
        super().__init__()
        self.pieces: list[str] = []
        self._hidden = False

    def handle_starttag(self, tag: str, attrs: object) -> None:
        self._hidden |= tag in ("script", "style", "title")
        self.pieces += ["\n"] if tag == "br" else [" "] if tag in ("td", "th") else []

    def handle_endtag(self, tag: str) -> None:
        self._hidden &= tag not in ("script", "style", "title")
        self.pieces += ["\n"] if re.fullmatch("p|div|li|tr|h[1-6]", tag) else []

    def handle_data(self, data: str) -> None:
        self.pieces += [] if self._hidden else [re.sub(r"[ \t\r\n]+", " ", data)]


def _plain(html: str) -> str:
    parser = _Html()
    try:
        parser.feed(html)
        parser.close()
    except AssertionError:  # its way of refusing a malformed declaration
        raise BadInput("the mail's HTML is damaged") from None
    return "\n".join(line.strip() for line in "".join(parser.pieces).split("\n"))


def _media(message: email.message.Message) -> Iterator[Media]:
    for number, (part, data) in enumerate(_leaves(message), 1):
        if re.fullmatch(r"(audio|image)/[\w.+-]+", part.get_content_type(), re.ASCII):
            name = file_name(_decoded(part.get_filename() or "file"))
            yield Media(part.get_content_type(), data, path=f"{number}/{name}")
