"""Stands in for librtlsdr under the real pyrtlsdr, in the process that holds the dongle.

Each transfer holds the dongle's settings as JSON. The file that DONGLE names is its plug.
"""

import ctypes
import json
import os
import time
from pathlib import Path

PLUG = Path(os.environ["DONGLE"])
STATE = {"freq_correction": 0}


def _read_async(_device, callback, context, _buffers, size):
    while PLUG.exists():
        if PLUG.read_text() == "crash":
            os.kill(os.getpid(), 9)
        data = (ctypes.c_ubyte * size).from_buffer_copy(json.dumps(STATE).encode().ljust(size))
        callback(data, size, context)
        time.sleep(0.03)
    return 0


def _gains(_device, gains):
    gains[:3] = [0, 297, 496]
    return 3


def _set(name, value):
    if name == "freq_correction" and STATE[name] == value:
        return -2
    STATE[name] = value
    return 0


class Library:
    def __getattr__(self, symbol):
        name = symbol.removeprefix("rtlsdr_")
        special = {
            "open": lambda *_: 0 if PLUG.exists() else -4,
            "get_tuner_gains": _gains,
            "read_async": _read_async,
        }
        if name.startswith("set_"):
            return lambda _device, value: _set(name[4:], value)
        return special.get(name) or (lambda *_: STATE.get(name[4:], 0))


def load_librtlsdr():
    return Library()
