"""Arrays, and loops that are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np

Array = np.ndarray[Any, Any]
F = TypeVar("F", bound=Callable[..., Any])

TINY = 1e-20


def kernel(function: F) -> F:
    options: dict[str, Any] = {"nogil": True, "fastmath": True, "error_model": "numpy"}
    try:
        return cast("F", numba.njit(cache=True, **options)(function))
    except RuntimeError:  # there is nowhere to write the cache, so it is compiled at each start
        return cast("F", numba.njit(**options)(function))


def power(values: Array) -> Array:
    result: Array = values.real**2 + values.imag**2
    return result


def decibels(ratio: float) -> float:
    return float(10 * np.log10(max(ratio, TINY)))
