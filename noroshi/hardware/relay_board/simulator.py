"""A relay board on a pty."""

import math
import struct
import time
from collections import deque

from noroshi.hardware.pty_device import PtyDevice
from noroshi.hardware.relay_board import frames

_REQUEST_BYTES = 8


class SimulatedRelayBoard(PtyDevice):
    def __init__(self, unit: int = 1) -> None:
        self.requests: deque[bytes] = deque(maxlen=1000)
        # As in the board's "follow the input" mode: writes are echoed and nothing switches.
        self.ignores_writes = False
        self.inputs_on: set[int] = set()
        self._unit = unit
        self._off_at = [0.0] * frames.RELAYS
        self._held = b""
        super().__init__(self._take)

    def relays_on(self) -> list[int]:
        return [bit + 1 for bit, until in enumerate(self._off_at) if until > time.monotonic()]

    def _take(self, data: bytes) -> bytes:
        self._held += data
        answers = b""
        while len(self._held) >= _REQUEST_BYTES:
            request = self._held[:_REQUEST_BYTES]
            whole = frames.crc_holds(request)
            self._held = self._held[_REQUEST_BYTES if whole else 1 :]
            if whole and request[0] == self._unit:
                self.requests.append(request)
                answers += frames.with_crc(request[:1] + self._execute(request[1:6]))
        return answers

    def _execute(self, request: bytes) -> bytes:
        function, address, value = struct.unpack(">BHH", request)
        readable = {frames.READ_COILS: self.relays_on(), frames.READ_INPUTS: list(self.inputs_on)}
        if function in readable and (address, value) == (0, frames.RELAYS):
            return bytes([function, 1, sum(1 << number - 1 for number in readable[function])])
        if function != frames.WRITE_COIL:
            return bytes([function | frames.REFUSED, 1])
        base, bit = divmod(address, 0x100)
        if bit < frames.RELAYS and base == 0 and value in (frames.ON, frames.OFF):
            off_at = math.inf if value == frames.ON else 0.0
        elif bit < frames.RELAYS and base << 8 == frames.PULSE_BASE and value < 0x8000:
            off_at = time.monotonic() + value / 10
        else:
            return bytes([function | frames.REFUSED, 3])
        if not self.ignores_writes:
            self._off_at[bit] = off_at
        return request
