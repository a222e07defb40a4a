"""The sample interval that stamps stand for, although they are rounded, jittered or have gaps."""

import math
from collections.abc import Iterator, Sequence
from fractions import Fraction
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mtfast.base.errors import MtfastError
from mtfast.base.times import NS, interval_ns
from mtfast.model.station import GRID_TOLERANCE
from mtfast.model.traces import LONGEST_GAP

MAX_STRETCHES = 50_000
_LONGEST = 2**21  # samples in a stretch, which is held in memory with its gaps


class Stretch(NamedTuple):
    """Rows on one even grid, and the straight line through their stamps."""

    first_ns: int
    length: int
    rows: int
    step_ns: float = 0.0
    weight: float = 0.0
    jitter_ns: float = 0.0


def exact_step(stamps: Sequence[int]) -> int | None:
    """The least step of rising stamps, if it is also their usual step and divides all the others."""
    steps = [b - a for a, b in pairwise(stamps)]
    if not steps or (least := min(steps)) <= 0:
        return None
    return least if math.gcd(*steps) == least and 2 * steps.count(least) >= len(steps) else None


def stretches(stamps: NDArray[np.int64]) -> Iterator[Stretch]:
    """Split distinct, sorted stamps at long gaps, and where they resume off their grid."""
    if len(stamps) == 1:
        yield Stretch(int(stamps[0]), 1, 1)
        return
    steps = np.diff(stamps).astype(np.float64)
    single = np.abs(steps / np.quantile(steps, 0.4, method="lower") - 1) <= 0.5
    step = steps[single].mean()
    if np.mean(steps == (usual := np.median(steps[single]))) > 0.999:
        step = usual
    slack = max(0.01 * step, 3 * np.quantile(np.abs(steps[single] - step), 0.99))
    multiples = np.rint(steps / step)
    breaks = (multiples > LONGEST_GAP) | (multiples == 0) | (np.abs(steps - multiples * step) > slack)
    breaks |= np.diff(np.cumsum(multiples * ~breaks) // _LONGEST, prepend=0) > 0
    for begin, end in pairwise([0, *(np.flatnonzero(breaks) + 1).tolist(), len(stamps)]):
        yield _fit(stamps[begin:end], np.append(0, np.cumsum(multiples[begin : end - 1])))


def _fit(stamps: NDArray[np.int64], index: NDArray[np.float64]) -> Stretch:
    first = int(stamps[0])
    if len(stamps) == 1:
        return Stretch(first, 1, 1)
    times, centred = (stamps - first).astype(np.float64), index - index.mean()
    weight = float(np.sum(centred**2))
    step = float(np.sum(centred * times)) / weight
    offsets = times - step * index
    shift = float(offsets.mean())
    jitter = float(np.abs(offsets - shift).max())
    if abs(shift) > max(0.2 * jitter, 1e-6 * step):
        first += round(shift)
    return Stretch(first, int(index[-1]) + 1, len(stamps), step, weight, jitter)


def fitted_step(parts: Sequence[Stretch]) -> Fraction | None:
    """The roundest interval or rate that the stamps cannot tell from the fitted one."""
    if not (weight := sum(part.weight for part in parts)):
        return None
    step = sum(part.step_ns * part.weight for part in parts) / weight
    longest = max(parts, key=lambda part: part.weight)
    slack = max(2 * longest.jitter_ns / longest.length, 1e-12 * step)
    for digits in range(12):
        rates = [float(f"{NS / step:.{digits}e}"), NS / float(f"{step:.{min(digits, 3)}e}")]
        for rate in rates:
            if abs(NS / rate - step) <= slack:
                return interval_ns(rate)
    return interval_ns(NS / step)


def even_stretches(stamps: NDArray[np.int64], label: str) -> tuple[float, list[tuple[int, int]]]:
    """The rate of stamps in nanoseconds, and the first index and length of each stretch with none missing.

    This is for binary stamps, which are exact to a microsecond, so that jitter is a fault.
    """
    steps = np.diff(stamps)
    if not steps.size or (usual := float(np.median(steps))) <= 0:
        raise MtfastError(f"{label}: needs two or more times, in rising order, to tell the sample rate")
    edges = [0, *(np.flatnonzero(abs(steps - usual) > usual * GRID_TOLERANCE) + 1).tolist(), len(stamps)]
    stretches = [(first, stop - first) for first, stop in pairwise(edges)]
    first, length = max(stretches, key=lambda stretch: stretch[1])
    uneven = MtfastError(f"{label}: the times are not evenly spaced; resample the data first")
    if length < 2 or len(stretches) > MAX_STRETCHES:
        raise uneven
    rate = _plainest_rate(int(stamps[first + length - 1] - stamps[first]), length - 1)
    for first, length in stretches:
        drift = stamps[first : first + length] - stamps[first] - np.arange(length) * (NS / rate)
        if abs(drift).max() > 10 * usual * GRID_TOLERANCE:
            raise uneven
    return rate, stretches


def _plainest_rate(span_ns: int, intervals: int) -> float:
    """The rate or interval of fewest digits that stamps rounded to a microsecond allow."""
    rate = intervals * NS / span_ns
    for digits in range(1, 13):
        for plain in (float(f"{rate:.{digits}g}"), 1 / float(f"{1 / rate:.{digits}g}")):
            if abs(intervals * NS / plain - span_ns) <= min(1000, GRID_TOLERANCE * NS / rate):
                return plain
    return rate
