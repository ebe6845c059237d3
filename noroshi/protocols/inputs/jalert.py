"""A J-Alert receiver's socket procedure, its civil-protection archive and its mail.

All of this rests on one description of an installation from 2012 to 2014.
"""

import io
import re
import tarfile
import zipfile
import zlib
from dataclasses import dataclass
from datetime import datetime, timedelta

from noroshi.protocols.edxl.message import Status
from noroshi.protocols.errors import BadInput, quoted
from noroshi.protocols.inputs import wording
from noroshi.protocols.inputs.bulletin import (
    EMERGENCY,
    NONE,
    WARNING,
    Action,
    Bulletin,
    Hazard,
    Place,
    Topic,
    digest,
)
from noroshi.protocols.inputs.jma.weather import is_named
from noroshi.protocols.safexml import MAX_BYTES
from noroshi.protocols.text import JST, decode_text, narrow

MAX_PAYLOAD_BYTES = 720_000
MAX_MEMBERS = 100
# Copies come by redundant paths within this time. A second missile may have the same words.
REPEATS_FOR = timedelta(minutes=5)

_HEAD = re.compile(rb"([0-9]{8})(AN|BI|FX|aN|bI|fX|EN|JL)")
_HEAD_BYTES = 10
_NO_TEXT = "国民保護に関する情報が発表されました。テレビやラジオで確認してください。"
_MAIL_TOPICS = {
    "緊急地震速報": (Topic.EARTHQUAKE_WARNING, "EarthquakeInformation"),
    "津波": (Topic.TSUNAMI, "TsunamiForecast"),
    "震度|地震": (Topic.EARTHQUAKE, "SeismicIntensityInformation"),
    "噴火|火山": (Topic.VOLCANO, "VolcanicForecastsAndWarnings"),
    "国民保護|ミサイル|攻撃|テロ|即時音声": (Topic.CIVIL_PROTECTION, "CivilProtection"),
    "警報|注意|気象|土砂|竜巻|大雨": (Topic.WEATHER, "WeatherEmergencyWarningsAndAdvisories"),
}


@dataclass(frozen=True)
class Frame:
    kind: bytes
    payload: bytes

    @property
    def whole(self) -> bytes:
        return b"%08d" % len(self.payload) + self.kind + self.payload

    @property
    def answer(self) -> bytes:
        """What to send back once the frame is stored; empty if nothing."""
        if self.kind == b"EN":
            return Frame(b"EN", b"CHK").whole if self.payload == b"chk" else b""
        wanted = self.kind[:1].islower()
        return Frame(b"EN", b"ACK" + self.whole[:30].ljust(30)).whole if wanted else b""


def is_frame(data: bytes) -> bool:
    return bool(_HEAD.match(data))


class Framer:
    """Frames arrive split or joined. After a bad header, only a new connection can be trusted."""

    def __init__(self) -> None:
        self.held = bytearray()

    def feed(self, data: bytes) -> None:
        self.held += data

    def next(self) -> Frame | None:
        if len(self.held) < _HEAD_BYTES:
            return None
        header = bytes(self.held[:_HEAD_BYTES])
        if not (head := _HEAD.match(header)):
            raise BadInput(f"{quoted(header)} is not a J-Alert frame's header")
        if (size := int(head[1])) > MAX_PAYLOAD_BYTES:
            raise BadInput(f"a frame of {size} bytes is over the limit of {MAX_PAYLOAD_BYTES}")
        if len(self.held) < _HEAD_BYTES + size:
            return None
        payload = bytes(self.held[_HEAD_BYTES : _HEAD_BYTES + size])
        del self.held[: _HEAD_BYTES + size]
        return Frame(head[2], payload)


def telegram_in(payload: bytes) -> bytes:
    """What follows the binary header and the heading. The header's checksum is not known to us."""
    header_bytes = 4 * (payload[0] & 0x0F) if payload else 0
    if not 12 <= header_bytes <= len(payload):
        raise BadInput("the frame has no binary header")
    return unpacked(payload[header_bytes + payload[9] :])


def unpacked(data: bytes) -> bytes:
    """By its magic bytes, since the header does not always say."""
    try:
        if data.startswith(b"\x1f\x8b"):
            inflater = zlib.decompressobj(31)
            data = inflater.decompress(data, MAX_BYTES + 1)
            if not inflater.eof and len(data) <= MAX_BYTES:
                raise BadInput("the gzip data is cut short")
        elif data.startswith(b"PK\x03\x04"):
            with zipfile.ZipFile(io.BytesIO(data)) as archive:
                members = [one for one in archive.infolist() if not one.is_dir()]
                if len(members) != 1 or members[0].compress_type not in (
                    zipfile.ZIP_STORED,
                    zipfile.ZIP_DEFLATED,
                ):
                    raise BadInput("a zip must hold one file, stored or deflated")
                with archive.open(members[0]) as file:
                    data = file.read(MAX_BYTES + 1)
    except BadInput:
        raise
    except Exception as error:  # noqa: BLE001  (zipfile raises many kinds on a damaged archive)
        raise BadInput(f"the compressed data is damaged: {quoted(str(error))}") from None
    if len(data) > MAX_BYTES:
        raise BadInput(f"the data expands past the limit of {MAX_BYTES} bytes")
    return data


def is_archive(data: bytes) -> bool:
    return data[257:262] == b"ustar"


def read_archive(data: bytes, drill_flag: str | None, now: datetime) -> Bulletin:
    """`drill_flag` is the value of TrainingFlg that means a drill on this receiver."""
    files = _text_files(unpacked(data))
    settings = narrow("\n".join(text for name, text in files if name.endswith(".ini")))
    flag = re.search(r"^\s*TrainingFlg\s*=\s*(\S+)", settings, re.MULTILINE | re.IGNORECASE)
    text = "\n".join(text.strip() for name, text in files if name.endswith(".txt"))
    doubt = ""
    if drill_flag is None:
        raise BadInput("a civil-protection archive cannot be read without the drill flag's meaning")
    if not flag or flag[1] not in ("0", "1"):
        doubt = "the archive has no TrainingFlg of 0 or 1, so it may be a drill"
    drill = bool(flag and flag[1] == drill_flag)
    topic = Topic.CIVIL_PROTECTION, "CivilProtection"
    return _bulletin("国民保護情報", text or _NO_TEXT, topic, digest(files), now, drill, doubt)


def _text_files(data: bytes) -> list[tuple[str, str]]:
    files = []
    try:
        with tarfile.open(
            fileobj=io.BytesIO(data), mode="r:", encoding="cp932", errors="replace"
        ) as archive:
            for number, member in enumerate(archive):
                if number == MAX_MEMBERS:
                    raise BadInput(f"the archive has more than {MAX_MEMBERS} files")
                name = member.name.lower()
                if member.isreg() and not member.issparse() and name.endswith((".ini", ".txt")):
                    content = data[member.offset_data : member.offset_data + member.size]
                    files.append((name, decode_text(content, "shift_jis").replace("\r\n", "\n")))
    except BadInput:
        raise
    except Exception as error:  # noqa: BLE001  (and so does tarfile)
        raise BadInput(f"the civil-protection archive is damaged: {quoted(str(error))}") from None
    return sorted(files)


def is_receivers_mail(body: str) -> bool:
    """By its whole shape, so that an officer's notice about J-Alert is not taken for one."""
    marks = ("(?i)J-?ALERT|Jアラート", r"(?m)^ *「.+」\s+\d{4}年 *\d+月", "(?m)^ *対象地域")
    return all(re.search(mark, narrow(body)) for mark in marks)


def read_mail(subject: str, body: str, place: Place, sent_at: datetime) -> Bulletin:
    """The type in 「」, a date line, the message, and 対象地域."""
    lines = [line.strip() for line in body.splitlines() if line.strip()]
    kind = next((number for number, line in enumerate(lines) if re.fullmatch("「.+」", line)), None)
    area = next((number for number, line in enumerate(lines) if line.startswith("対象地域")), None)
    said = lines[0 if kind is None else kind + 1 : area]
    dated = (
        re.match(r"(\d{4})年\s*(\d+)月\s*(\d+)日\s*(\d+)時\s*(?:(\d+)分)?", narrow(said[0]))
        if said
        else None
    )
    if dated:
        said = said[1:]
        try:
            year, month, day, hour, minute = (int(part or 59) for part in dated.groups())
            # With no minutes, the end of that hour or the mail's own time, whichever is first.
            sent_at = min(sent_at, datetime(year, month, day, hour, minute, 59, tzinfo=JST))
        except (ValueError, OverflowError):
            raise BadInput(f"{quoted(dated[0])} is not a date") from None
    title = subject if kind is None else lines[kind][1:-1]
    topics = (
        one
        for text in (title, subject)
        for words, one in _MAIL_TOPICS.items()
        if re.search(words, text)
    )
    topic = next(topics, (Topic.NOTICE, "GeneralInformation"))
    areas = " ".join(lines[area:]).removeprefix("対象地域") if area is not None else ""
    ours = is_named(place, areas) or re.search(
        f"全国|都道府県|{place.prefecture}(?![^\\s、,]+[市町村区])", areas
    )
    doubt = "" if ours else f"its 対象地域 does not name {place.name}"
    text = "\n".join(said) or title
    return _bulletin(title, text, topic, digest(dated and dated[0], text), sent_at, False, doubt)


def _bulletin(
    title: str,
    text: str,
    topic: tuple[Topic, str],
    mark: str,
    at: datetime,
    drill: bool,
    doubt: str,
) -> Bulletin:
    status = wording.status_admitted(text)
    status = Status.EXERCISE if drill and status is Status.ACTUAL else status
    lifted = bool(re.search("呼びかけを解除", text))
    civil = topic[0] is Topic.CIVIL_PROTECTION
    return Bulletin(
        format="jalert",
        topic=topic[0],
        status=status,
        action=Action.LIFT if lifted else Action.ISSUE,
        category=topic[1],
        title=title,
        text={"ja": wording.modern(text)},
        hazards=(
            Hazard("", NONE)
            if lifted
            else Hazard("", EMERGENCY if civil else WARNING, title, mark=mark),
        ),
        issued_at=at,
        life=timedelta(minutes=3 if topic[0] is Topic.EARTHQUAKE_WARNING else 180),
        series=f"jalert:{topic[0]}",
        repeats_for=REPEATS_FOR,
        event_id=f"jalert-{mark}",
        doubt=doubt,
    )
