"""What the backend tells every site: the routing table and whom to trust.

A notice is JSON inside one signed XML element. Of each kind, the highest serial holds.
"""

from dataclasses import dataclass
from datetime import datetime

from lxml import etree
from pydantic import ValidationError

from noroshi.protocols.edxl.descriptors import problems_of
from noroshi.protocols.routing import RoutingTable, Value
from noroshi.protocols.safexml import text_of
from noroshi.protocols.text import format_time
from noroshi.protocols.trust.authority import Credential, read_certificates
from noroshi.protocols.trust.chain import OutsideCa, Reason, Trust, Untrusted
from noroshi.protocols.trust.identity import BACKEND
from noroshi.protocols.trust.signature import sign, signed_part

NAMESPACE = "urn:noroshi:notice:1"
ROUTES, TRUST = "routes", "trust"


class OutsideEntry(Value):
    certificates: str
    municipalities: tuple[str, ...]
    subject: str | None = None


class TrustList(Value):
    roots: str  # PEM; the first is the one that issues
    outside: tuple[OutsideEntry, ...] = ()
    revoked: tuple[str, ...] = ()  # serial numbers in hex

    def trust(self) -> Trust:
        outside = (
            OutsideCa(read_certificates(one.certificates.encode()), one.municipalities, one.subject)
            for one in self.outside
        )
        return Trust(
            read_certificates(self.roots.encode()), tuple(outside), frozenset(self.revoked)
        )


class Body(Value):
    serial: int
    routes: RoutingTable | None = None
    trust: TrustList | None = None


@dataclass(frozen=True)
class Notice:
    body: Body
    signed: bytes

    @property
    def kind(self) -> str:
        return ROUTES if self.body.routes else TRUST if self.body.trust else "unknown"


def is_notice(xml: bytes) -> bool:
    return f'<notice xmlns="{NAMESPACE}"'.encode() in xml[:200]


def sign_notice(body: Body, credential: Credential, now: datetime) -> Notice:
    root = etree.Element(f"{{{NAMESPACE}}}notice", nsmap={None: NAMESPACE})
    etree.SubElement(root, f"{{{NAMESPACE}}}dateTimeSent").text = format_time(now)
    etree.SubElement(root, f"{{{NAMESPACE}}}body").text = body.model_dump_json(exclude_none=True)
    return Notice(body, sign(etree.tostring(root, encoding="UTF-8"), credential))


def verify_notice(xml: bytes, trust: Trust, now: datetime) -> Notice:
    """Only the site's own operator may sign one: an outside CA cannot grant the role."""
    signed = signed_part(xml, trust, now)
    if BACKEND not in signed.signer.signs_as:
        raise Untrusted(Reason.WRONG_ROLE, "only the backend may sign a notice")
    try:
        body = Body.model_validate_json(text_of(signed.root.find(f"{{{NAMESPACE}}}body")))
    except ValidationError as error:
        raise Untrusted(Reason.MALFORMED, "; ".join(problems_of(error)[:3])) from None
    return Notice(body, xml)
