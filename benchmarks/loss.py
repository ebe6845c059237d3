"""How often a 100 kB message is whole after one pass when a tenth of its IP packets are lost."""

import json
import random
from collections import Counter
from datetime import UTC, datetime

from noroshi.protocols.flute.receiver import FluteReceiver, Limits
from noroshi.protocols.flute.sender import Coding, File, transmission

TRIALS = 20_000
SIZE = 100_000
LOSS = 0.1


def main():
    dice = random.Random(1)
    file, coding = File("a.bin", dice.randbytes(SIZE)), Coding()
    packets = transmission(file, 1, datetime.now(UTC), coding).packets
    whole = 0
    for _ in range(TRIALS):
        receiver = FluteReceiver(Limits(), Counter())
        heard = (packet for packet in packets if dice.random() >= LOSS)
        whole += any(receiver.feed("station", packet) == [file] for packet in heard)
    sent = len(packets) / -(-SIZE // coding.symbol_bytes)
    print(json.dumps({"trials": TRIALS, "whole": whole, "packets_a_source_symbol": round(sent, 3)}))


if __name__ == "__main__":
    main()
