"""Checks on the numbers that users and files hand in."""

import math
from numbers import Integral, Real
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


def check_number(name: str, value: object, low: float, high: float = math.inf, whole: bool = False) -> None:
    """Refuse a setting that is neither None nor a number in [low, high]."""
    if value is None:
        return
    number = isinstance(value, Integral if whole else Real) and not isinstance(value, bool)
    if not number or not low <= float(value) <= high:  # type: ignore[arg-type]
        limits = f"from {low:g} to {high:g}" if high < math.inf else f"of at least {low:g}"
        raise MtfastError(f"{name} must be a {'whole ' if whole else ''}number {limits}, not {value!r}")
