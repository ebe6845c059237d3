"""A town's own GeoJSON, as outlines that fit a drawing of a fixed width."""

import json
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from noroshi.protocols.errors import BadInput
from noroshi.protocols.text import decode_text, narrow

MAX_GEOJSON_BYTES = 8 * 2**20
MAX_FEATURES = 5000
WIDTH = 1000

Ring = list[tuple[float, float]]


@dataclass(frozen=True)
class Frame:
    west: float
    south: float
    east: float
    north: float

    def place(self, longitude: float, latitude: float) -> tuple[int, int]:
        squeeze = math.cos(math.radians(self.south))
        scale = WIDTH / max((self.east - self.west) * squeeze, self.north - self.south, 1e-9)
        return round((longitude - self.west) * squeeze * scale), round(
            (self.north - latitude) * scale
        )


@dataclass(frozen=True)
class Outline:
    labels: list[str]  # its properties' values, among which may be a district's code or name
    path: str  # for SVG


def read_geojson(data: bytes) -> tuple[Frame, list[Outline]]:
    if len(data) > MAX_GEOJSON_BYTES:
        raise BadInput(f"the map is larger than the limit of {MAX_GEOJSON_BYTES} bytes")
    text = decode_text(data)
    try:
        whole = json.loads(text)
        features = whole.get("features", [whole])
        if len(features) > MAX_FEATURES:
            raise BadInput(f"the map has more than the limit of {MAX_FEATURES} features")
        shapes = [(_labels(one), list(_rings(one.get("geometry") or {}))) for one in features]
    except BadInput:
        raise
    except (
        ValueError,
        RecursionError,
        TypeError,
        AttributeError,
        KeyError,
        OverflowError,
    ) as error:
        raise BadInput(f"the map is not GeoJSON: {str(error)[:80]}") from None
    points = [point for _, rings in shapes for ring in rings for point in ring]
    if not points:
        raise BadInput("the map has no polygon")
    if not all(122 <= east <= 154 and 20 <= north <= 46 for east, north in points):
        raise BadInput("the map is not in Japan's longitudes and latitudes; export it as WGS 84")
    easts, norths = zip(*points, strict=True)
    frame = Frame(min(easts), min(norths), max(easts), max(norths))
    return frame, [Outline(labels, _path(frame, rings)) for labels, rings in shapes if rings]


def _labels(feature: dict[str, Any]) -> list[str]:
    values = [*(feature.get("properties") or {}).values(), feature.get("id")]
    texts = (narrow(str(value))[:60] for value in values[:50] if isinstance(value, str | int))
    return [text for text in texts if text.isprintable()]


def _rings(geometry: dict[str, Any]) -> Iterator[Ring]:
    kind, polygons = geometry.get("type"), geometry.get("coordinates", [])
    for polygon in [polygons] if kind == "Polygon" else polygons if kind == "MultiPolygon" else []:
        for ring in polygon:
            yield [(float(east), float(north)) for east, north, *_ in ring]


def _path(frame: Frame, rings: list[Ring]) -> str:
    drawn = (dict.fromkeys(frame.place(*point) for point in ring) for ring in rings if ring)
    return "".join("M" + " ".join(f"{x},{y}" for x, y in ring) + "Z" for ring in drawn)
