"""How many towns can share a channel (guideline chapter 3, items ④ and ⑦).

The worst case is every town sending one message of the same priority at the same moment.
`estimate` works it out by arithmetic, and `simulate` by running the real scheduler.
"""

import math
import random
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime

from noroshi.protocols.flute.sender import File, Transmission, transmission
from noroshi.protocols.ipdc.carousel import FIRST_REST_S, Carousel
from noroshi.protocols.ipdc.multiplexer import Multiplexer
from noroshi.protocols.ipdc.profile import Profile
from noroshi.protocols.ts.encapsulation import ENCAPSULATIONS
from noroshi.protocols.ts.packets import PACKET_BYTES, PAYLOAD_BYTES

# A signed text alert after gzip, and Opus at 12 kbit/s.
TEXT_BYTES = 2200
SPEECH_BYTES_A_SECOND = 1500

_IP_AND_UDP_BYTES = 28
_ANY_TIME = datetime(2030, 1, 1, tzinfo=UTC)


@dataclass(frozen=True)
class Waits:
    clean_s: float  # until the last town's message is whole at a receiver that loses nothing
    repaired_s: float  # until its repair packets have gone too
    cycle_s: float  # from one repeat of a message to the next, once they have settled


def sample(profile: Profile, speech_s: float) -> Transmission:
    """Random bytes stand for a message that has been compressed already."""
    content = random.Random(0).randbytes(TEXT_BYTES + round(speech_s * SPEECH_BYTES_A_SECOND))
    return transmission(File(f"{'0' * 36}.xml", content), 1, _ANY_TIME, profile.coding)


def estimate(profile: Profile, message: Transmission, towns: int, repeat_s: float) -> Waits:
    clean_s = _airtime_s(profile, message.packets[: message.essential])
    pass_s = _airtime_s(profile, message.packets)
    return Waits(towns * clean_s, towns * pass_s, max(towns * pass_s, pass_s + repeat_s))


def most_towns(
    profile: Profile, message: Transmission, max_wait_s: float, repeat_s: float
) -> tuple[int, int]:
    """The most that keep within `max_wait_s`, repair included, and that keep to `repeat_s`."""
    pass_s = _airtime_s(profile, message.packets)
    return math.floor(max_wait_s / pass_s), math.floor(1 + repeat_s / pass_s)


def _airtime_s(profile: Profile, packets: tuple[bytes, ...]) -> float:
    wrapping = len(ENCAPSULATIONS[profile.encapsulation].wrap(b"\x45" + bytes(_IP_AND_UDP_BYTES)))
    # `wrapping` is one byte over, which stands for the pointer.
    needed = sum(len(packet) + wrapping for packet in packets) / PAYLOAD_BYTES
    tables = 2 / profile.psi_interval_s + 1 / profile.tot_interval_s
    return needed / (profile.bit_rate / (8 * PACKET_BYTES) - tables)


class _Watched(Carousel):
    """Notes when each pass of the last town's message ends, which is when its last packet goes."""

    def __init__(self, marker: bytes) -> None:
        super().__init__()
        self._marker = marker
        self.ends_s: list[float] = []

    def next_packet(self, now_s: float) -> bytes | None:
        packet = super().next_packet(now_s)
        if packet is self._marker:
            self.ends_s.append(now_s)
        return packet


def simulate(profile: Profile, message: Transmission, towns: int, repeat_s: float) -> Waits:
    marker = bytes(bytearray(message.packets[-1]))
    carousel = _Watched(marker)
    for town in range(towns - 1):
        carousel.add(str(town), message, 0, repeat_s)
    carousel.add(
        "last", Transmission((*message.packets[:-1], marker), message.essential), 0, repeat_s
    )
    multiplexer = Multiplexer(profile, carousel)

    def run_until(done: Callable[[], object]) -> float:
        while not done():
            multiplexer.packets(1, _ANY_TIME)
        return multiplexer.elapsed_s

    last_packet_s = _airtime_s(profile, message.packets[message.essential - 1 : message.essential])
    clean_s = run_until(lambda: "last" in carousel.take_aired()) + last_packet_s
    repaired_s = run_until(lambda: carousel.ends_s) + _airtime_s(profile, (marker,))
    passes = 3 + max(0, math.ceil(math.log2(repeat_s / FIRST_REST_S)))
    run_until(lambda: len(carousel.ends_s) >= passes)
    return Waits(clean_s, repaired_s, carousel.ends_s[-1] - carousel.ends_s[-2])
