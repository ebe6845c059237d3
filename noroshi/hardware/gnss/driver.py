"""The driver."""

import serial

from noroshi.protocols.inputs.qzss.frames import UBLOX_SETUP, Deframer

_READ_S = 0.5


class GnssReceiver:
    def __init__(self, port: str, baud: int = 9600, *, ublox: bool = False) -> None:
        self._deframer = Deframer()
        self._serial = serial.Serial(port, baud, timeout=_READ_S, write_timeout=2, exclusive=True)
        if ublox:  # a module forgets these when its battery is flat
            self._serial.write(UBLOX_SETUP)

    def close(self) -> None:
        self._serial.close()

    def frames(self) -> list[int]:
        """Those that have come, after waiting a moment for the first byte."""
        data = self._serial.read(1)
        return self._deframer.feed(data + self._serial.read(min(self._serial.in_waiting, 2**16)))
