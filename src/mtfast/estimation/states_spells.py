"""A fault that comes and goes, as from a loose contact. No one spell stands out, but the blocks form two groups."""

from collections.abc import Sequence

import numpy as np

from mtfast.estimation.states_fit import SAMPLED, Blocks, Fits, Row
from mtfast.estimation.states_times import Cut
from mtfast.kernels.lanes import WIDTH
from mtfast.kernels.layout import Doubles

# The distance between the groups' medians, in interquartile ranges of the wider one. Cut in half, a Gaussian
# gives 1.6 and a sine 2.6, so neither noise nor a smooth daily cycle comes near.
_APART = 4.0
_MOSTLY = 0.7  # of the blocks must lie in the groups, or else there is a third state
_SHARES = np.array([0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9])[:, None]  # of the lower group, which are tried
_QUARTILES = np.array([0.25, 0.5, 0.75])
_RANKS = np.array((_SHARES * _QUARTILES, _SHARES + (1 - _SHARES) * _QUARTILES))  # [group, share, quartile]


def alternations(level: Blocks, rows: Sequence[Row]) -> list[Cut]:
    """The times at which an element of a row passes from one to the other of two distinct values."""
    values = _elements(level.scan)
    last = np.maximum(np.isfinite(values).sum(axis=2, keepdims=True) - 1, 0)
    quartiles = np.take_along_axis(np.sort(values), (last * _RANKS.ravel()).round().astype(int), axis=2)
    lower, middle, upper = np.moveaxis(quartiles.reshape(*values.shape[:2], *_RANKS.shape), -1, 0)
    part, amount = np.array([row.accuracy for row in rows]).T[..., None, None]
    least = part * np.sqrt((middle**2).sum(axis=1, keepdims=True)).max(axis=2) + amount
    apart = np.nan_to_num(
        (middle[:, :, 1] - middle[:, :, 0]) / np.maximum((upper - lower).max(axis=2), least)
    )
    if apart.max() < _APART:
        return []
    row, element, share = np.unravel_index(apart.argmax(), apart.shape)
    low, high = middle[row, element, :, share]
    # Every block now, since a spell may lie between two of the sampled ones.
    parts = np.split(level.present, range(SAMPLED, len(level.present), SAMPLED))
    series = np.concatenate([_elements(level.fits(part, merged=True))[row, element] for part in parts])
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


def _elements(merged: Fits) -> Doubles:
    """[row, 4, block]: the real and imaginary parts."""
    return np.concatenate((merged.z[0].real, merged.z[0].imag), axis=1)
