"""L-Alert's SOAP 1.1 `publish`, with a WS-Security UsernameToken."""

import base64
import hashlib
import hmac
from collections.abc import Mapping
from datetime import datetime, timedelta

from lxml import etree

from noroshi.protocols.errors import BadInput
from noroshi.protocols.safexml import Element, find, find_text, text_of
from noroshi.protocols.text import parse_time

ENVELOPE = "http://schemas.xmlsoap.org/soap/envelope/"
SERVICE = "http://soap.publiccommons.ne.jp/"
TOKEN_LIFE = timedelta(minutes=5)


def published(envelope: Element) -> Element:
    message = find(envelope, "Body/publish/message/EDXLDistribution")
    if message is None:
        raise BadInput("the SOAP body holds no publish/message/EDXLDistribution")
    return message


def check_token(envelope: Element, passwords: Mapping[str, str], now: datetime) -> str:
    """The token's nonce, which the caller must not accept twice; empty for a plain password."""
    token = find(envelope, "Header/Security/UsernameToken")
    given, password = find(token, "Password"), passwords.get(find_text(token, "Username"))
    if given is None:
        raise BadInput("a WS-Security UsernameToken is needed")
    shown, nonce, expected = text_of(given).encode(), "", [(password or "").encode()]
    if given.get("Type", "").endswith("PasswordDigest"):
        nonce, created = find_text(token, "Nonce"), find_text(token, "Created")
        if not nonce or abs(parse_time(created) - now) > TOKEN_LIFE:
            raise BadInput("the UsernameToken needs a Nonce, and a Created within five minutes")
        try:
            raw = base64.b64decode(nonce, validate=True)
        except ValueError:
            raise BadInput("the UsernameToken's Nonce is not base64") from None
        expected = [base64.b64encode(hashlib.sha1(raw + created.encode() + expected[0]).digest())]
        nonce = raw.hex()
    if not hmac.compare_digest(shown, expected[0]) or password is None:
        raise BadInput("the user or password is wrong")
    return nonce


def without_header(envelope: Element) -> bytes:
    for header in envelope.findall("{*}Header"):
        envelope.remove(header)
    return etree.tostring(envelope, encoding="UTF-8")


def response() -> bytes:
    envelope, body = _envelope()
    answer = etree.SubElement(body, f"{{{SERVICE}}}publishResponse", nsmap={None: SERVICE})
    etree.SubElement(
        etree.SubElement(answer, f"{{{SERVICE}}}processResponse"), f"{{{SERVICE}}}code"
    ).text = "0"
    return etree.tostring(envelope, xml_declaration=True, encoding="UTF-8")


def fault(cause: str, *, ours: bool = False) -> bytes:
    envelope, body = _envelope()
    element = etree.SubElement(body, f"{{{ENVELOPE}}}Fault")
    etree.SubElement(element, "faultcode").text = "soap:Server" if ours else "soap:Client"
    etree.SubElement(element, "faultstring").text = "".join(filter(str.isprintable, cause))
    return etree.tostring(envelope, xml_declaration=True, encoding="UTF-8")


def _envelope() -> tuple[Element, Element]:
    envelope = etree.Element(f"{{{ENVELOPE}}}Envelope", nsmap={"soap": ENVELOPE})
    return envelope, etree.SubElement(envelope, f"{{{ENVELOPE}}}Body")
