"""`noroshi init`'s questions, for somebody at a terminal."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, get_args

import typer
from pydantic import TypeAdapter, ValidationError

from noroshi.appliance.reading import read_roots
from noroshi.config import values
from noroshi.config.settings import Role
from noroshi.protocols.answer_back import ReceiverKey
from noroshi.protocols.errors import BadInput

Answers = dict[str, Any]


def _ask(question: str, check: Callable[[str], Any], default: str | None = None) -> Any:
    """Until the answer is good. With a default of "", nothing is an answer too."""
    while True:
        answer = str(values.narrow(typer.prompt(question, default, show_default=bool(default))))
        try:
            return check(answer) if answer else None
        except ValidationError as error:
            print(f"  {error.errors()[0]['msg'].removeprefix('Value error, ')}")
        except (BadInput, ValueError, OSError) as error:
            print(f"  {error}")


def _one(kind: Any) -> Callable[[str], str]:
    return lambda text: str(TypeAdapter(kind).validate_python(text)) and text


def _several(kind: Any) -> Callable[[str], list[str]]:
    return lambda text: list(map(_one(kind), text.replace(",", " ").split()))


def _ca(text: str) -> Path:
    read_roots(Path(text))
    return Path(text)


def complete(given: Answers) -> Answers:
    """With no role given, it asks all that most sites need. Otherwise, only what must be known."""
    answers, thorough = dict(given), not given["roles"]

    def ask(
        key: str, question: str, check: Callable[[str], Any], default: str | None = None
    ) -> None:
        if not answers.get(key) and (thorough or default is None):
            answers[key] = _ask(question, check, default)

    ask("roles", f"Roles ({', '.join(get_args(Role))})", _several(Role))
    roles = set(answers["roles"])
    receives, founds = roles & {"receiver", "shelter"}, "backend" in roles
    ask("name", "The site's name, as in its invitation", _one(values.Name), answers["roles"][0])
    if receives or "town-hall" in roles:
        ask("municipality", "Municipality code, such as 282103", _one(values.Municipality))
    if founds:
        ask(
            "link_listen",
            "Where other sites connect (0.0.0.0:8443 lets them in)",
            _one(values.Listen),
            "127.0.0.1:8443",
        )
    else:
        optional = "" if roles <= {"receiver", "shelter"} and not answers["token"] else None
        ask(
            "backends",
            "The backend, as https://host:8443" + " (Enter if there is no line)" * (optional == ""),
            _several(values.Https),
            optional,
        )
        if answers["backends"]:
            ask("token", "The token from `noroshi invite`", str)
        else:
            ask("ca", "The path of a copy of the backend's ca.pem", _ca)
    if "station" in roles:
        ask("outputs", "The multiplexer's input", _several(values.Udp), "udp://127.0.0.1:5004")
    if receives and thorough and not any(answers[one] for one in ("inputs", "channels", "sdr")):
        source = _ask(
            "The signal: usb for a dongle, or a tuner's udp://host:port",
            lambda text: text if text == "usb" else _one(values.Udp)(text),
            "udp://127.0.0.1:5004",
        )
        answers |= {"sdr": source} if source == "usb" else {"inputs": [source]}
    if receives:
        ask("area_codes", "District codes (Enter for none)", _several(values.AreaCode), "")
        ask(
            "answer_key",
            "The key from `noroshi fleet key` (Enter for none)",
            lambda text: ReceiverKey.read(text).as_text(),
            "",
        )
    if "shelter" in roles:
        ask("key_box", "The key box's serial port (Enter for none)", str, "")
    if roles & {"ferry", "shelter", "town-hall"} and (founds or answers["backends"]):
        usual = "0.0.0.0:4556" if "ferry" in roles else ""
        ask(
            "dtn_listen",
            "Where ferries connect" + ", as 0.0.0.0:4556 (Enter for none)" * (not usual),
            _one(values.Listen),
            usual,
        )
    if "ferry" in roles:
        ask(
            "peers",
            "The sites that it visits, as host:4556 (Enter to use mDNS)",
            _several(values.Listen),
            "",
        )
    ask("web", "Where its pages are served", _one(values.Listen), "127.0.0.1:8080")
    return answers
