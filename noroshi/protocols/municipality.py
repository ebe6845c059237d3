"""Local-government codes (JIS X 0401/0402): check digit, names, and which lies within which."""

import functools
import re
from collections.abc import Iterable

from noroshi.protocols.errors import BadInput, quoted
from noroshi.protocols.text import narrow


def municipality_code(text: str) -> str:
    """The six-digit form of a code given with or without its check digit."""
    code = narrow(text)
    if not re.fullmatch(r"[0-9]{5,6}", code) or not 1 <= int(code[:2]) <= 47:
        raise BadInput(f"{quoted(text)} is not a municipality code such as 282103")
    weighted = sum(int(digit) * (6 - place) for place, digit in enumerate(code[:5]))
    whole = code[:5] + str((11 - weighted % 11) % 10)
    if not whole.startswith(code):
        raise BadInput(f"{code} has a wrong check digit; {code[:5]} ends in {whole[5]}")
    return whole


def covers(outer: str, inner: str) -> bool:
    """Whether `inner` is `outer`, lies in that prefecture, or is a ward of that city."""
    if outer[:2] != inner[:2]:
        return False
    if outer == inner or outer[2:5] == "000":
        return True
    # Designated cities and their wards, and nothing else outside Tokyo, have 1 as third digit.
    return outer[2] == inner[2] == "1" and _cities_of_wards().get(inner) == outer


def any_covers(outers: Iterable[str], inner: str) -> bool:
    return any(covers(outer, inner) for outer in outers)


def overlap(one: str, other: str) -> bool:
    return covers(one, other) or covers(other, one)


@functools.cache
def municipality_names() -> dict[str, str]:
    """Names by code. A ward's starts with its city; any other starts with its prefecture."""
    from azarashi.definitions.qzss.dcx.ex1_target_area_code import ex1_target_area_code_ja

    return {
        municipality_code(f"{number:05}"): name for number, name in ex1_target_area_code_ja.items()
    }


@functools.cache
def _cities_of_wards() -> dict[str, str]:
    # Ward numbers follow no fixed range, so the names decide.
    names = municipality_names()
    cities = {
        (code[:2], name.removeprefix(names[municipality_code(code[:2] + "000")])): code
        for code, name in names.items()
        if code[2] == "1" and name.endswith("市")
    }
    return {
        code: city
        for code, name in names.items()
        if code[2] == "1" and name.endswith("区")
        for (prefecture, city_name), city in cities.items()
        if prefecture == code[:2] and name.startswith(city_name)
    }
