"""What must be added to a channel's stamps: a sum of jumps and drifts, each from some time on."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mtfast.base.times import NS


class Term(NamedTuple):
    """From `start` on, it adds `seconds`, and `rate` times the time since."""

    start: int  # nanoseconds since the epoch
    seconds: float
    rate: float


Clock = tuple[Term, ...]


def added(clock: Clock, times: ArrayLike) -> NDArray[np.float64]:
    """The seconds to add, at these nanoseconds."""
    times = np.asarray(times)
    total = np.zeros(times.shape)
    for start, seconds, rate in clock:
        total += (times >= start) * (seconds + rate * (times - start) / NS)
    return total
