"""One frame, or a whole recording, decoded by azarashi."""

import re
from datetime import datetime
from typing import Any

import azarashi

from noroshi.protocols.errors import BadInput, quoted
from noroshi.protocols.inputs.bulletin import Place, Reading
from noroshi.protocols.inputs.qzss import frames
from noroshi.protocols.inputs.qzss.dcr import read_dcr
from noroshi.protocols.inputs.qzss.dcx import read_dcx


def decode(frame: int, now: datetime) -> Any:
    """azarashi keeps state between calls, so all of them must come from one thread."""
    try:
        return azarashi.decode(f"{frame << 2:063X}", "hex", timestamp=now)
    except azarashi.AzarashiException as error:
        raise BadInput(f"the QZSS frame cannot be decoded: {quoted(str(error))}") from None


def read_frame(frame: int, place: Place, now: datetime) -> Reading:
    report = decode(frame, now)
    return read_dcx(report, place, now) if frames.is_dcx(frame) else read_dcr(report, place)


def frames_in(data: bytes) -> list[int]:
    """Each distinct frame in NMEA, UBX or lines of hex."""
    lines = re.findall(rb"^\s*([0-9A-Fa-f]{63})[0-9A-Fa-f]?\s*$", data, re.MULTILINE)
    bare = filter(frames.is_disaster_frame, (int(line, 16) >> 2 for line in lines))
    found = [*frames.Deframer().feed(data + bytes(100)), *bare]
    return list({frames.content(frame): frame for frame in found}.values())
