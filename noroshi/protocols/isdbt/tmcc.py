"""The 204 bits of a frame that say how its data is coded."""

from dataclasses import dataclass

import numpy as np

from noroshi.protocols.isdbt.numerics import Array
from noroshi.protocols.isdbt.parameters import FRAME_SYMBOLS, MODULATIONS, PUNCTURING, Layer

SYNC = "0011010111101110"

_EXPONENTS = (82, 77, 76, 71, 67, 66, 56, 52, 48, 40, 36, 34, 24, 22, 18, 10, 4, 0)
_GENERATOR = sum(1 << exponent for exponent in _EXPONENTS)
_SYNC_SIGNS = np.array([1 - 2 * int(bit) for bit in SYNC], np.float32)
# 64QAM 3/4 in twelve segments, and no third layer.
_OTHER_LAYERS = "0110100101100" + "1" * 13


@dataclass(frozen=True)
class Tmcc:
    layer: Layer | None  # None if the centre segment is not a coherent layer of its own
    emergency: bool = False


def _remainder(value: int) -> int:
    while value.bit_length() > 82:
        value ^= _GENERATOR << (value.bit_length() - 83)
    return value


def write_tmcc(layer: Layer, frame: int, *, emergency: bool = False) -> str:
    codes = MODULATIONS.index(layer.modulation), list(PUNCTURING).index(layer.rate)
    layers = f"1{codes[0]:03b}{codes[1]:03b}{layer.interleave_code:03b}0001{_OTHER_LAYERS}"
    content = f"001111{emergency:d}{layers}{layers}{'1' * 15}"
    sync = int(SYNC, 2) ^ (0xFFFF if frame % 2 else 0)
    return f"0{sync:016b}000{content}{_remainder(int(content, 2) << 82):082b}"


def read_tmcc(bits: str) -> Tmcc | None:
    """None if the parity fails."""
    if "1" not in bits[20:] or _remainder(int(bits[20:], 2)):
        return None
    modulation, rate, interleave = (int(bits[at : at + 3], 2) for at in (28, 31, 34))
    known = 1 <= modulation < len(MODULATIONS) and rate < len(PUNCTURING) and interleave < 4
    if not known or bits[27] != "1" or bits[37:41] != "0001":
        return Tmcc(None, bits[26] == "1")
    return Tmcc(Layer(MODULATIONS[modulation], list(PUNCTURING)[rate], interleave), bits[26] == "1")


def find_tmcc(soft: Array) -> tuple[int, Tmcc] | None:
    """The number in its frame of the symbol after these, which give one soft bit each.

    Frames differ only in their sync word's sign, so any 204 symbols hold one whole. If noise has
    spoilt the last, earlier ones are added to it.
    """
    frames = len(soft) // FRAME_SYMBOLS
    if not frames:
        return None
    folded = soft[-frames * FRAME_SYMBOLS :].reshape(frames, FRAME_SYMBOLS)
    signs = np.sign(np.concatenate([folded[-1], folded[-1, : len(SYNC)]]))
    likeness = np.abs(np.correlate(signs[1:], _SYNC_SIGNS))
    for summed in (folded[-1], folded.sum(axis=0))[:frames]:
        bits = "".join(np.where(summed < 0, "1", "0"))
        for start in np.flatnonzero(likeness >= len(SYNC) - 4):
            if found := read_tmcc(bits[start:] + bits[:start]):
                return int(-start % FRAME_SYMBOLS), found
    return None
