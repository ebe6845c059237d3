"""What one channel holds."""

from noroshi.hardware.sdr.driver import Dongle
from noroshi.protocols.ipdc.demultiplexer import Demultiplexer
from noroshi.protocols.isdbt.demodulator import EMPTY_AFTER_S, Demodulator
from noroshi.protocols.isdbt.parameters import DONGLE_RATE
from noroshi.protocols.isdbt.samples import SampleReader
from noroshi.protocols.tuning import Channel, frequency_of, read_sign

LISTEN_S = 4


def listen_to(dongle: Dongle, channel: Channel) -> str:
    """Empty if there is no signal."""
    demodulator, stream, reader = Demodulator(), Demultiplexer(), SampleReader()
    heard_s, sign, locked = 0.0, None, None
    while not sign and heard_s < (LISTEN_S if locked else EMPTY_AFTER_S):
        samples = reader.feed(dongle.read(frequency_of(channel)))
        heard_s += len(samples) / DONGLE_RATE
        for file in stream.feed(demodulator.feed(samples)):
            sign = sign or read_sign(file.name)
        locked = demodulator.signal if demodulator.signal.layout else locked
    if sign:
        return f"IPDC from {sign.station}; {locked}"
    if stream.packets:
        return f"{'IPDC' if stream.datagrams else 'no IPDC in its one-seg layer'}; {locked}"
    return (
        f"cannot be decoded; {locked}"
        if locked and (locked.tmcc or demodulator.signal.layout)
        else ""
    )
