"""Any input format, told from its content."""

import contextlib
import re
from dataclasses import dataclass
from datetime import datetime

from noroshi.protocols.edxl import names
from noroshi.protocols.errors import BadInput, quoted
from noroshi.protocols.inputs import cap, jalert, lalert, mail, soap
from noroshi.protocols.inputs.bulletin import Place, Reading
from noroshi.protocols.inputs.jma import read as jma
from noroshi.protocols.safexml import MAX_BYTES, Element, find_all, local_name, namespace, parse_xml
from noroshi.protocols.text import decode_text

_MAIL_HEADER = re.compile(
    rb"^(from|subject|message-id|mime-version):", re.IGNORECASE | re.MULTILINE
)


@dataclass(frozen=True)
class Options:
    drill_flag: str | None = None
    lalert_version: str = "2.1"
    # A recording to replay: take a CAP alert whatever its area.
    any_area: bool = False


def read_any(data: bytes, place: Place, now: datetime, options: Options | None = None) -> Reading:
    """`now` dates what has no date of its own."""
    options = options or Options()
    if len(data) > MAX_BYTES:
        raise BadInput(f"larger than the limit of {MAX_BYTES} bytes")
    if jalert.is_frame(data):
        return _joined([read_frame(frame, place, now, options) for frame in _frames(data)])
    data = jalert.unpacked(data)
    if jalert.is_archive(data):
        return Reading((jalert.read_archive(data, options.drill_flag, now),))
    if is_xml(data):
        return read_xml(parse_xml(data), place, options)
    text = ""
    with contextlib.suppress(BadInput):
        text = decode_text(data)
    saved = (
        text.encode()
        if data[:2] in (b"\xff\xfe", b"\xfe\xff", b"\xef\xbb") or b"\0" in data[:2]
        else data
    )
    if re.match(rb"[!-9;-~]+:|From ", saved) and _MAIL_HEADER.search(
        re.split(rb"\r?\n\r?\n", saved, maxsplit=1)[0]
    ):
        parsed = mail.parse_mail(saved)
        return mail.read_mail(parsed, parsed.recipients, place, now)
    if jalert.is_receivers_mail(text):
        subject = re.match(r"\s*件名\s*[:：](.*)", text)
        return Reading((jalert.read_mail(subject[1].strip() if subject else "", text, place, now),))
    return _read_qzss(saved, place, now)


def is_xml(data: bytes) -> bool:
    return data[:4096].replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n").startswith(b"<")


def read_xml(root: Element, place: Place, options: Options) -> Reading:
    if namespace(root) == soap.ENVELOPE:
        root = soap.published(root)
    if namespace(root) == jma.NAMESPACE:
        return jma.read_jma(root, place)
    area = None if options.any_area else place
    if namespace(root) in cap.NAMESPACES:
        return cap.read_cap(root, area)
    if namespace(root) == names.EDXL:
        inner = find_all(root, "contentObject/xmlContent/embeddedXMLContent/alert")
        if alerts := [one for one in inner if namespace(one) in cap.NAMESPACES]:
            return _joined([cap.read_cap(one, area) for one in alerts])
        return lalert.read_commons(root, place, options.lalert_version)
    raise BadInput(
        f"XML whose root is {quoted(local_name(root))} is not JMA XML, EDXL, SOAP or CAP"
    )


def read_frame(frame: jalert.Frame, place: Place, now: datetime, options: Options) -> Reading:
    if frame.kind == b"EN":
        return Reading(reason="it is a check of the line")
    if frame.kind == b"JL":
        return Reading((jalert.read_archive(frame.payload, options.drill_flag, now),))
    return read_xml(parse_xml(jalert.telegram_in(frame.payload)), place, options)


def _frames(data: bytes) -> list[jalert.Frame]:
    framer = jalert.Framer()
    framer.feed(data)
    frames = list(iter(framer.next, None))
    if framer.held:
        raise BadInput("the last J-Alert frame is cut short")
    return frames


def _read_qzss(data: bytes, place: Place, now: datetime) -> Reading:
    from noroshi.protocols.inputs.qzss import read as qzss

    if not (frames := qzss.frames_in(data)):
        if not data.strip():
            raise BadInput("the file is empty")
        raise BadInput(
            "not JMA XML, EDXL, CAP, a mail, J-Alert data, or NMEA or UBX with a QZSS message"
        )
    readings = []
    for frame in frames:
        try:
            readings.append(qzss.read_frame(frame, place, now))
        except BadInput as error:  # one odd frame must not hide the rest of a recording
            readings.append(Reading(reason=str(error)))
    return _joined(readings)


def _joined(readings: list[Reading]) -> Reading:
    reasons = dict.fromkeys(reading.reason for reading in readings if reading.reason)
    bulletins = tuple(one for reading in readings for one in reading.bulletins)
    return Reading(bulletins, "; ".join(list(reasons)[:4]))
