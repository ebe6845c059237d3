"""I and Q as files and dongles hold them."""

import numpy as np

from noroshi.protocols.isdbt.numerics import Array

# The type, its zero and its full scale.
FORMATS = {
    "cu8": ("u1", 127.5, 127.5),
    "cs8": ("i1", 0, 127),
    "cs16": ("<i2", 0, 32767),
    "cf32": ("<f4", 0, 1),
}


class SampleReader:
    """Takes bytes that are cut anywhere."""

    def __init__(self, form: str = "cu8") -> None:
        kind, self._zero, self._scale = FORMATS[form]
        self._type, self._held = np.dtype(kind), b""

    def feed(self, data: bytes) -> Array:
        data = self._held + data
        count = len(data) // (2 * self._type.itemsize) * 2
        self._held = data[count * self._type.itemsize :]
        values = np.frombuffer(data, self._type, count).astype(np.float32)
        if self._type.kind == "f":  # one NaN would stay in every average for good
            values[~(np.abs(values) < 1e6)] = 0
        values -= self._zero
        values *= 1 / self._scale
        return values.view(np.complex64)


def write_samples(samples: Array, form: str = "cu8") -> bytes:
    kind, zero, scale = FORMATS[form]
    values = np.clip(samples.astype(np.complex64).view(np.float32), -1, 1) * scale + zero
    return bytes((values if scale == 1 else np.rint(values)).astype(kind).tobytes())
