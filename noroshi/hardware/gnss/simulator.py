"""A GNSS receiver on a pty."""

import functools
import operator

from noroshi.hardware.pty_device import PtyDevice
from noroshi.protocols.inputs.qzss.frames import ubx


class SimulatedGnssReceiver(PtyDevice):
    def __init__(self) -> None:
        self.commands = b""
        super().__init__(self._take)

    def _take(self, data: bytes) -> bytes:
        self.commands += data
        return b""

    def hear(self, frame: int, *, as_ubx: bool = False) -> None:
        if as_ubx:
            words = (frame << 6).to_bytes(32)
            swapped = b"".join(words[at : at + 4][::-1] for at in range(0, 32, 4))
            self.send(ubx(b"\x02\x13", bytes([5, 3, 1, 0, 8, 0, 2, 0]) + swapped))
        else:
            body = f"QZQSM,57,{frame << 2:063X}".encode()
            self.send(b"$%s*%02X\r\n" % (body, functools.reduce(operator.xor, body)))
