"""Units of stored numbers, and their size in mV/km, nT or mV."""

import math
import re
import unicodedata
from functools import lru_cache
from typing import Literal, NamedTuple

from mtfast.base.errors import MtfastError

Kind = Literal["electric", "magnetic", "voltage", "counts"]


class Unit(NamedTuple):
    kind: Kind
    size: float  # in mV/km, nT, mV or counts


_POWER = {"": 0, "k": 3, "m": -3, "u": -6, "n": -9, "p": -12, "f": -15}
_SPELLINGS = [
    (r"[\s_]+per[\s_]+", "/"),
    (r"[\s_*.]*(k?m)\^?-1$", r"/\1"),
    (r"[\s_-]", ""),
    ("kilo", "k"),
    ("milli", "m"),
    ("micro|μ", "u"),
    ("nano", "n"),
    ("pico", "p"),
    ("femto", "f"),
    ("volts?", "v"),
    ("teslas?", "t"),
    ("met(er|re)s?", "m"),
    ("gammas?|γ", "nt"),
    ("amperes?", "a"),
]


@lru_cache(maxsize=256)
def parse_unit(text: str) -> Unit:
    """Read a symbol or a spelled-out name, in any letter case (no field instrument gives megavolts)."""
    symbol = unicodedata.normalize("NFKC", text).replace("−", "-").strip().lower()
    for spelling, short in _SPELLINGS:
        symbol = re.sub(spelling, short, symbol)
    if re.fullmatch("(digital)?counts?", symbol):
        return Unit("counts", 1.0)
    if match := re.fullmatch("([munpf]?)t", symbol):
        return Unit("magnetic", 10.0 ** (_POWER[match[1]] + 9))
    if match := re.fullmatch("([mun]?)a/m", symbol):  # B = μ0 H
        return Unit("magnetic", 400 * math.pi * 10.0 ** _POWER[match[1]])
    if match := re.fullmatch("([mun]?)v", symbol):
        return Unit("voltage", 10.0 ** (_POWER[match[1]] + 3))
    if match := re.fullmatch("([mun]?)v/(k?)m", symbol):
        return Unit("electric", 10.0 ** (_POWER[match[1]] - _POWER[match[2]] + 6))
    raise MtfastError(f"{text!r} is not a known unit, such as mV/km, V/m, nT, T, mV, uV or counts")


def is_unit(text: str) -> bool:
    try:
        parse_unit(text)
    except MtfastError:
        return False
    return True


def field_unit(channel: str) -> str:
    return "mV/km" if channel.startswith("e") else "nT"
