"""What a Japanese synthesiser misreads, put right."""

import re
from collections.abc import Callable, Sequence

_NUMBER = r"\d[\d,]*(?:\.\d+)?"
_UNITS = {
    "mm/h": "1時間に{}ミリ",
    "km/h": "時速{}キロ",
    "m/s": "秒速{}メートル",
    "m3/s": "毎秒{}立方メートル",
    "hPa": "{}ヘクトパスカル",
    "MHz": "{}メガヘルツ",
    "mm": "{}ミリ",
    "cm": "{}センチ",
    "km": "{}キロ",
    "kg": "{}キログラム",
    "m": "{}メートル",
    "L": "{}リットル",
    "°C": "{}度",
    "%": "{}パーセント",
}


def _clock(found: re.Match[str]) -> str:
    hour, minute = int(found[1]), int(found[2])
    return f"{hour or 'れい'}時" + (f"{minute}分" if minute else "")


_RULES: list[tuple[str, str | Callable[[re.Match[str]], str]]] = [
    (r"[\w.+-]+@[a-zA-Z\d.-]+\.[a-zA-Z]+", "メールアドレス"),
    (r"(?<!\d)(20\d\d)[/-]0?(\d\d?)[/-]0?(\d\d?)(?!\d)", r"\1年\2月\3日"),
    (
        r"(?<![\d/])0?([1-9]|1[0-2])/0?([1-9]|[12]\d|3[01])(?![\d/])(?![のに]?(程度|以上|以下))",
        r"\1月\2日",
    ),
    (r"(?<=日)\s*\(([月火水木金土日])\)", r"\1曜日、"),
    (r"(?<![\d:])([01]?\d|2[0-4]):([0-5]\d)(?::[0-5]\d)?(?!\d)", _clock),
    (r"(?<!\d)00?時(?!間)", "れい時"),
    (r"時00分", "時"),
    (r"(?<!\d)0(\d)(?=[時分月日])", r"\1"),
    (r"(?<![A-Za-z])Mj?\s?(?=\d)", "マグニチュード"),
    (r"(震度\s?[56])\+", r"\1強"),
    (r"(震度\s?[56])-(?!\d)", r"\1弱"),
    (r"(?<![\w-])-(?=[\d.]+°C)", "マイナス"),
    (r"(?<=[温低高])-(?=[\d.]+°C)", "マイナス"),
    (
        rf"((?:{_NUMBER}[~〜])?{_NUMBER})\s?({'|'.join(_UNITS)})(?![A-Za-z])",
        lambda found: _UNITS[found[2]].format(found[1]),
    ),
    (r"(?<=[\d時分日月目])\s?[~〜]", "から"),
    (r"J-?(ALERT|Alert|アラート)", "ジェイアラート"),
    (r"[【】\[\]<>《》■●◆▼※]+", "、"),
    (r"(?m)^、+|、+(?=[、。])", ""),
]
# After these, 〜の方 is a direction.
_PLACES = re.compile(
    r"[東西南北上下右左前奥山川海沖岸崖]|上流|下流|海岸|高台|河川|河口|斜面|出口|入口|そちら|こちら"
)


def spelled_out(text: str) -> str:
    """`text` is in NFKC."""
    for pattern, spoken in _RULES:
        text = re.sub(pattern, spoken, text, flags=re.ASCII if "@" in pattern else 0)
    return text


def means_person(before: Sequence[str], after: Sequence[str]) -> bool:
    """Whether a 方 between these words is かた. In an alert it usually is."""
    if not before:
        return False
    if before[-1] == "の" and len(before) > 1 and _PLACES.fullmatch(before[-2]):
        # 山の方は is those who live there, and 山の方へ is towards it.
        return "".join(after[:1]) in ("は", "も")
    comparing = re.match(r"が、?(より|安全|危険|よ[いろ]|良|いい|高|低|早|近|安心)", "".join(after))
    return not comparing and not re.match(
        r"[へに](向か|逃げ|避難し|移動|進|近づ|行)", "".join(after)
    )
