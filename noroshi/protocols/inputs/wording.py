"""Words for residents, and the evacuation terms of each L-Alert version."""

import re

from noroshi.protocols.edxl.message import Status
from noroshi.protocols.inputs.bulletin import ADVISORY, DANGER, EMERGENCY, INFORMATION
from noroshi.protocols.text import narrow

TSUNAMI_ADVICE = {
    EMERGENCY: "ただちに高台や避難ビルなど、できるだけ高い場所へ避難してください。",
    DANGER: "ただちに高台や避難ビルなど安全な場所へ避難してください。",
    ADVISORY: "海から上がり、海岸から離れてください。",
    INFORMATION: "被害の心配はありません。",
}

VERSIONS = ("1.5", "2.0", "2.1")
# An order's name in each version. None is cut: version 1.5 has nothing for it.
_ELDERLY = ("避難準備", "避難準備", "高齢者等避難")
_EVERYONE = ("避難指示",) * 3
_TOO_LATE = (None, "災害発生情報", "緊急安全確保")
_SORTS: dict[str, tuple[str | None, ...]] = {
    "避難準備": _ELDERLY,
    "避難準備情報": _ELDERLY,
    "避難準備・高齢者等避難開始": _ELDERLY,
    "高齢者等避難": _ELDERLY,
    "避難勧告": _EVERYONE,
    "避難指示": _EVERYONE,
    "避難指示(緊急)": _EVERYONE,
    "災害発生情報": _TOO_LATE,
    "緊急安全確保": _TOO_LATE,
}
_ABOLISHED = (
    (r"避難勧告[・･]?(避難)?指示情報", "避難情報"),
    (r"避難勧告([・･、]|及び|または|又は)(避難)?指示", "避難指示"),
    (r"避難\s*勧告", "避難指示"),
    (r"避難指示[（(]緊急[）)]", "避難指示"),
    (r"避難準備[・･]高齢者等避難開始|避難準備情報", "高齢者等避難"),
    # Only as the name of an order: 避難準備をしてください is plain Japanese.
    (r"避難準備(?=[」』】]?[\sをがは:：]*(発令|解除))", "高齢者等避難"),
    (r"災害発生情報(?=[」』】]?[\sをがは:：]*(発令|解除))", "緊急安全確保"),
)
# 【訓練】 or これは訓練です, but never これは訓練ではありません.
_ADMISSION = re.compile(
    r"[【\[(〔<《](訓練|テスト|試験)(?:放送|配信|メール|報)?[】\])〕>》]"
    r"|これは[^。\n]{0,20}(訓練|テスト|試験)(?:放送|配信|メール|報)?です"
)


def order_in(version: str, level: int | None, sort: str) -> tuple[int | None, str] | None:
    """An order's level and name for a reader of `version`, or None if it is cut.

    A level is never added: the order may be for a tsunami or a volcano, which have none.
    """
    name = _SORTS.get(narrow(sort), (modern(sort),) * 3)[VERSIONS.index(version)]
    return (None if version == "1.5" else level, name) if name else None


def modern(text: str) -> str:
    """Free text with the terms that were abolished in May 2021 replaced by today's."""
    for old, new in _ABOLISHED:
        text = re.sub(old, new, text)
    return text


def status_admitted(text: str) -> Status:
    """What a text says of itself. Words can only make a message less real, never more."""
    found = _ADMISSION.search(narrow(text))
    word = found and (found[1] or found[2])
    return Status.EXERCISE if word == "訓練" else Status.TEST if word else Status.ACTUAL


def intensity(value: str) -> str:
    return value.replace("-", "弱").replace("+", "強")
