"""Each parser, as a function of bytes that may raise only `BadInput`, with inputs to start from.

Where a checksum would stop nearly every change, the target puts a right one on.
"""

import base64
import contextlib
import gzip
import hashlib
import hmac
import io
import struct
import zipfile
from collections import Counter
from unittest import mock

from noroshi.appliance.converting import convert
from noroshi.protocols import Consumer, Media, Recipient, answer_back, roster
from noroshi.protocols.dtn import bundle, parcel, tcpcl
from noroshi.protocols.edxl import addressing, rules
from noroshi.protocols.edxl.descriptors import read_descriptor
from noroshi.protocols.edxl.priority import priority_of
from noroshi.protocols.edxl.read import read_message
from noroshi.protocols.edxl.write import write_message
from noroshi.protocols.errors import BadInput
from noroshi.protocols.flute.receiver import FluteReceiver, Limits
from noroshi.protocols.flute.sender import Coding, File, transmission
from noroshi.protocols.geojson import read_geojson
from noroshi.protocols.inputs import detect
from noroshi.protocols.inputs.bulletin import Place
from noroshi.protocols.ipdc.demultiplexer import Demultiplexer
from noroshi.protocols.ipdc.multiplexer import mux
from noroshi.protocols.ipdc.profile import Profile
from noroshi.protocols.spreadsheet import read_csv
from noroshi.protocols.trust.signature import verify
from noroshi.protocols.ts import encapsulation, psi
from noroshi.protocols.ts.crc import with_crc
from noroshi.protocols.udp import Datagram, read_udp, write_udp
from tests.conftest import SHARED
from tests.samples import KAKOGAWA, NOW, Ca, lock_request, message

TARGETS = {}
CA, KEY, PLACE = Ca(), bytes(16), Place(KAKOGAWA)
FILE = File("a.xml", bytes(range(256)) * 3)
MESSAGE = message(**lock_request(), level=4, media=(Media("a/b", b"abc", path="a"),))


def target(*seeds, shared=()):
    def register(parse):
        def run(data):
            with contextlib.suppress(BadInput):
                parse(data)
                return True
            return False

        files = (path for pattern in shared for path in sorted(SHARED.glob(pattern)))
        small = (
            path.read_bytes() for path in files if path.is_file() and path.stat().st_size < 20_000
        )
        TARGETS[parse.__name__] = run, [*seeds, *small]
        return parse

    return register


@target(write_message(MESSAGE), shared=["**/*lalert*/**/*.xml"])
def edxl(data):
    read = read_message(data)
    priority_of(read), read.expires_at, read.words
    addressing.select(read, addressing.Address(KAKOGAWA, "publicSignage"))
    rules.validate(read)


@target(CA.signed(MESSAGE))
def signature(data):
    assert verify(data, CA.trust, NOW).message == read_message(write_message(MESSAGE))


@target(
    b'{deviceClass: "radio", reproductionRepeat: "0 17 * * *", count: 3}',
    b'{"areaCodes": ["0501"]}',
)
def descriptors(data):
    for kind in Recipient, Consumer:
        with contextlib.suppress(BadInput):
            read_descriptor(kind, data.decode(errors="replace"))


@target(
    *(b"".join(mux([FILE], NOW, Profile(encapsulation=one))) for one in ("ule", "mpe")),
    shared=["ipdc/*.pcap*"],
)
def stream(data):
    list(Demultiplexer().read(io.BytesIO(data)))


_PACKETS = {
    fec: transmission(FILE, 1, NOW, Coding(fec=fec, symbol_bytes=100)).packets
    for fec in ("none", "ldpc")
}
_STREAM = psi.Stream(0x91, 0x200, b"")


@target(
    *(one[:-4] for one in (psi.write_pat(1, 1, 32), psi.write_pmt(1, _STREAM), psi.write_tot(NOW)))
)
def tables(data):
    for read in psi.read_pat, psi.read_pmt, psi.read_tot:
        with contextlib.suppress(BadInput):
            found = read(with_crc(data))
            for one in found if read is psi.read_pmt else ():
                encapsulation.encapsulation_of(one)


_DATAGRAM = write_udp(Datagram(bytes(4), bytes([224, 0, 0, 1]), 1, b"abcd"))


@target(encapsulation.write_sndu(_DATAGRAM)[:-4], encapsulation.write_mpe(_DATAGRAM)[:-4])
def ule_and_mpe(data):
    with contextlib.suppress(BadInput):
        read_udp(encapsulation.read_sndu(with_crc(data)))
    read_udp(encapsulation.read_mpe(with_crc(data)))


@target(*(b"<>".join(packets) for packets in _PACKETS.values()))
def flute(data):
    receiver = FluteReceiver(Limits(), Counter())
    try:
        for packet in data.split(b"<>"):
            receiver.feed("station", packet)
    except BadInput as error:
        raise AssertionError("damage on air is counted, not raised") from error


def zipped():
    with zipfile.ZipFile(out := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.xml", "<a/>")
    return out.getvalue()


@target(b"ENchk", b"bI" + bytes(20) + gzip.compress(b"<a/>"), b"JL" + zipped())
def jalert(data):
    detect.read_any(b"%08d" % max(0, len(data) - 2) + data, PLACE, NOW)


@target(b"From: a@example.jp\r\nSubject: a\r\n\r\nb\r\n", shared=["inputs/**/*"])
def inputs(data):
    for bulletin in detect.read_any(data, PLACE, NOW).bulletins:
        for form in "json", "edxl", "cap", "spf":
            convert(bulletin, PLACE, form)


_SEALED = bytes(parcel.seal(parcel.Contents(), "hall", "gym", 1, KEY))
_BUNDLE = bundle.Bundle(
    source="dtn://gym/",
    destination="dtn://hall/home",
    created_ms=1,
    sequence=1,
    lifetime_ms=1000,
    payload=_SEALED,
    age_ms=0,
)


@target(bundle.write_bundle(_BUNDLE), shared=["dtn/*.bundle"])
def bpv7(data):
    with mock.patch.object(bundle, "_checked", lambda kind, rest, raw: rest[:-1] if kind else rest):
        read = bundle.read_bundle(data)
    bundle.write_bundle(read.forwarded("dtn://ferry/", 1))
    parcel.unseal(parcel.read_parcel(read.payload), KEY)


@target(
    bytes([7])
    + struct.pack(">HQQH", 2, 99, 99, 1)
    + b"a"
    + bytes(4)
    + b"\x01\x03"
    + bytes(19)
    + b"\x01a\x04"
)
def tcpclv4(data):
    decoder = tcpcl.Decoder()
    found = [*decoder.feed(data[:9]), *decoder.feed(data[9:])]
    assert found == tcpcl.Decoder().feed(data)


@target(b"\x1f\0\0\1\0\x14\x50", b"\x84aaab\x01ac")
def answer_backs(data):
    with contextlib.suppress(BadInput):
        form = answer_back.read_form(data + hmac.digest(KEY, b"form" + data, "sha256")[:5], KEY)
        answer_back.Condition.of(form)
    with contextlib.suppress(BadInput):
        answer_back.ReceiverKey.read(data.decode(errors="replace"))
    roster.read_code(
        roster.CODE_PREFIX
        + base64.b32encode(data + hashlib.sha256(data).digest()[:3]).decode().rstrip("=")
    )


@target(
    "コード,名称\r\n501,尾上町\r\n".encode("cp932"),
    b'{"geometry":{"type":"Polygon","coordinates":[[[135,34],[136,34],[136,35]]]}}',
)
def spreadsheets_and_maps(data):
    with contextlib.suppress(BadInput):
        list(read_csv(data, {"code": ("コード",), "name": ("名称",)}, 2, 100))
    read_geojson(data)
