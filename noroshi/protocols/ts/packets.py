"""Transport packets (ITU-T H.222.0), and finding them in a stream of bytes."""

PACKET_BYTES = 188
PAYLOAD_BYTES = 184
SYNC = 0x47
NULL_PID = 0x1FFF
NULL_PACKET = b"\x47\x1f\xff\x10" + b"\xff" * PAYLOAD_BYTES

# Bare, with ISDB-T's trailer or parity, and with a recorder's time stamp.
_SPACINGS = (188, 204, 192)
_SYNCS_TO_LOCK = 4


def pid_of(packet: bytes) -> int:
    return (packet[1] & 0x1F) << 8 | packet[2]


class Synchroniser:
    """Cuts bytes into 188-byte packets, wherever they start and whatever lies between them."""

    def __init__(self) -> None:
        self._held = b""
        self._spacing: int | None = None
        self._trailer = 0

    def feed(self, data: bytes, *, last: bool = False) -> list[bytes]:
        """The packets that `data` completes. `last` allows a lock on a stream's short end."""
        skipped = min(self._trailer, len(data))
        self._trailer -= skipped
        stream, at, packets = self._held + data[skipped:], 0, []
        while len(stream) - at >= PACKET_BYTES:
            if self._spacing is None or stream[at] != SYNC:
                at, self._spacing = _search(stream, at, last)
                if self._spacing is None:
                    break
            packets.append(stream[at : at + PACKET_BYTES])
            at += self._spacing
        self._trailer += max(0, at - len(stream))
        self._held = stream[at:]
        return packets


def _search(stream: bytes, at: int, last: bool) -> tuple[int, int | None]:
    """Where the next packet starts and the spacing, or where to go on from with more bytes."""
    while (at := stream.find(SYNC, at)) >= 0:
        undecided = False
        for spacing in _SPACINGS:
            marks = stream[at : at + spacing * _SYNCS_TO_LOCK : spacing]
            # A steady 0x47 in a trailer must not pass for the sync byte, so the header counts
            # too: its adaptation field control is never 00.
            controls = stream[at + 3 : at + spacing * _SYNCS_TO_LOCK : spacing]
            if marks.count(SYNC) != len(marks) or not all(byte & 0x30 for byte in controls):
                continue
            ends_even = last and (len(stream) - at) % spacing == 0
            if len(marks) == _SYNCS_TO_LOCK or ends_even:
                return at, spacing
            undecided = True
        if undecided and not last:
            return at, None
        at += 1
    return len(stream), None
