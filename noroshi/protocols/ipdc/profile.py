"""The wire parameters. Broadcasters have published none, so each can be set."""

from dataclasses import dataclass, field

from noroshi.protocols.flute.sender import Coding


@dataclass(frozen=True)
class Profile:
    bit_rate: int = 200_000
    encapsulation: str = "ule"
    transport_stream_id: int = 1
    program: int = 1
    pmt_pid: int = 0x0100
    pid: int = 0x0200
    # None gives the encapsulation's own.
    stream_type: int | None = None
    descriptors: bytes | None = None
    psi_interval_s: float = 0.4
    tot_interval_s: float = 5.0
    # Both addresses are from the ranges kept for documentation, and exist only inside the stream.
    source: str = "192.0.2.1"
    destination: str = "233.252.0.1"
    port: int = 3400
    coding: Coding = field(default_factory=Coding)
