"""Reed-Solomon (204,188), and the energy dispersal."""

import functools

import numpy as np

from noroshi.protocols.isdbt.numerics import Array, kernel
from noroshi.protocols.ts.packets import PACKET_BYTES, SYNC

UNIT = 204
# The code can mend 8 bytes, but then passes about 3 in a million hopeless packets as good. With 7
# it passes under one in a billion.
MAX_ERRORS = 7


def _field() -> tuple[Array, Array]:
    powers = [1]
    for _ in range(254):
        powers.append(powers[-1] << 1 ^ (0x11D if powers[-1] & 0x80 else 0))
    logs = np.full(256, 512)  # so that a product with zero lands among zeros
    logs[powers] = np.arange(255)
    return np.array(powers * 2 + [0] * 515), logs


_EXP, _LOG = _field()


def with_parity(packets: Array) -> Array:
    generator = np.array([1])
    for root in range(16):
        generator = np.append(generator, 0) ^ np.append(0, _EXP[_LOG[generator] + root])
    multiples = _EXP[_LOG[:, None] + _LOG[generator[1:]]].astype(np.uint8)
    words = np.pad(packets, ((0, 0), (0, 16)))
    for at in range(PACKET_BYTES):
        words[:, at + 1 : at + 17] ^= multiples[words[:, at]]
    words[:, :PACKET_BYTES] = packets
    return words


@kernel
def _times(a: int, b: int) -> int:
    return int(_EXP[_LOG[a] + _LOG[b]])


@kernel
def _at(polynomial: Array, exponent: int) -> int:
    """Its value at that power of the generator. Coefficients come lowest first."""
    value = 0
    for degree in range(len(polynomial) - 1, -1, -1):
        value = _EXP[_LOG[value] + exponent] ^ polynomial[degree]
    return value


@kernel
def _locator(syndromes: Array) -> Array:
    """Berlekamp and Massey's method."""
    now, last, count, scale, shift = np.zeros(34, np.int64), np.zeros(34, np.int64), 0, 1, 1
    now[0] = last[0] = 1
    for n in range(16):
        miss = 0
        for degree in range(count + 1):
            miss ^= _times(now[degree], syndromes[n - degree])
        if miss:
            before, factor = now.copy(), _times(miss, _EXP[255 - _LOG[scale]])
            for degree in range(17):
                now[degree + shift] ^= _times(factor, last[degree])
            if 2 * count <= n:
                last, count, scale, shift = before, n + 1 - count, miss, 0
        shift += 1
    return now[: count + 1]


@kernel
def _mend(word: Array) -> int:
    syndromes = np.zeros(16, np.int64)
    for byte in word:
        for root in range(16):
            syndromes[root] = _EXP[_LOG[syndromes[root]] + root] ^ byte
    locator = _locator(syndromes)
    count, found, bits = len(locator) - 1, 0, 0
    if count == 0 or count > MAX_ERRORS:
        return -1 if count else 0
    evaluator, slope = np.zeros(count, np.int64), np.zeros(count, np.int64)
    for degree in range(count):
        slope[degree] = locator[degree + 1] if degree % 2 == 0 else 0
        for lower in range(degree + 1):
            evaluator[degree] ^= _times(locator[lower], syndromes[degree - lower])
    for place in range(UNIT):
        divisor = _at(slope, 255 - place)
        if divisor and _at(locator, 255 - place) == 0:
            error = _times(_at(evaluator, 255 - place), _EXP[255 - _LOG[divisor] + place])
            word[UNIT - 1 - place] ^= error
            found += 1
            for bit in range(8):
                bits += error >> bit & 1
    return bits if found == count and word[0] == SYNC else -1


def mend(words: Array) -> Array:
    """Mends each row in place, and gives its wrong bits, or -1 if it is lost."""
    return np.array([_mend(word) for word in words], int)


@functools.cache
def dispersal(units: int) -> Array:
    """What is added to each unit of a frame. Its last byte, the sync, is left alone."""
    bits = [int(bit) for bit in reversed("100101010000000")]
    for _ in range(2**15 - 1):
        bits.append(bits[-14] ^ bits[-15])
    table = np.packbits(np.resize(bits[15:], units * UNIT * 8)).reshape(units, UNIT)
    table[:, -1] = 0
    return table
