"""A sound card's actor."""

import contextlib
from collections.abc import Awaitable, Callable

import trio

from noroshi.actors.receiver.devices.device import serial_driver
from noroshi.actors.runtime.supervisor import Unavailable
from noroshi.hardware.sound_card.driver import SoundCard
from noroshi.hardware.sound_card.simulator import SimulatedSpeaker
from noroshi.protocols.sound.pcm import Sound

LOOK_S = 0.05


class Player:
    def __init__(self, name: str, device: str) -> None:
        self._card = serial_driver(name, device, SimulatedSpeaker, SoundCard)
        self.part = self._card.part

    async def check(self) -> None:
        await self._card.call(SoundCard.is_playing)

    async def play(
        self,
        sound: Sound,
        gain: Callable[[], float] = lambda: 1,
        meanwhile: Callable[[], Awaitable[object]] = trio.lowlevel.checkpoint,
    ) -> None:
        """To its end. If cancelled, the sound fades at once."""
        try:
            await self._card.call(SoundCard.play, sound, gain())
            await meanwhile()
            while await self._card.call(SoundCard.is_playing, gain()):
                await trio.sleep(LOOK_S)
        except trio.Cancelled:
            with trio.move_on_after(1, shield=True), contextlib.suppress(Unavailable):
                await self._card.call(SoundCard.stop)
            raise
