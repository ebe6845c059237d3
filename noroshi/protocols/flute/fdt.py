"""The File Delivery Table, which names a session's objects."""

import base64
import re
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime

from lxml import etree

from noroshi.protocols.errors import BadInput
from noroshi.protocols.flute.layout import LDPC, Layout, read_ldpc_info, write_ldpc_info
from noroshi.protocols.safexml import find_all, local_name, parse_xml

MAX_FDT_BYTES = 2**20

_NAMESPACE = "urn:IETF:metadata:2005:FLUTE:FDT"
_NTP_OFFSET_S = 2_208_988_800
_FEC = "FEC-OTI-FEC-Encoding-ID"
_SYMBOL = "FEC-OTI-Encoding-Symbol-Length"
_MAX_K = "FEC-OTI-Maximum-Source-Block-Length"
_MAX_N = "FEC-OTI-Max-Number-of-Encoding-Symbols"
_INFO = "FEC-OTI-Scheme-Specific-Info"


@dataclass(frozen=True)
class FileEntry:
    toi: int
    location: str
    content_bytes: int | None = None
    content_type: str = ""
    encoding: str = ""
    md5: bytes = b""
    layout: Layout | None = None


def write_fdt(entry: FileEntry, expires_at: datetime) -> bytes:
    attributes: dict[str, object] = {
        "TOI": entry.toi,
        "Content-Location": entry.location,
        "Content-Length": entry.content_bytes,
        "Content-Type": entry.content_type or None,
        "Content-Encoding": entry.encoding or None,
        "Content-MD5": base64.b64encode(entry.md5).decode() or None,
    }
    if layout := entry.layout:
        attributes["Transfer-Length"] = layout.transfer_bytes
        attributes |= {_FEC: layout.fec, _SYMBOL: layout.symbol_bytes, _MAX_K: layout.max_k}
        if layout.fec == LDPC:
            info = base64.b64encode(write_ldpc_info(layout)).decode()
            attributes |= {_MAX_N: layout.max_n, _INFO: info}
    root = etree.Element(f"{{{_NAMESPACE}}}FDT-Instance", nsmap={None: _NAMESPACE})
    root.set("Expires", str((int(expires_at.timestamp()) + _NTP_OFFSET_S) % 2**32))
    given = {name: str(value) for name, value in attributes.items() if value is not None}
    etree.SubElement(root, f"{{{_NAMESPACE}}}File", given)
    return etree.tostring(root, xml_declaration=True, encoding="UTF-8")


def read_fdt(data: bytes) -> list[FileEntry]:
    """`Expires` is not read. It is unsigned, and a wrong clock must not hide a file."""
    root = parse_xml(data, MAX_FDT_BYTES)
    if local_name(root) != "FDT-Instance":
        raise BadInput("TOI 0 that is not an FDT")
    shared = dict(root.items())
    return [_entry(shared | dict(file.items())) for file in find_all(root, "File")]


def _entry(attributes: Mapping[str, str]) -> FileEntry:
    toi, location = _number(attributes, "TOI"), attributes.get("Content-Location", "")
    if not toi or not 0 < len(location) <= 2048:
        raise BadInput("FDT entry without a usable TOI and Content-Location")
    return FileEntry(
        toi,
        location,
        _number(attributes, "Content-Length"),
        attributes.get("Content-Type", "")[:128],
        attributes.get("Content-Encoding", "")[:32].lower(),
        _binary(attributes, "Content-MD5"),
        _layout(attributes),
    )


def _layout(attributes: Mapping[str, str]) -> Layout | None:
    """None leaves it to the object's own packets, which also report what is wrong with it."""
    length = _number(attributes, "Transfer-Length")
    if length is None and not attributes.get("Content-Encoding"):
        length = _number(attributes, "Content-Length")
    symbol, max_k = _number(attributes, _SYMBOL), _number(attributes, _MAX_K)
    if length is None or symbol is None or max_k is None:
        return None
    fec = _number(attributes, _FEC) or 0
    max_n = (_number(attributes, _MAX_N) or 0) if fec else 0
    try:
        n1, seed = read_ldpc_info(_binary(attributes, _INFO)) if fec == LDPC else (0, 0)
        return Layout(fec, length, symbol, max_k, max_n, n1, seed)
    except BadInput:
        return None


def _number(attributes: Mapping[str, str], name: str) -> int | None:
    if name not in attributes:
        return None
    if not re.fullmatch(r"\s*[0-9]{1,34}\s*", attributes[name], re.ASCII):
        raise BadInput(f"FDT whose {name} is not a number")
    return int(attributes[name])


def _binary(attributes: Mapping[str, str], name: str) -> bytes:
    try:
        return base64.b64decode(attributes.get(name, "")[:64])
    except ValueError:
        raise BadInput(f"FDT whose {name} is not base64") from None
