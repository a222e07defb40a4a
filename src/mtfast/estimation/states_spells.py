"""A fault that comes and goes, as from a loose contact. No one spell stands out, but the blocks form two groups."""

from collections.abc import Sequence

import numpy as np

from mtfast.estimation.states_fit import Blocks, Row
from mtfast.estimation.states_times import Cut
from mtfast.estimation.window_terms import SAMPLED
from mtfast.kernels.lanes import WIDTH

# The distance between the groups' medians, in interquartile ranges of the wider one. Cut in half, a Gaussian
# gives 1.6 and a sine 2.6, so neither noise nor a smooth daily cycle comes near.
_APART = 4.0
_MOSTLY = 0.7  # of the blocks must lie in the groups, or else there is a third state
_SHARES = np.array([0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9])  # of the lower group, which are tried
_QUARTILES = np.array([0.25, 0.5, 0.75])[:, None]
_RANKS = np.stack((_SHARES * _QUARTILES, _SHARES + (1 - _SHARES) * _QUARTILES), axis=1)


def alternations(level: Blocks, rows: Sequence[Row]) -> list[Cut]:
    """The times at which an element of a row passes from one to the other of two distinct values."""
    values = level.scan.elements[0]
    last = np.maximum(np.isfinite(values).sum(axis=2) - 1, 0)
    starts = np.arange(0, values.size, values.shape[2]).reshape(last.shape)
    # [quartile, group, share, row, element]
    lower, middle, upper = np.sort(values).take(starts + np.rint(np.multiply.outer(_RANKS, last)).astype(int))
    part, amount = np.array([row.accuracy for row in rows]).T[..., None]
    least = part * np.sqrt((middle**2).sum(axis=3, keepdims=True)).max(axis=0) + amount
    apart = np.fmax((middle[1] - middle[0]) / np.maximum((upper - lower).max(axis=0), least), 0)
    if apart.max() < _APART:
        return []
    share, row, element = np.unravel_index(apart.argmax(), apart.shape)
    low, high = middle[:, share, row, element]
    # Every block now, since a spell may lie between two of the sampled ones.
    parts = np.split(level.present, range(SAMPLED, len(level.present), SAMPLED))
    series = np.concatenate([level.fits(part, merged=True).elements[0, row, element] for part in parts])
    place = (series - low) / (high - low)
    clear = abs(abs(place - 0.5) - 0.5) < 0.25  # a block that holds a change lies between the groups
    if clear.sum() < _MOSTLY * np.isfinite(place).sum():
        return []
    times, second = level.times(level.present[clear], (WIDTH - 1) / 2), place[clear] > 0.5
    steps = np.diff(second)
    paired = ~(np.r_[True, steps] & np.r_[steps, True])  # one block alone may be an outlier
    times, second = times[paired].tolist(), second[paired]
    ends = [(times[k], times[k + 1]) for k in np.flatnonzero(np.diff(second))]
    return [Cut(start + (end - start) // 2, start, end) for start, end in ends]
