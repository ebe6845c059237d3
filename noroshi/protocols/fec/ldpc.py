"""LDPC-Staircase (RFC 5170), one symbol a packet.

Repair symbol i is the XOR of the sources in rows 0 to i of a pseudo-random matrix. So each one
received is a linear equation over the missing sources, and the decoder solves these by Gaussian
elimination, which recovers all that can be recovered. Symbols and sets of sources are both held
as Python integers, whose XOR runs in C.
"""

import functools
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

_MODULUS = 2**31 - 1


@dataclass(frozen=True)
class Code:
    k: int
    n: int
    n1: int
    seed: int


class Prng:
    """The minimal standard generator, scaled in doubles as section 5.7 requires."""

    def __init__(self, seed: int) -> None:
        self.state = seed

    def below(self, limit: int) -> int:
        self.state = self.state * 16807 % _MODULUS
        return int(float(self.state) * float(limit) / float(_MODULUS))


@functools.lru_cache(maxsize=8)
def _rows(code: Code) -> list[set[int]]:
    """The sources in each row of the parity matrix (section 6.2)."""
    k, height, prng = code.k, code.n - code.k, Prng(code.seed)
    rows: list[set[int]] = [set() for _ in range(height)]
    pool = [slot % height for slot in range(code.n1 * k)]
    left = Counter(pool)
    used = 0
    for source in range(k):
        chosen: list[int] = []
        for _ in range(code.n1):
            if len(pool) - used > sum(left[row] for row in chosen):
                while pool[slot := used + prng.below(len(pool) - used)] in chosen:
                    pass
                row, pool[slot] = pool[slot], pool[used]
                left[row] -= 1
                used += 1
            else:
                while (row := prng.below(height)) in chosen:
                    pass
            chosen.append(row)
            rows[row].add(source)
    for sources in rows:
        while len(sources) < min(2, k):
            sources.add(prng.below(k))
    return rows


def _staircase(code: Code, values: Sequence[int]) -> Iterator[int]:
    total = 0
    for row in _rows(code):
        for source in row:
            total ^= values[source]
        yield total


def repair_symbols(code: Code, sources: Sequence[bytes]) -> list[bytes]:
    values = [int.from_bytes(symbol) for symbol in sources]
    return [value.to_bytes(len(sources[0])) for value in _staircase(code, values)]


class Solver:
    """Starts from the symbols received so far and takes more until the sources are determined."""

    def __init__(self, code: Code, received: Mapping[int, bytes]) -> None:
        self._k = code.k
        self._known = {esi: symbol for esi, symbol in received.items() if esi < code.k}
        self._missing = [esi for esi in range(code.k) if esi not in received]
        self._bits = [0] * code.k
        for place, esi in enumerate(self._missing):
            self._bits[esi] = 1 << place
        values = [int.from_bytes(self._known.get(esi, b"")) for esi in range(code.k)]
        # For each repair symbol: the missing sources in it, and the XOR of the known ones.
        self._repairs = list(
            zip(_staircase(code, self._bits), _staircase(code, values), strict=True)
        )
        self._pivots: dict[int, tuple[int, int]] = {}
        self._length = len(next(iter(received.values())))
        for esi, symbol in received.items():
            self.add(esi, symbol)

    def add(self, esi: int, symbol: bytes) -> None:
        unknowns, known = (self._bits[esi], 0) if esi < self._k else self._repairs[esi - self._k]
        value = int.from_bytes(symbol) ^ known
        while unknowns:
            pivot = self._pivots.get(unknowns.bit_length())
            if pivot is None:
                self._pivots[unknowns.bit_length()] = unknowns, value
                return
            unknowns ^= pivot[0]
            value ^= pivot[1]

    def sources(self) -> list[bytes] | None:
        if len(self._pivots) < len(self._missing):
            return None
        symbols = dict(self._known)
        solved: list[int] = []
        for place, esi in enumerate(self._missing):
            unknowns, value = self._pivots[place + 1]
            unknowns ^= 1 << place
            while unknowns:
                lower = unknowns.bit_length() - 1
                value ^= solved[lower]
                unknowns ^= 1 << lower
            solved.append(value)
            symbols[esi] = value.to_bytes(self._length)
        return [symbols[esi] for esi in range(self._k)]
