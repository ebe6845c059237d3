"""Our FLUTE beside flute-alc's: 100 kB in one pass with a tenth of the packets lost, and speed."""

import os
import random
import tempfile
import time
from collections import Counter
from datetime import UTC, datetime
from pathlib import Path

from flute import receiver as their_receiver
from flute import sender as their_sender

from benchmarks.rig import report
from noroshi.protocols.flute.receiver import FluteReceiver, Limits
from noroshi.protocols.flute.sender import Coding, File, transmission

TRIALS = 10_000
SIZE = 100_000
LOSS = 0.1
SYMBOL_BYTES = Coding().symbol_bytes


class Ours:
    name = "noroshi, LDPC-Staircase"

    def send(self, data):
        return transmission(File("a.bin", data), 1, datetime.now(UTC), Coding()).packets

    def receive(self, packets, data):
        receiver = FluteReceiver(Limits(), Counter())
        return any(receiver.feed("station", one) == [File("a.bin", data)] for one in packets)


class Theirs:
    """With about as many repair symbols as ours. It can deliver only to a file."""

    name = "flute-alc, Reed-Solomon"

    def __init__(self, folder):
        self._folder = folder

    def send(self, data):
        oti = their_sender.Oti.new_reed_solomon_rs28(SYMBOL_BYTES, 100, 24)
        sender = their_sender.Sender(1, oti, their_sender.Config())
        sender.add_object_from_buffer(data, "application/octet-stream", "file:///a.bin", None)
        sender.publish()
        return list(map(bytes, iter(sender.read, None)))

    def receive(self, packets, data):
        (file := Path(self._folder, "a.bin")).unlink(missing_ok=True)
        receiver = their_receiver.Receiver(
            their_receiver.UDPEndpoint("224.0.0.1", 1234),  # only a label
            1,
            their_receiver.ObjectWriterBuilder(self._folder),
            their_receiver.Config(),
        )
        for packet in packets:
            receiver.push(packet)
        return file.exists() and file.read_bytes() == data


def measure(coder):
    dice = random.Random(1)

    def heard(packets):
        return [one for one in packets if dice.random() >= LOSS]

    for size, trials in (SIZE, TRIALS), (10 * SIZE, TRIALS // 50):
        packets = coder.send(data := dice.randbytes(size))
        whole = sum(coder.receive(heard(packets), data) for _ in range(trials))
        sent = len(packets) / -(-size // SYMBOL_BYTES)
        yield (
            f"{size // 1000} kB, 10% lost",
            {"target": "99.9% at 1.35", "whole": whole, "of": trials, "sent": sent},
        )
    for size in 500_000, 5_000_000:
        data, start = dice.randbytes(size), time.process_time()
        packets = coder.send(data)
        middle = time.process_time()
        whole = coder.receive(heard(packets), data)
        rates = (size / 1e6 / s for s in (middle - start, time.process_time() - middle))
        yield (
            f"{size // 1000} kB",
            dict(zip(("send_mb_s", "receive_mb_s"), rates, strict=True), whole=whole),
        )


def main():
    with tempfile.TemporaryDirectory() as folder, Path(os.devnull).open("w") as nowhere:
        found, kept = [], {stream: os.dup(stream) for stream in (1, 2)}
        for stream in kept:
            os.dup2(nowhere.fileno(), stream)  # flute-alc prints a line for each file
        for coder in Ours(), Theirs(folder):
            found += [(f"{coder.name}: {work}", figures) for work, figures in measure(coder)]
        for stream, copy in kept.items():
            os.dup2(copy, stream)
    for work, figures in found:
        report(work, **figures)


if __name__ == "__main__":
    main()
