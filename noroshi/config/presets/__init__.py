"""The commented settings file that a new site starts from."""

import json
from collections.abc import Mapping, Sequence
from importlib import resources
from string import Template

_DEFAULTS: dict[str, object] = {
    "data_dir": "data",
    "web": "127.0.0.1:8080",
    "link_listen": "127.0.0.1:8443",
    "municipality": "",
    "outputs": ["udp://127.0.0.1:5004"],
    "inputs": ["udp://127.0.0.1:5004"],
    "channels": [],
    "area_codes": [],
    "drills": False,
    "dtn_listen": "127.0.0.1:4556",
    "peers": [],
    "mdns": False,
    "spread_s": 300,
    "retention_days": 1830,
}


def preset(name: str, roles: Sequence[str], choices: Mapping[str, object]) -> str:
    """The file for a site of these roles. A choice that is None or empty keeps its default."""
    values = _DEFAULTS | {key: value for key, value in choices.items() if value}
    if (values["channels"] or "sdr" in values) and not choices.get("inputs"):
        values["inputs"] = []
    if list(roles) == ["ferry"]:
        values["retention_days"] = 30
    values |= {"name": name, "roles": list(roles)}
    wanted = {
        "site": True,
        "link": "backends" in values,
        "town-hall": "town-hall" in roles,
        "backend": "backend" in roles,
        "database": "database" in values,
        "routes": "routes" in values,
        "station": "station" in roles,
        "monitor": "monitor" in values,
        "receiver": "receiver" in roles or "shelter" in roles,
        "sdr": "sdr" in values,
        "rtl-tcp": values.get("sdr", "usb") != "usb",
        "key-box": "key_box" in values,
        "answer-back": "answer_key" in values,
        "dtn": "ferry" in roles or bool(choices.get("dtn_listen")),
        "simulated-devices": "simulated" in values,
    }
    folder = resources.files(__name__)
    text = "\n".join(
        (folder / f"{part}.toml").read_text("utf-8") for part in wanted if wanted[part]
    )
    return Template(text).substitute({key: _toml(value) for key, value in values.items()})


def _toml(value: object) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_toml(key)} = {_toml(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_toml, value)) + "]"
    return json.dumps(value, ensure_ascii=False)  # JSON's strings and numbers are also TOML's
