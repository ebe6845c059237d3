"""A site's condition in Prometheus's text format."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

from noroshi.protocols.text import parse_time

# A metric's name, its label if it has one, and its values by that label.
Family = tuple[str, str, Mapping[str, float]]


def prometheus_text(
    status: dict[str, Any], depths: Mapping[str, int], delays: Mapping[str, float]
) -> str:
    lines = []
    for name, label, values in [
        *_of_status(status),
        ("queue_depth", "role", depths),
        ("delay_seconds", "hop", delays),
    ]:
        lines.append(f"# TYPE noroshi_{name} {'counter' if name.endswith('_total') else 'gauge'}")
        for key, value in values.items():
            text = re.sub(r'([\\"])', r"\\\1", key).replace("\n", r"\n")
            labels = f'{{{label}="{text}"}}' if label else ""
            lines.append(f"noroshi_{name}{labels} {value + 0}")
    return "\n".join(lines) + "\n"


def _of_status(status: dict[str, Any]) -> Iterator[Family]:
    parts, readings = status["parts"], status["readings"]
    yield "up", "", {"": status["status"] != "down"}
    yield "start_time_seconds", "", {"": parse_time(status["started_at"]).timestamp()}
    yield "part_up", "part", {name: one["state"] == "running" for name, one in parts.items()}
    yield "part_restarts_total", "part", {name: one["restarts"] for name, one in parts.items()}
    yield "fault", "fault", dict.fromkeys(status["faults"], 1)
    yield "events_total", "event", status["counts"]
    ends = {
        name.split()[0]: at for name, at in readings.items() if name.endswith(" certificate ends")
    }
    yield (
        "certificate_end_time_seconds",
        "certificate",
        {name: parse_time(at).timestamp() for name, at in ends.items()},
    )
    if {"receiver", "shelter"} & set(status["roles"]):
        yield "signal_up", "", {"": "signal" not in status["faults"]}
    signal, power = readings.get("signal") or {}, readings.get("power") or {}
    for name, value in {
        "backlog_seconds": readings.get("backlog_s"),
        "signal_cn_db": signal.get("C/N dB"),
        "signal_bit_error_ratio": signal.get("BER"),
        "battery_percent": power.get("percent"),
    }.items():
        if value is not None:
            yield name, "", {"": value}
