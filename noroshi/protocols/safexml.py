"""The one place that parses XML, with limits that hold for every format built on it."""

import re
from collections.abc import Iterator
from typing import TypeAlias

from lxml import etree

from noroshi.protocols.errors import BadInput
from noroshi.protocols.text import decode_text

Element: TypeAlias = etree._Element

MAX_BYTES = 8 * 2**20
MAX_DEPTH = 64
MAX_TAGS = 200_000
WHITESPACE = " \t\r\n"

_ENCODING = re.compile(rb"\s*<\?xml[^>]{0,80}?encoding\s*=\s*[\"']([\w.-]{1,40})")
_DECLARATION = re.compile(r"\A\s*<\?xml\s[^>]*\?>")
_ILLEGAL = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_NO_DTD = "XML with a DOCTYPE is refused"
_TOO_DEEP = f"the XML is nested deeper than {MAX_DEPTH} elements"


def parse_xml(data: bytes, max_bytes: int = MAX_BYTES) -> Element:
    """Parse XML in any usual encoding. Comments are dropped: no signature covers them."""
    if len(data) > max_bytes:
        raise BadInput(f"the XML is larger than the limit of {max_bytes} bytes")
    declared = _ENCODING.match(data)
    text = decode_text(data, declared[1].decode() if declared else None)
    if not text.strip():
        raise BadInput("the document is empty")
    if text.count("<") > MAX_TAGS:
        raise BadInput(f"the XML has more than {MAX_TAGS} tags")
    parser = etree.XMLParser(resolve_entities=False, no_network=True, remove_comments=True)
    try:
        root = etree.fromstring(_DECLARATION.sub("", text), parser)
    except (etree.XMLSyntaxError, ValueError) as error:
        if "<!DOCTYPE" in text:
            raise BadInput(_NO_DTD) from None
        if "Excessive depth" in str(error):
            raise BadInput(_TOO_DEEP) from None
        cause = " ".join(str(error).removesuffix(" (<string>, line 1)").split())[:200]
        raise BadInput(f"not well-formed XML: {cause}") from None
    if root.getroottree().docinfo.doctype:
        raise BadInput(_NO_DTD)
    if root.xpath("boolean(" + "/*" * (MAX_DEPTH + 1) + ")"):
        raise BadInput(_TOO_DEEP)
    return root


def illegal_character(text: str) -> str | None:
    """The first character that XML cannot carry, as U+XXXX."""
    found = _ILLEGAL.search(text)
    return f"U+{ord(found[0]):04X}" if found else None


def legal(text: str) -> str:
    """Without the characters that XML cannot carry."""
    return _ILLEGAL.sub("", text)


def local_name(element: Element) -> str:
    return str(element.tag).rpartition("}")[2]  # QName fails if the namespace has a brace


def namespace(element: Element) -> str:
    return str(element.tag).rpartition("}")[0][1:]


def find_all(parent: Element | None, path: str) -> Iterator[Element]:
    """The elements at a path of local names, whatever their namespaces."""
    return iter(()) if parent is None else iter(parent.iterfind("{*}" + path.replace("/", "/{*}")))


def find(parent: Element | None, path: str) -> Element | None:
    if parent is None or "/" in path:
        return next(find_all(parent, path), None)
    return next(parent.iterchildren("{*}" + path), None)  # the same, at a third of the cost


def text_of(element: Element | None) -> str:
    """An element's text without the white space around it; empty if there is no element."""
    if element is None:
        return ""
    text = str(element.xpath("string()")) if len(element) else element.text or ""
    return text.strip(WHITESPACE)


def find_text(parent: Element | None, path: str) -> str:
    return text_of(find(parent, path))
