"""What a supplier needs to see. A setting's text goes in only if its kind is harmless."""

import contextlib
import importlib.metadata
import json
import platform
import re
from typing import Any

from noroshi.actors.store import audit
from noroshi.appliance.client import Client
from noroshi.appliance.doctor import examine
from noroshi.appliance.reading import values_of
from noroshi.appliance.setting_up import open_store
from noroshi.config.devices import Terminal
from noroshi.config.settings import Settings
from noroshi.config.values import Endpoint
from noroshi.protocols.errors import BadInput
from noroshi.protocols.text import stamp

HIDDEN = "(hidden)"
LOG_ENTRIES = 2000

_HARMLESS = re.compile(
    r"name|roles\[\d+\]|(?!household).*\.(municipality|port|kind|language|fec|encapsulation|device|model)"
)
# In our messages, other people's text is quoted. Else: addresses, URLs' paths and inputs' titles.
_THEIRS = re.compile(r"""'.*'|".*"|[^\s]+@[^\s]+|(?<=://)([^\s/]+)/\S+|[^\x00-\x7f]+|#\d+ .*""")


def _scrubbed(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _scrubbed(one) for name, one in value.items()}
    if isinstance(value, list):
        return list(map(_scrubbed, value))
    return (
        _THEIRS.sub(lambda found: (found[1] or "") + HIDDEN, value)
        if isinstance(value, str)
        else value
    )


def _shown(name: str, value: object) -> object:
    if isinstance(value, int | float) and not re.search("household|latitude|longitude", name):
        return value
    return (
        str(value)
        if isinstance(value, Endpoint | Terminal) or _HARMLESS.fullmatch(name)
        else HIDDEN
    )


def bundle(settings: Settings) -> bytes:
    packages = {one.name: one.version for one in importlib.metadata.distributions()}
    found: dict[str, Any] = {
        "system": platform.platform(),
        "python": platform.python_version(),
        "packages": dict(sorted(packages.items())),
        "settings": {
            name: _shown(name, value)
            for name, value in values_of(settings)
            if ".users." not in name
        },
        "doctor": [
            _scrubbed(f"{one.verdict} {one.subject}: {one.said}") for one in examine(settings)
        ],
    }
    with contextlib.suppress(BadInput):
        found["status"] = _scrubbed(Client.of(settings).get("/api/v1/status"))
    with contextlib.suppress(BadInput), open_store(settings) as db:
        entries = audit.newest(db, audit.Search(), audit.last_seq(db) + 1, LOG_ENTRIES)[::-1]
        # Not who, nor any detail; and a household's answer is its own affair.
        found["log"] = [
            f"{stamp(one.at)} {one.role} {one.event} {_scrubbed(one.alert)}"
            for one in entries
            if one.event != audit.Step.ANSWERED
        ]
    return json.dumps(found, indent=1).encode()
