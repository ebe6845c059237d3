"""The little of CBOR that bundles use: whole numbers, bytes, text and arrays.

cbor2 writes it. It is read here because a block's CRC needs the block's own bytes, and because
nothing from a stranger should reach a decoder of tags.
"""

from typing import Any

from noroshi.protocols.errors import BadInput

MAX_DEPTH = 4
MAX_ITEMS = 200_000


class Reader:
    def __init__(self, data: bytes, at: int = 0) -> None:
        self._data, self.at, self._items = data, at, 0

    def item(self, depth: int = 0) -> Any:
        self._items += 1
        if depth > MAX_DEPTH or self._items > MAX_ITEMS:
            raise BadInput(f"CBOR is deeper than {MAX_DEPTH} or has over {MAX_ITEMS} items")
        kind, number = divmod(self._take(1)[0], 32)
        if number > 27 or kind not in (0, 2, 3, 4):
            raise BadInput(f"CBOR that no bundle uses, at byte {self.at - 1}")
        if number > 23:
            number = int.from_bytes(self._take(1 << number - 24))
        if kind == 4:
            return [self.item(depth + 1) for _ in range(number)]
        if kind == 3:
            return self._take(number).decode(errors="replace")
        return self._take(number) if kind else number

    def _take(self, count: int) -> bytes:
        if self.at + count > len(self._data):
            raise BadInput("the CBOR is cut short")
        self.at += count
        return self._data[self.at - count : self.at]


def read_cbor(data: bytes) -> Any:
    reader = Reader(data)
    value = reader.item()
    if reader.at != len(data):
        raise BadInput("there are bytes after the CBOR")
    return value
