"""The actor that speaks. Its engines are loaded on its own thread, when first needed."""

import contextlib
import functools
import importlib.util
from collections import OrderedDict
from dataclasses import dataclass
from typing import TYPE_CHECKING

import trio

from noroshi.actors.runtime.bridge import Worker
from noroshi.actors.runtime.supervisor import Part, Ready
from noroshi.config.speech import Speech
from noroshi.protocols.edxl.message import Message
from noroshi.protocols.errors import BadInput
from noroshi.protocols.languages import JAPANESE, base_language
from noroshi.protocols.speech.places import read_places
from noroshi.protocols.speech.script import script, sentences
from noroshi.protocols.spreadsheet import MAX_CSV_BYTES

if TYPE_CHECKING:
    from noroshi.actors.speech.open_jtalk import OpenJtalk
    from noroshi.protocols.sound.pcm import Sound

MAX_PREPARED = 32
BETWEEN_SENTENCES_S = 0.45

_VOICES = {"en": "en-us", "zh-Hans": "cmn", "zh-Hant": "cmn", "ko": "ko"}


@dataclass(frozen=True)
class Prepared:
    MIME_TYPE = "audio/ogg; codecs=opus"

    opus: bytes
    seconds: float


def is_installed() -> bool:
    return all(map(importlib.util.find_spec, ("pyopenjtalk", "espeakng_loader")))


def places_of(settings: Speech) -> bytes:
    """The dictionary's file, once it has been found good."""
    if settings.places is None:
        return b""
    with settings.places.open("rb") as file:
        data = file.read(MAX_CSV_BYTES + 1)
    try:
        read_places(data)
    except BadInput as error:
        raise BadInput(f"{settings.places}: {error}") from None
    return data


class Voice:
    def __init__(self, settings: Speech) -> None:
        self.installed = settings.voice and is_installed()
        self._settings, self._voices = settings, _VOICES | settings.voices
        self._worker = Worker("voice", contextlib.nullcontext, stuck_after_s=300, essential=False)
        self.parts = [self._worker.part]
        if self.installed and settings.preload:
            self.parts.append(Part("voice loader", self._load, essential=False))
        self._prepared: OrderedDict[tuple[str, str], Prepared] = OrderedDict()

    def script(self, message: Message, language: str) -> str | None:
        """What this voice would say, if it can say it."""
        base = base_language(language)
        if not self.installed or not (base == JAPANESE or base in self._voices):
            return None
        return script(message, language, self._settings.drill_words)

    async def reading(self, words: str) -> str:
        """Of Japanese, in katakana."""
        return await self._worker.call(
            lambda _: "".join(map(self._japanese.reading, sentences(words)))
        )

    async def say(self, words: str, language: str) -> "Sound":
        """A sentence at a time, so that a long text does not hold up an urgent one."""
        from noroshi.protocols.sound import pcm

        said = [await self._worker.call(self._say, one, language) for one in sentences(words)]
        if not any(map(len, said)):
            raise BadInput("the text has nothing that can be spoken")
        return await self._worker.call(lambda _: pcm.finished(pcm.joined(said)))

    async def prepare(self, words: str, language: str) -> Prepared:
        """For the air. What a preview has made is not made again."""
        if (words, language) not in self._prepared:
            sound = await self.say(words, language)
            self._prepared[words, language] = await self._worker.call(_encoded, sound)
            if len(self._prepared) > MAX_PREPARED:
                self._prepared.popitem(last=False)
        return self._prepared[words, language]

    async def prepare_recording(self, data: bytes) -> Prepared:
        from noroshi.protocols.sound import files, pcm

        return await self._worker.call(lambda _: _encoded(_, pcm.finished(files.read_sound(data))))

    async def _load(self, ready: Ready) -> None:
        ready()
        await self.say("準備", JAPANESE)
        await trio.sleep_forever()

    @functools.cached_property
    def _japanese(self) -> "OpenJtalk":
        from noroshi.actors.speech.open_jtalk import OpenJtalk

        return OpenJtalk(read_places(places_of(self._settings)))

    def _say(self, _nothing: None, sentence: str, language: str) -> "Sound":
        from noroshi.actors.speech import espeak
        from noroshi.protocols.sound import pcm

        base, speed = base_language(language), self._settings.speed
        try:
            if base == JAPANESE:
                sound = self._japanese.say(sentence, speed)
            else:
                sound = espeak.say(sentence, self._voices[base], speed)
        except (RuntimeError, ValueError) as error:
            raise BadInput(f"the voice failed: {error}") from None
        sound = pcm.trimmed(sound)
        return pcm.joined([sound, pcm.silence(BETWEEN_SENTENCES_S)]) if len(sound) else sound


def _encoded(_nothing: None, sound: "Sound") -> Prepared:
    from noroshi.protocols.sound import files, pcm

    return Prepared(files.write_opus(sound), pcm.seconds_of(sound))
