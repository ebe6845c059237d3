"""A process that holds a dongle on USB, and speaks rtl_tcp on the socket that is its input.

librtlsdr has been known to hang or crash when a read is cancelled or the dongle is pulled. Here
that costs only this process, which is ended by a signal and never by a cancellation.
"""

import os
import socket
import sys
import threading
from collections.abc import Callable
from typing import Any, NoReturn

from noroshi.hardware.sdr import rtl_tcp

TRANSFER_BYTES = 2**16


def _until_it_ends(work: Callable[[], object], end: str) -> NoReturn:
    try:
        work()
    except ImportError as error:
        end = f"a dongle on USB needs the sdr extra: {error}"
    except OSError as error:
        end = f"the dongle on USB failed; is it plugged in, permitted and not in use? {error}"
    finally:
        print(end, flush=True)
        os._exit(1)


def _obey(line: socket.socket, dongle: Any) -> None:
    size, commands = rtl_tcp.COMMAND.size, line.makefile("rb")
    while len(data := commands.read(size)) == size:
        command, value = rtl_tcp.COMMAND.unpack(data)
        if command == rtl_tcp.FREQUENCY:
            dongle.set_center_freq(value)
        elif command == rtl_tcp.SAMPLE_RATE:
            dongle.set_sample_rate(value)
        elif command == rtl_tcp.MANUAL_GAIN:
            dongle.set_manual_gain_enabled(value)
        elif command == rtl_tcp.GAIN:
            dongle.set_gain(value / 10)
        elif command == rtl_tcp.PPM and value != dongle.get_freq_correction():
            dongle.set_freq_correction(value)  # which refuses its present value


def _serve(serial: str) -> None:
    line = socket.socket(fileno=sys.stdin.fileno())
    line.setblocking(True)
    from rtlsdr import RtlSdr

    dongle = RtlSdr(serial_number=serial or None)
    line.sendall(rtl_tcp.GREETING.pack(rtl_tcp.MAGIC, dongle.get_tuner_type(), 0))
    threading.Thread(target=_until_it_ends, args=(lambda: _obey(line, dongle), "")).start()
    dongle.read_bytes_async(lambda data, _: line.sendall(data), TRANSFER_BYTES)


if __name__ == "__main__":
    _until_it_ends(lambda: _serve(sys.argv[1]), "the dongle on USB has stopped; is it unplugged?")
