"""The text forms of circles and polygons (items 28 and 29)."""

import re
from decimal import Decimal

from noroshi.protocols.edxl.message import Circle, Point
from noroshi.protocols.errors import BadInput, quoted
from noroshi.protocols.text import narrow


def read_circle(text: str) -> Circle:
    """The guideline puts a comma before the radius, and OASIS a space."""
    numbers = _numbers(text)
    if len(numbers) != 3 or numbers[2] < 0:
        raise BadInput(f"{quoted(text)} is not latitude,longitude,radius in km")
    return Circle(_point(numbers[0], numbers[1]), numbers[2])


def read_polygon(text: str) -> tuple[Point, ...]:
    numbers = _numbers(text)
    if len(numbers) % 2 or len(numbers) < 6:
        raise BadInput(f"{quoted(text)} is not three or more latitude,longitude pairs")
    return tuple(map(_point, numbers[::2], numbers[1::2]))


def write_circle(circle: Circle) -> str:
    return f"{_write_point(circle.centre)},{_decimal(circle.radius_km)}"


def write_polygon(points: tuple[Point, ...]) -> str:
    return " ".join(map(_write_point, points))


def _numbers(text: str) -> list[float]:
    words = re.split(r"[,\s]+", narrow(text))
    if not all(re.fullmatch(r"[-+]?[0-9]{1,9}(\.[0-9]*)?", word) for word in words):
        raise BadInput(f"{quoted(text)} holds something that is not a decimal number")
    return [float(word) for word in words]


def _point(latitude: float, longitude: float) -> Point:
    if abs(latitude) > 90 or abs(longitude) > 180:
        raise BadInput(f"{latitude},{longitude} is outside latitude ±90 and longitude ±180")
    return Point(latitude, longitude)


def _write_point(point: Point) -> str:
    return f"{_decimal(point.latitude)},{_decimal(point.longitude)}"


def _decimal(number: float) -> str:
    return f"{Decimal(repr(number)):f}".removesuffix(".0")
