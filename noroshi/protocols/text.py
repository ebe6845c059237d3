"""Text as people really save it."""

import codecs
import contextlib
import re
import unicodedata
from datetime import datetime, timedelta, timezone

from noroshi.protocols.errors import BadInput, quoted

JST = timezone(timedelta(hours=9))

# UTF-32 comes first because its little-endian mark starts with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# What Windows calls Shift_JIS is cp932, which adds ① and ㈱.
_SHIFT_JIS = {"shift_jis", "shift-jis", "sjis", "x-sjis", "windows-31j", "ms932"}


def decode_text(data: bytes, declared: str | None = None) -> str:
    """Decode by the byte-order mark, else UTF-8, the declared encoding, EUC-JP or Shift_JIS.

    UTF-8 goes before the declaration because editors change a file's encoding and leave its
    declaration alone, and because other encodings almost never form valid UTF-8.
    """
    if re.search(rb"\x1b(\$[B@]|\(I)", data) and data.isascii():
        with contextlib.suppress(UnicodeError):
            return _jis_as_shift_jis(data).decode("cp932")
    for encoding in _candidates(data, declared):
        try:
            return data.decode(encoding).lstrip("\ufeff")
        except (ValueError, LookupError):
            continue
    raise BadInput("the text is not valid UTF-8, UTF-16 or Shift_JIS; save it as UTF-8")


def _jis_as_shift_jis(data: bytes) -> bytes:
    """ISO-2022-JP by way of cp932, because Python's codec lacks Windows's ① and ㈱."""
    first, *rest = re.split(rb"\x1b([$(][@BJI])", data)
    converted = bytearray(first)
    for mode, run in zip(rest[::2], rest[1::2], strict=True):
        if mode == b"(I":  # half-width katakana
            converted += bytes(byte | 0x80 if byte > 0x20 else byte for byte in run)
        elif mode.startswith(b"$"):
            converted += re.sub(rb"[!-~]{2}", lambda pair: _shifted(*pair[0]), run)
        else:
            converted += run
    return bytes(converted)


def _shifted(row: int, cell: int) -> bytes:
    lead = (row + 1) // 2 + (0x70 if row < 0x5F else 0xB0)
    return bytes([lead, cell + (0x1F + (cell >= 0x60) if row % 2 else 0x7E)])


def _candidates(data: bytes, declared: str | None) -> list[str]:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return [encoding]
    if data[1:2] == b"\0":
        return ["utf-16-le"]
    if data[:1] == b"\0":
        return ["utf-16-be"]
    name = (declared or "utf-8").lower()
    if name in _SHIFT_JIS:
        name = "cp932"
    elif name.startswith("utf"):
        name = "utf-8"
    return ["utf-8", name, "euc_jp", "cp932"]


def narrow(text: str) -> str:
    """A code or number with its full-width characters made ASCII and its padding removed."""
    return unicodedata.normalize("NFKC", text).strip()


def parse_time(text: str) -> datetime:
    """Read an xs:dateTime. One with no offset is Japan time."""
    try:
        time = datetime.fromisoformat(narrow(text))
    except ValueError:
        raise BadInput(f"{quoted(text)} is not a time like 2026-05-01T10:00:00+09:00") from None
    if not 1970 <= time.year < 9000:
        raise BadInput(f"{quoted(text)} is outside the years 1970 to 8999")
    return time if time.tzinfo else time.replace(tzinfo=JST)


def stamp(time: datetime) -> str:
    """ISO 8601 in Japan time, to the millisecond."""
    return time.astimezone(JST).isoformat(timespec="milliseconds")


def format_time(time: datetime) -> str:
    """Write an xs:dateTime in Japan time, as the guideline requires."""
    return time.astimezone(JST).isoformat()
