"""The words that are spoken for a message, in one of its languages."""

import re
import unicodedata
from collections.abc import Mapping

from noroshi.protocols.edxl.message import Kind, Message, Status
from noroshi.protocols.edxl.names import LEVELS
from noroshi.protocols.languages import JAPANESE, base_language, matching
from noroshi.protocols.speech import japanese

# Some five minutes of speech. The screen has the rest.
MAX_SPOKEN_CHARS = 1500
MAX_SENTENCE_CHARS = 150
DRILL_WORDS = {JAPANESE: "これは訓練です。", "en": "This is a drill."}

_URL = re.compile(r"(?:https?://|www\.)[!-~]*[\w/]", re.ASCII)


def script(message: Message, language: str, drill_words: Mapping[str, str]) -> str | None:
    """None for a drill in a language that has no words to say so."""
    text = unicodedata.normalize("NFKC", message.text[language])
    if base_language(language) == JAPANESE:
        text = japanese.spelled_out(_heading(message, text) + _URL.sub("ホームページ", text))
    else:
        text = _URL.sub(lambda found: _host(found[0]), text)
    if len(text) > MAX_SPOKEN_CHARS:
        whole = re.match(r".*[。.!?\n]", text[:MAX_SPOKEN_CHARS], re.DOTALL)
        text = whole[0] if whole else text[:MAX_SPOKEN_CHARS]
    if message.status is Status.ACTUAL:
        return text
    words = DRILL_WORDS | dict(drill_words)
    known = matching(language, reversed(words))
    return f"{words[known]}\n{text}\n{words[known]}" if known else None


def _heading(message: Message, text: str) -> str:
    if not message.level or message.kind is Kind.CANCEL or "警戒レベル" in text:
        return ""
    if message.category == "EvacuationOrder":
        return f"警戒レベル{message.level}、{LEVELS[message.level]}。"
    return f"警戒レベル{message.level}相当。"


def _host(url: str) -> str:
    return url.rpartition("//")[2].partition("/")[0].removeprefix("www.")


def sentences(text: str) -> list[str]:
    """Pieces that are short enough for an engine, cut where a reader would breathe."""
    pieces = []
    for sentence in re.split(r"(?<=[。!?\n])|(?<=\.)\s", text):
        while len(sentence) > MAX_SENTENCE_CHARS:
            cut = max(sentence.rfind(mark, 0, MAX_SENTENCE_CHARS) for mark in "、, ") + 1
            cut = cut or MAX_SENTENCE_CHARS
            pieces.append(sentence[:cut])
            sentence = sentence[cut:]
        pieces.append(sentence)
    return [piece.strip() for piece in pieces if any(map(str.isalnum, piece))]
