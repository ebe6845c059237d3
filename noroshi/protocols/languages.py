"""Choosing among a message's languages."""

from collections.abc import Iterable, Mapping
from typing import TypeVar

T = TypeVar("T")

JAPANESE = "ja"
NAMES = {
    "ja": "日本語",
    "en": "English",
    "zh-Hans": "简体中文",
    "zh-Hant": "繁體中文",
    "ko": "한국어",
    "pt": "Português",
    "es": "Español",
    "vi": "Tiếng Việt",
}


def base_language(tag: str) -> str:
    """The language without its region. Chinese keeps its script, which the region may imply."""
    first, *rest = (tag or JAPANESE).lower().replace("_", "-").split("-")
    if first != "zh":
        return first
    traditional = "hans" not in rest and {"hant", "tw", "hk", "mo"} & set(rest)
    return "zh-Hant" if traditional else "zh-Hans"


def matching(wanted: str, offered: Iterable[str]) -> str | None:
    """The tag among those offered that a speaker of `wanted` understands best."""
    same = [tag for tag in offered if base_language(tag) == base_language(wanted)]
    return min(same, key=lambda tag: tag.lower() != wanted.lower(), default=None)


def in_order(texts: Mapping[str, T], wanted: str) -> list[tuple[str, T]]:
    """The reader's own language first, then Japanese, then the rest."""
    own = matching(wanted, texts)
    return sorted(texts.items(), key=lambda item: (item[0] != own, item[0] != JAPANESE))
