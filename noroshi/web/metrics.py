"""A site's status in Prometheus's text format."""

import json
from typing import Any


def prometheus_text(status: dict[str, Any]) -> str:
    parts = status["parts"]
    families: list[tuple[str, str, str, dict[str, int]]] = [
        ("part_up", "gauge", "part", {k: v["state"] == "running" for k, v in parts.items()}),
        ("part_restarts_total", "counter", "part", {k: v["restarts"] for k, v in parts.items()}),
        ("fault", "gauge", "fault", dict.fromkeys(status["faults"], 1)),
        ("events_total", "counter", "event", status["counts"]),
    ]
    lines = ["# TYPE noroshi_up gauge", f"noroshi_up {status['status'] != 'down':d}"]
    for name, kind, label, values in families:
        lines.append(f"# TYPE noroshi_{name} {kind}")
        for key, value in values.items():
            lines.append(
                f"noroshi_{name}{{{label}={json.dumps(key, ensure_ascii=False)}}} {value:d}"
            )
    return "\n".join(lines) + "\n"
