"""The CRC-32 of sections, MPE and ULE: polynomial 04C11DB7, unreflected, no final XOR."""

import zlib

_MIRROR = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))


def crc32(data: bytes) -> bytes:
    # zlib's CRC has the same polynomial but is reflected and inverted. Mirroring the bits on the
    # way in and out gives ours at the speed of C.
    reflected = zlib.crc32(data.translate(_MIRROR)) ^ 0xFFFFFFFF
    return reflected.to_bytes(4, "little").translate(_MIRROR)


def with_crc(data: bytes) -> bytes:
    return data + crc32(data)


def crc_holds(data: bytes) -> bool:
    return crc32(data) == bytes(4)
