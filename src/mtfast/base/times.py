"""Time as whole nanoseconds since 1970-01-01 UTC, and the algebra of spans."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable
from datetime import UTC, date, datetime, timedelta
from fractions import Fraction
from functools import lru_cache
from operator import itemgetter

import numpy as np
from numpy.typing import NDArray

from mtfast.base.errors import MtfastError

NS = 10**9
Time = str | date | np.datetime64
Span = tuple[int, int]  # a start and an exclusive end: nanoseconds, or a count of samples or windows
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def to_ns(time: Time) -> int:
    """Nanoseconds of an ISO string, datetime or datetime64. A time with no zone is UTC."""
    try:
        moment = datetime.fromisoformat(time.strip()) if isinstance(time, str) else time
    except ValueError:
        raise MtfastError(f"{time!r} is not an ISO 8601 time such as 2024-05-10T17:00:00") from None
    if isinstance(moment, np.datetime64) and not np.isnat(moment):
        seconds = moment.astype("datetime64[s]")
        ns = int(seconds.astype(np.int64)) * NS + int((moment - seconds) / np.timedelta64(1, "ns"))
    elif isinstance(moment, date):
        if not isinstance(moment, datetime):
            moment = datetime(moment.year, moment.month, moment.day)
        if moment.tzinfo is None:
            moment = moment.replace(tzinfo=UTC)
        ns = (moment - _EPOCH) // timedelta(microseconds=1) * 1000
    else:
        raise MtfastError(f"{time!r} is not a time: give an ISO string, a datetime or a datetime64")
    if abs(ns) >= 2**63:
        raise MtfastError(f"{time} lies outside the years 1678 to 2261")
    return ns


def to_datetime64(ns: int) -> np.datetime64:
    return np.datetime64(ns, "ns")


def iso(ns: int) -> str:
    """ISO 8601 text with no more decimals than the time has."""
    return str(to_datetime64(ns)).rstrip("0").rstrip(".")


@lru_cache(maxsize=256)
def interval_ns(sample_rate: float) -> Fraction:
    """The exact sample interval that a rate stands for: 1/60 Hz is 60 s, however the float was rounded."""
    exact = Fraction(sample_rate)
    simple = exact.limit_denominator(10**6)
    return NS / (simple if abs(simple - exact) <= exact / 10**14 else exact)


def duration_ns(samples: int, sample_rate: float) -> int:
    """Of so many intervals. Most are whole nanoseconds, which spares the slow arithmetic of fractions."""
    interval = interval_ns(sample_rate)
    return int(samples) * interval.numerator if interval.denominator == 1 else round(samples * interval)


def union(spans: Iterable[Span]) -> list[Span]:
    """What any of the spans covers, as disjoint spans in order."""
    merged: list[Span] = []
    for start, stop in sorted(spans):
        if merged and start <= merged[-1][1]:
            merged[-1] = merged[-1][0], max(stop, merged[-1][1])
        elif start < stop:
            merged.append((start, stop))
    return merged


def union_of_rows(spans: NDArray[np.int64]) -> NDArray[np.int64]:
    """`union` for one or more rows of start and end, none empty: a record can have a million gaps."""
    spans = spans[np.argsort(spans[:, 0])]
    reach = np.maximum.accumulate(spans[:, 1])
    opens = np.concatenate(([True], spans[1:, 0] > reach[:-1]))
    return np.stack((spans[opens, 0], reach[np.roll(opens, -1)]), axis=1)


def overlapping(spans: list[Span], span: Span) -> list[Span]:
    """Those of `spans`, disjoint and in order, that end after `span` starts and start before it ends. By bisection."""
    first = bisect_right(spans, span[0], key=itemgetter(1))
    return spans[first : bisect_left(spans, span[1], key=itemgetter(0))]


def common(one: Span, other: Span) -> Span:
    """What two spans share. If nothing, it does not end after its start."""
    return max(one[0], other[0]), min(one[1], other[1])


def intersection(one: Iterable[Span], other: Iterable[Span]) -> list[Span]:
    """What both lists cover, as disjoint spans in order."""
    first, second, shared = union(one), union(other), list[Span]()
    while first and second:  # from the end, dropping whichever span starts later
        (a, b), (c, d) = first[-1], second[-1]
        if a < d and c < b:
            shared.append((max(a, c), min(b, d)))
        (first if a > c else second).pop()
    return shared[::-1]


def length(spans: Iterable[Span]) -> int:
    """How much the spans cover, counting an overlap once."""
    return sum(stop - start for start, stop in union(spans))


def describe_spans(name: str, spans: list[Span]) -> str:
    """When a station ran, for a message. `spans` are nanoseconds, in order."""
    if not spans:
        return f"{name} has no usable samples"
    return f"{name} runs from {iso(spans[0][0])} to {iso(spans[-1][1])}" + " with breaks" * (len(spans) > 1)
