"""A bundle, to and from its bytes."""

import binascii
import functools
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, timedelta

import cbor2

from noroshi.protocols.dtn.cbor import Reader, read_cbor
from noroshi.protocols.errors import BadInput

MAX_BUNDLE_BYTES = 9 * 2**20
MAX_BLOCKS = 16
HOP_LIMIT = 32
FRAGMENT, DO_NOT_FRAGMENT = 0x01, 0x04
PAYLOAD, PREVIOUS_NODE, AGE, HOP_COUNT = 1, 6, 7, 10
EPOCH = datetime(2000, 1, 1, tzinfo=UTC)

_DELETE_BUNDLE, _DISCARD_BLOCK = 0x04, 0x10
_MIRRORED = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))


@dataclass(frozen=True, kw_only=True)
class Bundle:
    source: str
    destination: str
    created_ms: int  # since `EPOCH`, or 0 from a node with no clock to trust
    sequence: int
    lifetime_ms: int
    payload: bytes
    age_ms: int | None = None
    hops: tuple[int, int] | None = None  # the limit, and the count
    previous: str | None = None
    fragment: tuple[int, int] | None = None  # its offset, and the whole length
    # As they came, since neither may change on the way.
    primary: bytes = field(default=b"", compare=False)
    unknown: tuple[tuple[int, int, bytes], ...] = ()  # each block's type, flags and data

    def forwarded(self, by: str, age_ms: int) -> "Bundle":
        limit, count = self.hops or (HOP_LIMIT, 0)
        return replace(self, previous=by, age_ms=age_ms, hops=(limit, count + 1))


def dtn_time(time: datetime) -> int:
    return max(0, (time - EPOCH) // timedelta(milliseconds=1))


def crc16(data: bytes) -> bytes:
    """X-25, which is the mirror image of the one that Python has."""
    mirrored = binascii.crc_hqx(data.translate(_MIRRORED), 0xFFFF) ^ 0xFFFF
    return mirrored.to_bytes(2, "little").translate(_MIRRORED)


@functools.cache
def _castagnoli() -> list[int]:
    def step(crc: int, _bit: int) -> int:
        return crc >> 1 ^ 0x82F63B78 * (crc & 1)

    return [functools.reduce(step, range(8), byte) for byte in range(256)]


def crc32c(data: bytes) -> bytes:
    crc, table = 0xFFFFFFFF, _castagnoli()
    for byte in data:
        crc = table[(crc ^ byte) & 0xFF] ^ crc >> 8
    return (crc ^ 0xFFFFFFFF).to_bytes(4)


def _with_crc(*fields: object) -> bytes:
    zeroed = cbor2.dumps([*fields, bytes(2)])
    return zeroed[:-2] + crc16(zeroed)


def _write_endpoint(name: str) -> list[object]:
    scheme, _, rest = name.partition(":")
    if scheme == "ipn":
        return [2, list(map(int, rest.split(".")))]
    return [1, 0 if rest == "none" else rest]


def _read_endpoint(value: object) -> str:
    match value:
        case [1, 0]:
            return "dtn:none"
        case [1, str(rest)] if rest.startswith("//") and rest.isprintable() and len(rest) < 256:
            return f"dtn:{rest}"
        case [2, [int(node), int(service)]]:
            return f"ipn:{node}.{service}"
    raise BadInput("the bundle has an endpoint that is neither dtn nor ipn")


def write_bundle(bundle: Bundle) -> bytes:
    primary = bundle.primary or _with_crc(
        7,
        FRAGMENT if bundle.fragment else DO_NOT_FRAGMENT,
        1,
        *map(_write_endpoint, (bundle.destination, bundle.source, "dtn:none")),
        [bundle.created_ms, bundle.sequence],
        bundle.lifetime_ms,
        *(bundle.fragment or ()),
    )
    known = {
        PREVIOUS_NODE: bundle.previous and _write_endpoint(bundle.previous),
        HOP_COUNT: bundle.hops,
        AGE: bundle.age_ms,
    }
    blocks = [(kind, 0, cbor2.dumps(value)) for kind, value in known.items() if value is not None]
    extensions = (
        _with_crc(kind, number, flags, 1, data)
        for number, (kind, flags, data) in enumerate((*blocks, *bundle.unknown), 2)
    )
    return b"".join(
        [b"\x9f", primary, *extensions, _with_crc(PAYLOAD, 1, 0, 1, bundle.payload), b"\xff"]
    )


def read_bundle(data: bytes) -> Bundle:
    if len(data) > MAX_BUNDLE_BYTES:
        raise BadInput(f"the bundle is larger than the limit of {MAX_BUNDLE_BYTES} bytes")
    if data[:1] != b"\x9f":
        raise BadInput("this is not a bundle of version 7")
    reader, blocks = Reader(data, 1), []
    while data[reader.at : reader.at + 1] != b"\xff":
        start = reader.at
        blocks.append((reader.item(), data[start : reader.at]))
        if len(blocks) > MAX_BLOCKS:
            raise BadInput(f"the bundle has more than the limit of {MAX_BLOCKS} blocks")
    if reader.at != len(data) - 1 or len(blocks) < 2:
        raise BadInput("the bundle does not end after a payload")
    bundle = _primary(*blocks[0])
    for at, (block, raw) in enumerate(blocks[1:], 2):
        bundle = _with_block(bundle, block, raw, last=at == len(blocks))
    if not bundle.created_ms and bundle.age_ms is None:
        raise BadInput("a bundle with no time of creation needs an age")
    return bundle


def _checked(kind: int, rest: list[object], raw: bytes) -> list[object]:
    """A block's last fields, without its CRC."""
    if kind == 0:
        return rest
    size, crc = {1: (2, crc16), 2: (4, crc32c)}.get(kind, (0, crc16))
    if not size or rest[-1:] != [crc(raw[:-size] + bytes(size))]:
        raise BadInput("a block of the bundle fails its CRC")
    return rest[:-1]


def _primary(block: object, raw: bytes) -> Bundle:
    match block:
        case [
            7,
            int(flags),
            1 | 2 as kind,
            to,
            source,
            _,
            [int(time), int(count)],
            int(life),
            *rest,
        ]:
            made = Bundle(
                source=_read_endpoint(source),
                destination=_read_endpoint(to),
                created_ms=time,
                sequence=count,
                lifetime_ms=life,
                payload=b"",
                primary=raw,
            )
            match flags & FRAGMENT, _checked(kind, rest, raw):
                case 0, []:
                    return made
                case 1, [int(offset), int(length)]:
                    return replace(made, fragment=(offset, length))
    raise BadInput("the bundle's primary block is not one of version 7 with a CRC")


def _with_block(bundle: Bundle, block: object, raw: bytes, *, last: bool) -> Bundle:
    match block:
        case [int(kind), int(), int(flags), int(crc), bytes(data), *rest] if (
            kind == PAYLOAD
        ) == last:
            if _checked(crc, rest, raw):
                raise BadInput("a block of the bundle has too many fields")
        case _:
            raise BadInput("a block of the bundle is malformed, or its payload is not last")
    if kind == PAYLOAD:
        return replace(bundle, payload=data)
    if kind == PREVIOUS_NODE:
        return replace(bundle, previous=_read_endpoint(read_cbor(data)))
    if kind in (AGE, HOP_COUNT):
        match kind, read_cbor(data):
            case 7, int(age_ms):
                return replace(bundle, age_ms=age_ms)
            case 10, [int(limit), int(count)] if 0 < limit < 256:
                return replace(bundle, hops=(limit, count))
        raise BadInput("the bundle's age or hop count is malformed")
    if flags & _DELETE_BUNDLE:
        raise BadInput(f"the bundle needs a block of type {kind}, which is unknown here")
    kept = () if flags & _DISCARD_BLOCK else ((kind, flags, data),)
    return replace(bundle, unknown=(*bundle.unknown, *kept))
