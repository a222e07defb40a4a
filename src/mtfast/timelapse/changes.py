"""Where the curves of a time-lapse step, allowing for the many slices, elements and periods that are tested.

At each boundary, the mean of the 1, 2, 4, ... slices after it is compared with that of as many before. The
clearest step that passes a Bonferroni threshold cuts the record, and each part is searched again.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mtfast.model.tensor import Complex, Real
from mtfast.timelapse.curves import Curve
from mtfast.timelapse.result import Change, Shift

# A variance is itself estimated, from blocks of time among which the active ones dominate. So a squared
# step over its variance is taken as F(2, 2 * _FREEDOM), whose tail is far heavier than an exponential's.
_FREEDOM = 15
_FEWEST_FOR_SCATTER = 6  # slices; with fewer, one odd slice would set the median of the differences


def find_changes(curves: Sequence[Curve], start: NDArray[np.datetime64], significance: float) -> list[Change]:
    if len(start) < 2:
        return []
    sums = _Sums(curves)
    cuts, parts = [], [(0, len(start))]
    while parts:
        low, high = parts.pop()
        if high - low > 1:
            scores = sums.scores(low, high)
            cut = high - 1 - int(scores[::-1].argmax())  # across empty slices, the last of equal boundaries
            if sums.p_value(scores.max()) < significance:
                cuts.append(cut)
                parts += [(low, cut), (cut, high)]
    groups = _grouped(sorted(cuts), sums, len(start))
    bounds = [[0], *groups, [len(start)]]
    changes = []
    for before, group, after in zip(bounds, groups, bounds[2:], strict=False):
        size, variance = sums.clearest(before[-1], group[0], group[-1], after[0])
        scores, shifts = _score(size, variance), []
        for k in np.argsort(-scores):
            if (chance := sums.p_value(scores[k])) < significance:
                where = curves[k].element, curves[k].shortest, curves[k].longest
                shifts.append(Shift(*where, complex(size[k]), float(variance[k] ** 0.5), chance))
        if shifts:  # a cut can lose its grounds to the cuts that were made after it
            changes.append(Change(start[group[0]], start[group[-1]], tuple(shifts)))
    return changes


def detection_limits(curves: Sequence[Curve], significance: float) -> dict[str, float]:
    """Per element: the step half-way through its best curve that would just be significant."""
    limits: dict[str, float] = {}
    for curve, limit in zip(curves, _Sums(curves).limits(significance).tolist(), strict=True):
        if np.isfinite(curve.variance).sum() > 1:
            limits[curve.element] = min(limit, limits.get(curve.element, limit))
    return limits


def _score(size: Complex, variance: Real) -> Real:
    return np.asarray(np.nan_to_num(abs(size) ** 2 / variance))


def _excess(curves: Sequence[Curve]) -> Real:
    """By how much each curve's scatter from slice to slice exceeds its errors; at least as much as is usual."""
    excess, pooled = np.ones(len(curves)), []
    for k, curve in enumerate(curves):
        known = np.isfinite(curve.variance)
        if known.sum() >= _FEWEST_FOR_SCATTER:
            value, variance = curve.value[known], curve.variance[known]
            pooled.append(abs(np.diff(value)) ** 2 / (variance[1:] + variance[:-1]) / np.log(2))
            excess[k] = np.median(pooled[-1])
    return np.maximum(excess, max(1, np.median(np.concatenate(pooled))) if pooled else 1)


class _Sums:
    """Running sums over [curve, slice], from which the weighted mean of any range of slices follows."""

    def __init__(self, curves: Sequence[Curve]) -> None:
        weights = np.nan_to_num(1 / np.array([curve.variance for curve in curves])) / _excess(curves)[:, None]
        values = np.nan_to_num([curve.value for curve in curves])
        self._weights, self._values = (
            np.pad(x.cumsum(axis=1), ((0, 0), (1, 0))) for x in (weights, weights * values)
        )
        slices = weights.shape[1]
        self._widths = 2 ** np.arange((slices - 2).bit_length() + 1)
        self._tests = len(self._widths) * max(1, int((np.count_nonzero(weights, axis=1) - 1).sum()))

    def p_value(self, score: float) -> float:
        return min(1.0, self._tests * float(1 + score / _FREEDOM) ** -_FREEDOM)

    def limits(self, significance: float) -> Real:
        score = _FREEDOM * ((self._tests / significance) ** (1 / _FREEDOM) - 1)
        return np.asarray(np.sqrt(4 * score / self._weights[:, -1]))

    def _step(
        self, low: int, first: ArrayLike, last: ArrayLike, high: int, width: ArrayLike
    ) -> tuple[Complex, Real]:
        """The mean of `width` slices from `last` on, less that of as many before `first`, within low to high."""
        a, b, width = np.broadcast_arrays(first, last, width)
        (old, old_variance), (new, new_variance) = (
            self._mean(np.maximum(a - width, low), a),
            self._mean(b, np.minimum(b + width, high)),
        )
        return new - old, old_variance + new_variance

    def scores(self, low: int, high: int) -> Real:
        """For each boundary inside a part, the best score of any curve and width."""
        cuts = np.arange(low + 1, high)
        return np.asarray(_score(*self._step(low, cuts, cuts, high, self._widths[:, None])).max(axis=(0, 1)))

    def clearest(self, low: int, first: int, last: int, high: int) -> tuple[Complex, Real]:
        """Each curve's step, at the width that shows it best."""
        size, variance = self._step(low, first, last, high, self._widths)
        best = np.arange(len(size)), _score(size, variance).argmax(axis=1)
        return size[best], variance[best]

    def _mean(self, first: NDArray[np.intp], stop: NDArray[np.intp]) -> tuple[Complex, Real]:
        weight = self._weights[:, stop] - self._weights[:, first]
        with np.errstate(all="ignore"):
            variance = np.where(weight > 0, 1 / weight, np.nan)
        return (self._values[:, stop] - self._values[:, first]) * variance, variance


def _grouped(cuts: list[int], sums: _Sums, slices: int) -> list[list[int]]:
    """Cuts on both sides of one slice that step the same way are one change, under way during that slice."""
    bounds = [0, *cuts, slices]
    steps = [
        sums.clearest(low, cut, cut, high) for low, cut, high in zip(bounds, cuts, bounds[2:], strict=False)
    ]
    signed = [np.nan_to_num(size * variance**-0.5) for size, variance in steps]
    groups = [cuts[:1]] if cuts else []
    for (earlier, one), (cut, other) in pairwise(zip(cuts, signed, strict=True)):
        if cut == earlier + 1 and np.vdot(one, other).real > 0:
            groups[-1].append(cut)
        else:
            groups.append([cut])
    return groups
