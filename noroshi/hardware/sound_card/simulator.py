"""A loudspeaker that keeps what it has played, without the silence between sounds."""

from noroshi.hardware.node import SimulatedNode


class SimulatedSpeaker(SimulatedNode):
    def __init__(self, keeps_bytes: int = 0) -> None:
        self.heard = bytearray()  # signed, 16 bits, little-endian
        self.sounding = False
        self._keeps_bytes = keeps_bytes
        super().__init__()

    def write(self, data: bytes) -> None:
        self.sounding = bool(data)
        self.heard += data
        del self.heard[: max(0, len(self.heard) - self._keeps_bytes)]
