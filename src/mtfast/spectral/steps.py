"""The change that the field itself made while a sensor jumped, predicted by least squares.

Taking it as zero would leave a small step behind, which E, being weak at long periods, cannot afford.
"""

import numpy as np

from mtfast.kernels.layout import Bytes, Singles
from mtfast.kernels.steps import LAGS, REACH, step_equations

# Hat functions over the lags, twice as wide with each octave: an earth's response is smooth on a log scale of
# time, so five terms do the work of 32.
_KNOTS = [1, 2, 4, 8, 16, LAGS + 1]
_BASIS = np.array([np.interp(np.arange(1, LAGS + 1), _KNOTS, row) for row in np.eye(6)[:5]])
# A little above float32's rounding: it keeps the equations solvable when two channels are alike.
_RIDGE = 1e-6
# In standard deviations a sample. The field seldom changes by more, so a larger prediction has failed.
_LARGEST_CHANGE = 4


def signal_under_step(
    series: Singles, electric: Bytes, channel: int, start: int, stop: int, deviation: float
) -> float:
    """The sum of series[channel, start:stop], regressed on its neighbours and on the other field's channels."""
    others = np.flatnonzero(electric != electric[channel])
    terms = len(_BASIS) + len(others) * (2 * len(_BASIS) + 1)
    design, normal = np.zeros((terms + 1, 2 * REACH + 1)), np.zeros((terms + 1, terms + 1))
    step_equations(series, np.array([channel, *others], np.int64), start, stop, _BASIS, design, normal)
    normal.flat[:: terms + 2] = normal.diagonal() * (1 + _RIDGE) + 1e-30  # a dead channel's diagonal is 0
    change = float(design[:-1, REACH] @ np.linalg.solve(normal[:-1, :-1], normal[:-1, -1]))
    limit = _LARGEST_CHANGE * deviation * (stop - start)
    return min(max(change, -limit), limit)
