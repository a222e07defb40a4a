"""Ranges of periods, durations and tables as text."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from mtfast.base.stretches import runs as runs
from mtfast.base.stretches import sustained as sustained
from mtfast.base.text import listed as listed
from mtfast.base.text import one_line
from mtfast.kernels.layout import Doubles

Mask = NDArray[np.bool_]


def number(value: float, digits: int = 3) -> str:
    """Rounded, with no exponent in the everyday range."""
    return f"{float(f'{value:.{digits}g}'):g}" if np.isfinite(value) else "-"


def periods(period: Doubles, found: Mask) -> str:
    """Such as "4.9 to 14 s and 260 s"."""
    ends = [dict.fromkeys(number(p, 2) for p in period[run][[0, -1]]) for run in runs(found)]
    return listed([" to ".join(pair) + " s" for pair in ends])


def duration(seconds: float) -> str:
    for unit, size, least in (("years", 31557600, 2), ("days", 86400, 3), ("h", 3600, 2), ("min", 60, 2)):
        if seconds >= least * size:
            return f"{number(seconds / size, 2)} {unit}"
    return f"{number(seconds, 2)} s"


def text_table(title: str, columns: Mapping[str, Sequence[str]], notes: Sequence[str] = ()) -> str:
    widths = [max(map(len, (name, *cells))) for name, cells in columns.items()]
    rows = [list(columns), *zip(*columns.values(), strict=True)]
    return lines([title, *("  ".join(map(str.rjust, row, widths)) for row in rows), *notes])


def lines(texts: Sequence[str]) -> str:
    """Names can come from files: a terminal must not act on their control characters."""
    return "\n".join(one_line(text, "?") for text in texts)
