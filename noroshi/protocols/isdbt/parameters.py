"""What a one-seg signal can be."""

from dataclasses import dataclass

from noroshi.protocols.errors import BadInput

# The lowest usual rate that holds a segment. Sizes in samples are at this rate.
BASE_RATE = 32e6 / 63
SEGMENT_HZ = 3e6 / 7
DONGLE_RATE = 1_024_000
FRAME_SYMBOLS = 204

GUARDS = (4, 8, 16, 32)
# In the order of their TMCC codes.
MODULATIONS = ("DQPSK", "QPSK", "16QAM", "64QAM")
PUNCTURING = {
    "1/2": "11",
    "2/3": "1101",
    "3/4": "110110",
    "5/6": "1101100110",
    "7/8": "11010101100110",
}


@dataclass(frozen=True)
class Layout:
    mode: int = 3
    guard: int = 8  # the guard interval is one part in this many

    @property
    def fft_size(self) -> int:
        return 64 << self.mode

    @property
    def guard_size(self) -> int:
        return self.fft_size // self.guard

    @property
    def symbol_size(self) -> int:
        return self.fft_size + self.guard_size

    @property
    def carriers(self) -> int:
        return 54 << self.mode

    @property
    def cells(self) -> int:
        return 48 << self.mode

    def __str__(self) -> str:
        return f"mode {self.mode}, guard 1/{self.guard}"


@dataclass(frozen=True)
class Layer:
    modulation: str = "QPSK"
    rate: str = "2/3"
    interleave_code: int = 3

    @property
    def bits(self) -> int:
        return 2 * MODULATIONS.index(self.modulation)

    def interleave(self, layout: Layout) -> int:
        return interleaves(layout.mode)[self.interleave_code]

    def packets(self, layout: Layout) -> int:
        """In a frame. It is also the bytes in a symbol."""
        return layout.cells * self.bits * int(self.rate[0]) // int(self.rate[2]) // 8

    def __str__(self) -> str:
        return f"{self.modulation} {self.rate}"


def interleaves(mode: int) -> list[int]:
    return [length >> (mode - 1) for length in (0, 4, 8, 16)]


def check_sample_rate(rate: float) -> None:
    if not 900_000 <= rate <= 20_000_000:
        raise BadInput(f"the sample rate must be from 900000 to 20000000 a second, not {rate:g}")
