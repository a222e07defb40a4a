"""Checks on the numbers that users and files hand in."""

import math
from typing import Any

from mtfast.base.errors import MtfastError


def finite(value: Any, what: str, low: float = -math.inf, high: float = math.inf) -> float:
    """A real number, or its text, within bounds."""
    try:
        number = math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not math.isfinite(number):
        raise MtfastError(f"{what} must be a finite number, not {value!r}")
    if not low <= number <= high:
        raise MtfastError(f"{what} must lie between {low:g} and {high:g}, not {number:g}")
    return number


def positive(value: Any, what: str) -> float:
    number = finite(value, what)
    if number <= 0:
        raise MtfastError(f"{what} must be above zero, not {number:g}")
    return number
