"""The driver. The stream never stops: starting one clicks, and HDMI swallows what comes first."""

import atexit
import threading
import time
from collections.abc import Generator
from pathlib import Path

import miniaudio
import numpy as np

from noroshi.hardware import DeviceError
from noroshi.hardware.node import Node
from noroshi.protocols.sound import pcm

PERIOD_MS = 60
# What miniaudio has taken and not yet played.
BUFFERED_S = 3 * PERIOD_MS / 1000
STALLED_S = 2

_REAL = [miniaudio.Backend.PULSEAUDIO, miniaudio.Backend.ALSA, miniaudio.Backend.JACK]


class SoundCard:
    """`name` is part of a card's name, or `default`, or a simulator's socket."""

    def __init__(self, name: str) -> None:
        self._turn = threading.Lock()
        self._sound, self._at = pcm.silence(0), 0
        self._gain = self._wanted_gain = 1.0
        self._asked_s = self._ended_s = time.monotonic()
        self._gone = False
        # miniaudio's null card keeps time for the simulator.
        self._simulator = Node(name) if Path(name).is_socket() else None
        try:
            self._device = miniaudio.PlaybackDevice(
                nchannels=1,
                sample_rate=pcm.RATE,
                buffersize_msec=PERIOD_MS,
                device_id=None if self._simulator or name == "default" else self._find(name),
                backends=[miniaudio.Backend.NULL] if self._simulator else _REAL,
            )
            stream = self._stream()
            next(stream)
            self._device.start(stream)
        except miniaudio.MiniaudioError as error:
            raise DeviceError(f"the sound card cannot be opened: {error.args[0]}") from None
        atexit.register(self.close)  # Python hangs at exit while the card is calling back

    @staticmethod
    def _find(name: str) -> object:
        cards = miniaudio.Devices(_REAL).get_playbacks()
        for card in cards:
            if name.lower() in card["name"].lower():
                return card["id"]
        names = ", ".join(card["name"] for card in cards) or "none"
        raise DeviceError(f"no sound card is named {name}; there are: {names}")

    def close(self) -> None:
        atexit.unregister(self.close)
        self._device.close()
        if self._simulator:
            self._simulator.close()

    def play(self, sound: pcm.Sound, gain: float) -> None:
        """After a short fade of whatever is playing."""
        with self._turn:
            tail = self._sound[self._at : self._at + pcm.RATE // 50]
            ramp = np.linspace(1, 0, len(tail), dtype=np.float32)
            self._sound, self._at = np.concatenate([tail * ramp, sound]), 0
            self._wanted_gain = gain
            self._gain = self._gain if len(tail) else gain

    def stop(self) -> None:
        self.play(pcm.silence(0), self._wanted_gain)

    def is_playing(self, gain: float | None = None) -> bool:
        if self._gone or time.monotonic() - self._asked_s > STALLED_S:
            raise DeviceError("the sound card has stopped taking sound")
        with self._turn:
            self._wanted_gain = self._wanted_gain if gain is None else gain
            return self._at < len(self._sound) or time.monotonic() < self._ended_s

    def _stream(self) -> Generator[bytes, int, None]:
        count = yield b""
        while True:
            self._asked_s, data = time.monotonic(), b""
            with self._turn:
                if self._at < len(self._sound):
                    piece = self._sound[self._at : self._at + count]
                    gains = np.linspace(self._gain, self._wanted_gain, len(piece), dtype=np.float32)
                    data = pcm.as_int16(piece * gains)
                    self._at, self._gain = self._at + count, self._wanted_gain
                    self._ended_s = self._asked_s + BUFFERED_S
            try:
                if self._simulator:
                    self._simulator.write(data)
            except OSError:
                self._gone = True
            count = yield data.ljust(2 * count, b"\0")
