"""The settings of speech synthesis."""

from typing import Annotated

from pydantic import Field, field_validator

from noroshi.config.values import Language, LocalPath, Number, Section


class Speech(Section):
    voice: bool = True
    """Whether to synthesise, if the `speech` extra is installed. Recordings need no voice."""
    preload: bool = False
    """Whether to load the voice at the start, and not when the first alert needs it."""
    places: LocalPath | None = None
    """The place-name dictionary: CSV of a name, its reading in kana and, if wanted, its accent."""
    speed: Annotated[Number, Field(ge=0.5, le=2)] = 0.9
    """1 is the engines' own pace, which residents found fast."""
    voices: dict[Language, Annotated[str, Field(pattern=r"^[\w+-]{1,30}$")]] = {}
    """More of eSpeak NG's voices by language, as in `{pt = "pt-br"}`."""
    drill_words: dict[Language, Annotated[str, Field(min_length=1, max_length=100)]] = {}
    """The words for "This is a drill", by language. Japanese and English are built in."""

    @field_validator("voices")
    @classmethod
    def _not_japanese(cls, voices: dict[str, str]) -> dict[str, str]:
        if "ja" in voices:
            raise ValueError("eSpeak NG cannot read Japanese")
        return voices
