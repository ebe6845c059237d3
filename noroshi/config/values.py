"""The kinds of value that settings hold, each with an error that says how to mend it."""

import difflib
import ipaddress
import re
import unicodedata
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, timezone
from pathlib import Path
from typing import Annotated
from urllib.parse import urlsplit

from cronsim import CronSim, CronSimError
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    PlainValidator,
    SecretStr,
    ValidationInfo,
)


class Section(BaseModel):
    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        defer_build=True,  # once, as part of the whole, which shortens each start
        validate_default=True,
        allow_inf_nan=False,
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


@dataclass(frozen=True)
class Context:
    """What the schema cannot know by itself."""

    folder: Path
    choices: Mapping[str, Collection[str]]  # the EDXL format's lists of names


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


def digits(count: int) -> AfterValidator:
    return _matching(f"[0-9]{{{count}}}", f"a code of {count} digits")


def _url(text: str) -> str:
    # The address may hold a secret, so it is not quoted.
    if not re.fullmatch(r"https?://[\w.:\[\]-]+([/?][!-~]*)?", text, re.ASCII):
        raise ValueError("is not an http or https address with no user name in it")
    return text


def _password(password: SecretStr) -> SecretStr:
    if not re.fullmatch(r"[ -~]{8,200}", password.get_secret_value()):
        raise ValueError("must be 8 to 200 ASCII characters")
    return password


def endpoint(value: object, *schemes: str) -> Endpoint:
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
    return Path(info.context.folder if info.context else ".", path).absolute()


def _output(value: object, info: ValidationInfo) -> Endpoint | Path:
    if isinstance(value, str) and value.startswith("file:"):
        return _beside_the_file(Path(value.removeprefix("file:").removeprefix("//")), info)
    return endpoint(value, "udp", "rtp")


def _write_output(output: Endpoint | Path) -> str:
    return f"file:{output}" if isinstance(output, Path) else str(output)


def _token(token: SecretStr) -> SecretStr:
    if not re.fullmatch(r"[!-~]{20,200}", token.get_secret_value()):
        raise ValueError("must be 20 to 200 ASCII characters with no space")
    return token


def _ipv4(text: str) -> str:
    return str(ipaddress.IPv4Address(text))


def _from_list(kind: str) -> AfterValidator:
    def check(name: str, info: ValidationInfo) -> str:
        known = info.context.choices[kind] if info.context else [name]
        if name not in known:
            closest = difflib.get_close_matches(name[:80], known, 1, 0)[0]
            raise ValueError(f"{name!r} is not a {kind}; the closest is {closest}")
        return name

    return AfterValidator(check)


def _in_japan(time: datetime) -> datetime:
    return time if time.tzinfo else time.replace(tzinfo=timezone(timedelta(hours=9)))


def _cron(text: str) -> str:
    try:
        CronSim(text, datetime.now(UTC))
    except CronSimError as error:
        raise ValueError(f'{text!r} is not a cron time such as "0 2 * * 1": {error}') from None
    return text


def _postgresql(url: SecretStr) -> SecretStr:
    if not re.fullmatch(r"postgres(ql)?://\S*", url.get_secret_value()):
        raise ValueError("must be like postgresql://user:password@host/database")
    return url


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
Language = Annotated[
    Code, _matching(r"[a-z]{2,3}(-[A-Za-z0-9]{1,8}){0,4}", "a language tag such as en or zh-Hans")
]
Command = Annotated[list[Annotated[str, Field(pattern=r"^[^\x00]*$")]], Field(min_length=1)]
Hex = Annotated[str, _matching(r"([0-9A-Fa-f]{2} ?){0,120}", "bytes in hex")]
Category = Annotated[Code, _from_list("category")]
DeviceClass = Annotated[Code, _from_list("device class")]
Moment = Annotated[datetime, BeforeValidator(narrow), AfterValidator(_in_japan)]
Cron = Annotated[str, BeforeValidator(narrow), AfterValidator(_cron)]
Database = Annotated[SecretStr, AfterValidator(_postgresql)]
Validity = Annotated[Whole, Field(ge=1, le=400 * 86_400)]
Url = Annotated[str, BeforeValidator(narrow), AfterValidator(_url)]
# Its path is often a secret, so only its host is printed.
SecretUrl = Annotated[
    Url, PlainSerializer(lambda url: "/".join(url.partition("?")[0].split("/")[:3]) + "/**********")
]
Address = Annotated[Code, _matching(r"[A-Za-z0-9.+_=-]+@[A-Za-z0-9.-]+", "a mail address")]
Password = Annotated[SecretStr, AfterValidator(_password)]
Ipv4 = Annotated[str, BeforeValidator(narrow), AfterValidator(_ipv4)]
Token = Annotated[SecretStr, AfterValidator(_token)]
LocalPath = Annotated[Path, AfterValidator(_beside_the_file)]
Listen = Annotated[Endpoint, PlainValidator(lambda value: endpoint(value)), _AS_TEXT]
Https = Annotated[Endpoint, PlainValidator(lambda value: endpoint(value, "https")), _AS_TEXT]
Udp = Annotated[Endpoint, PlainValidator(lambda value: endpoint(value, "udp", "rtp")), _AS_TEXT]
Output = Annotated[Endpoint | Path, PlainValidator(_output), PlainSerializer(_write_output)]
