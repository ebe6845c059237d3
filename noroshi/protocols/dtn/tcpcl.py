"""TCPCLv4's messages, to and from bytes."""

import struct
from dataclasses import dataclass
from enum import IntEnum

from noroshi.protocols.errors import BadInput

CONTACT_BYTES, CAN_TLS = 6, 0x01
START, END, REPLY = 0x02, 0x01, 0x01
MAX_SEGMENT_BYTES = 2**16
MAX_EXTENSION_BYTES = 4096

_CRITICAL, _TRANSFER_LENGTH = 0x01, 1


class Refusal(IntEnum):
    COMPLETED = 1
    NO_RESOURCES = 2
    RETRANSMIT = 3
    NOT_ACCEPTABLE = 4
    EXTENSION = 5


class Ending(IntEnum):
    UNKNOWN = 0
    IDLE = 1
    VERSION = 2
    BUSY = 3
    CONTACT_FAILURE = 4


@dataclass(frozen=True)
class Init:
    keepalive_s: int
    segment_bytes: int
    transfer_bytes: int
    node: str


@dataclass(frozen=True)
class Segment:
    flags: int
    transfer: int
    data: bytes
    understood: bool = True  # all its critical extensions


@dataclass(frozen=True)
class Ack:
    flags: int
    transfer: int
    received: int


@dataclass(frozen=True)
class Refuse:
    reason: int
    transfer: int


@dataclass(frozen=True)
class Keepalive:
    pass


@dataclass(frozen=True)
class Term:
    flags: int
    reason: int


@dataclass(frozen=True)
class Reject:
    reason: int
    rejected: int


Message = Init | Segment | Ack | Refuse | Keepalive | Term | Reject

_FIXED: dict[int, tuple[type[Ack | Refuse | Keepalive | Term | Reject], str]] = {
    2: (Ack, ">BQQ"),
    3: (Refuse, ">BQ"),
    4: (Keepalive, ""),
    5: (Term, ">BB"),
    6: (Reject, ">BB"),
}


def contact_header(*, tls: bool) -> bytes:
    return b"dtn!\4" + bytes([CAN_TLS * tls])


def offers_tls(header: bytes) -> bool:
    if header[:5] != b"dtn!\4" or len(header) != CONTACT_BYTES:
        raise BadInput("the other end does not speak TCPCL version 4")
    return bool(header[5] & CAN_TLS)


def encode(message: Message) -> bytes:
    if isinstance(message, Init):
        node, sizes = message.node.encode(), (message.segment_bytes, message.transfer_bytes)
        return struct.pack(">BHQQH", 7, message.keepalive_s, *sizes, len(node)) + node + bytes(4)
    if isinstance(message, Segment):
        head = struct.pack(">BBQ", 1, message.flags, message.transfer)
        extensions = bytes(4) if message.flags & START else b""
        return head + extensions + len(message.data).to_bytes(8) + message.data
    code, form = next(
        (code, form) for code, (kind, form) in _FIXED.items() if kind is type(message)
    )
    return bytes([code]) + struct.pack(form, *vars(message).values())


class _Incomplete(Exception):
    pass


class Decoder:
    """It holds one message at most. TCPCL cannot find its place again after an error."""

    def __init__(self) -> None:
        self._held, self._at = b"", 0

    def feed(self, data: bytes) -> list[Message]:
        self._held, self._at, whole, messages = self._held + data, 0, 0, []
        try:
            while True:
                messages.append(self._message())
                whole = self._at
        except _Incomplete:
            self._held = self._held[whole:]
        return messages

    def _take(self, count: int) -> bytes:
        if self._at + count > len(self._held):
            raise _Incomplete
        self._at += count
        return self._held[self._at - count : self._at]

    def _counted(self, length_bytes: int, most: int) -> bytes:
        if (length := int.from_bytes(self._take(length_bytes))) > most:
            raise BadInput(f"a TCPCL field of {length} bytes is over the limit of {most}")
        return self._take(length)

    def _fields(self, form: str) -> tuple[int, ...]:
        return struct.unpack(form, self._take(struct.calcsize(form)))

    def _understands(self, *known: int) -> bool:
        rest, understood = self._counted(4, MAX_EXTENSION_BYTES), True
        while rest:
            if len(rest) < 5 or len(rest) < 5 + int.from_bytes(rest[3:5]):
                raise BadInput("a TCPCL extension is cut short")
            understood &= not rest[0] & _CRITICAL or int.from_bytes(rest[1:3]) in known
            rest = rest[5 + int.from_bytes(rest[3:5]) :]
        return understood

    def _message(self) -> Message:
        code = self._take(1)[0]
        if code == 7:
            keepalive_s, segment, transfer = self._fields(">HQQ")
            node = self._counted(2, 255).decode(errors="replace")
            if not self._understands():
                raise BadInput("the other end needs a TCPCL extension that is unknown here")
            return Init(keepalive_s, segment, transfer, node)
        if code == 1:
            flags, transfer = self._fields(">BQ")
            understood = self._understands(_TRANSFER_LENGTH) if flags & START else True
            return Segment(flags, transfer, self._counted(8, MAX_SEGMENT_BYTES), understood)
        if code not in _FIXED:
            raise BadInput(f"TCPCL has no message of type {code}")
        kind, form = _FIXED[code]
        return kind(*self._fields(form))
