"""The drivers. What cannot be read is unknown, and is never taken for mains."""

import re
import socket
from dataclasses import dataclass
from pathlib import Path

from noroshi.hardware import DeviceError


@dataclass(frozen=True)
class Supply:
    mains: bool | None = None
    percent: int | None = None
    hours: float | None = None
    low: bool = False


def _number(text: str) -> int | None:
    found = re.fullmatch(r"-?([0-9]{1,12})(\.[0-9]*)?", text)
    return int(found[1]) if found else None


class Sysfs:
    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def read(self) -> Supply:
        def value(supply: Path, name: str) -> str:
            try:
                with (supply / name).open(encoding="latin-1") as file:
                    return file.read(100).strip()
            except OSError:
                return ""

        # A wireless mouse's battery has the scope Device.
        supplies = [
            one for one in sorted(self._folder.iterdir()) if value(one, "scope") != "Device"
        ]
        batteries = [one for one in supplies if value(one, "type") in ("Battery", "UPS")]
        online = {value(one, "online") for one in supplies if one not in batteries} - {""}
        states = {value(one, "status") for one in batteries}
        mains = None
        if online:
            mains = online != {"0"}
        elif states & {"Discharging", "Charging", "Full"}:
            mains = "Discharging" not in states
        if not batteries:
            return Supply(mains)
        left, drain, percent = (
            _number(value(batteries[0], name) or value(batteries[0], other))
            for name, other in [
                ("energy_now", "charge_now"),
                ("power_now", "current_now"),
                ("capacity", "capacity"),
            ]
        )
        return Supply(
            mains, percent, round(left / drain, 1) if left and drain and mains is False else None
        )


class Nut:
    def __init__(self, address: tuple[str, int], ups: str) -> None:
        self._address, self._ups = address, ups

    def read(self) -> Supply:
        with socket.create_connection(self._address, 3) as line, line.makefile("rb") as answers:

            def get(name: str) -> str:
                line.sendall(f"GET VAR {self._ups} {name}\n".encode())
                answer = answers.readline(500).decode("latin-1").strip()
                found = re.fullmatch(rf'VAR \S+ {name} "(.*)"', answer)
                if not found and name == "ups.status":
                    raise DeviceError(f"NUT does not know the UPS's state: {answer[:40]!r}")
                return found[1] if found else ""

            words = get("ups.status").split()
            percent, seconds = _number(get("battery.charge")), _number(get("battery.runtime"))
        mains = False if "OB" in words else True if "OL" in words else None
        return Supply(mains, percent, seconds and round(seconds / 3600, 1), "LB" in words)
