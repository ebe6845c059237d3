"""Decoding Reed-Solomon over GF(2^8) (RFC 5510, FEC Encoding ID 5).

At each byte position the symbols are the values of one polynomial of degree below k: symbol 0 at
the point 0 and symbol j at 2^(j-1). Any k of them give the rest by Lagrange interpolation.
"""

import functools
from collections.abc import Mapping


def _powers_of_two() -> list[int]:
    powers = [1]
    while len(powers) < 255:
        doubled = powers[-1] << 1
        powers.append(doubled ^ 0x11D if doubled & 0x100 else doubled)
    return powers


_POWER = _powers_of_two()
_LOG = {value: exponent for exponent, value in enumerate(_POWER)}
_POINT = [0, *_POWER]


@functools.cache
def _times_power(exponent: int) -> bytes:
    """A translation table that multiplies every byte by 2^exponent."""
    return bytes([0, *(_POWER[(_LOG[byte] + exponent) % 255] for byte in range(1, 256))])


def recover_sources(k: int, received: Mapping[int, bytes]) -> list[bytes]:
    """The source symbols, from at least k symbols of equal length."""
    known = {_POINT[esi]: received[esi] for esi in sorted(received)[:k]}
    length = len(next(iter(known.values())))

    def log_product(point: int) -> int:
        return sum(_LOG[point ^ other] for other in known if other != point)

    denominators = {point: log_product(point) for point in known}

    def value_at(target: int) -> bytes:
        total, numerator = 0, log_product(target)
        for point, symbol in known.items():
            weight = (numerator - _LOG[target ^ point] - denominators[point]) % 255
            total ^= int.from_bytes(symbol.translate(_times_power(weight)))
        return total.to_bytes(length)

    return [received[esi] if esi in received else value_at(_POINT[esi]) for esi in range(k)]
