"""The kinds of value that settings hold, each with an error that says how to mend it."""

import ipaddress
import re
import unicodedata
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated
from urllib.parse import urlsplit

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    PlainSerializer,
    PlainValidator,
    SecretStr,
    ValidationInfo,
)


class Section(BaseModel):
    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        validate_default=True,
        allow_inf_nan=False,
        use_attribute_docstrings=True,
    )


@dataclass(frozen=True)
class Endpoint:
    host: str
    port: int
    scheme: str = ""

    def from_here(self, scheme: str) -> "Endpoint":
        """The address at which this machine reaches its own listener."""
        host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(self.host, self.host)
        return Endpoint(host, self.port, scheme)

    def __str__(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{self.scheme}{'://' if self.scheme else ''}{host}:{self.port}"


def narrow(value: object) -> object:
    """Full-width digits and letters as ASCII, without padding."""
    return unicodedata.normalize("NFKC", value).strip() if isinstance(value, str) else value


def _number(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError("must be a number")
    return narrow(value)


def _text(value: object) -> object:
    return narrow(str(value)) if type(value) in (str, int) else value


def _municipality(code: str) -> str:
    if not re.fullmatch(r"(0[1-9]|[1-3][0-9]|4[0-7])[0-9]{4}", code):
        raise ValueError(f'{code!r} is not a six-digit municipality code such as "282103"')
    # This folder may import nothing of ours, so a test holds this sum to the one in protocols.
    check = (11 - sum(map(int.__mul__, map(int, code), range(6, 1, -1))) % 11) % 10
    if int(code[5]) != check:
        raise ValueError(f"{code} has a wrong check digit; {code[:5]} ends in {check}")
    return code


def _matching(pattern: str, description: str) -> AfterValidator:
    def check(text: str) -> str:
        if not re.fullmatch(pattern, text):
            raise ValueError(f"{text!r} is not {description}")
        return text

    return AfterValidator(check)


def _endpoint(value: object, *schemes: str) -> Endpoint:
    text = str(narrow(value))
    example = f"{schemes[0]}://127.0.0.1:5004" if schemes else "127.0.0.1:8080"
    try:
        parts = urlsplit(text if schemes else "//" + text)
        host, port = parts.hostname, parts.port
    except ValueError:
        host = port = None
    if "@" in text:
        raise ValueError("an address may not hold a user name or password")
    if not host or not port or parts.scheme not in (schemes or [""]) or parts.path not in ("", "/"):
        raise ValueError(f"{text!r} is not an address with a port, such as {example}")
    if parts.query or not re.fullmatch(r"[\w.:%-]+", host, re.ASCII):
        raise ValueError(f"{text!r} has more than a host and a port")
    return Endpoint(host, port, parts.scheme)


def _beside_the_file(path: Path, info: ValidationInfo) -> Path:
    if "\0" in str(path):
        raise ValueError("is not a path")
    return Path(info.context or ".", path).absolute()


def _output(value: object, info: ValidationInfo) -> Endpoint | Path:
    if isinstance(value, str) and value.startswith("file:"):
        return _beside_the_file(Path(value.removeprefix("file:").removeprefix("//")), info)
    return _endpoint(value, "udp", "rtp")


def _write_output(output: Endpoint | Path) -> str:
    return f"file:{output}" if isinstance(output, Path) else str(output)


def _token(token: SecretStr) -> SecretStr:
    if not re.fullmatch(r"[!-~]{20,200}", token.get_secret_value()):
        raise ValueError("must be 20 to 200 ASCII characters with no space")
    return token


def _ipv4(text: str) -> str:
    return str(ipaddress.IPv4Address(text))


_AS_TEXT = PlainSerializer(str)

Whole = Annotated[int, BeforeValidator(_number)]
Number = Annotated[float, BeforeValidator(_number)]
Code = Annotated[str, BeforeValidator(_text), _matching(r"\S+", "a code")]
Municipality = Annotated[str, BeforeValidator(_text), AfterValidator(_municipality)]
AreaCode = Annotated[
    str,
    BeforeValidator(_text),
    _matching(r"[0-9]{4}", 'an area code of four digits, such as "0501"'),
]
Name = Annotated[
    str,
    BeforeValidator(_text),
    _matching(r"[a-z0-9][a-z0-9.-]{0,62}", "a name of small letters, digits, dots and hyphens"),
]
Hex = Annotated[str, _matching(r"([0-9A-Fa-f]{2} ?){0,120}", "bytes in hex")]
Ipv4 = Annotated[str, BeforeValidator(narrow), AfterValidator(_ipv4)]
Token = Annotated[SecretStr, AfterValidator(_token)]
LocalPath = Annotated[Path, AfterValidator(_beside_the_file)]
Listen = Annotated[Endpoint, PlainValidator(lambda value: _endpoint(value)), _AS_TEXT]
Https = Annotated[Endpoint, PlainValidator(lambda value: _endpoint(value, "https")), _AS_TEXT]
Udp = Annotated[Endpoint, PlainValidator(lambda value: _endpoint(value, "udp", "rtp")), _AS_TEXT]
Output = Annotated[Endpoint | Path, PlainValidator(_output), PlainSerializer(_write_output)]
