"""The swept bands of one regression, solved together: a value, error terms and counts per period and output."""

from dataclasses import dataclass

import numpy as np

from mtfast.estimation.crosspower import crosspower
from mtfast.estimation.regression import Swept, explained_share, solve
from mtfast.estimation.trend import Trend
from mtfast.estimation.uncertainty import deviations, filled_blocks, resampled_sums
from mtfast.kernels.layout import Complexes, Doubles, Integers
from mtfast.kernels.sweep import OFFSET, PLAIN, SQUARE, STIFFNESS, USED, WHOLE
from mtfast.model.settings import EstimateSettings
from mtfast.spectral.plan import FEWEST_WINDOWS, Band

# What the corrections for slope and curvature leave on noise-free earths: a part of a row, and of their own size.
_MODEL_ERROR, _LEFT_OVER = 4e-4, 0.04
_FARTHEST = 0.2  # of its power's centre from a band's, in ln f
_PASSES = 3
_OWN_TERMS = 3  # a model error for each row that a regression can have


class Pooling:
    """Adds up the bands that share a period."""

    def __init__(self, bands: list[Band], pool: bool) -> None:
        period = np.array([band.period for band in bands])
        self.starts = (
            np.flatnonzero(np.diff(period, prepend=0) > 1e-9 * period) if pool else np.arange(len(bands))
        )
        self.period = period[self.starts]
        self.independent = np.array([band.independent / band.level.redundancy for band in bands])
        # Leakage, as the neighbouring harmonics measure it, comes out a quarter too wide.
        self.excess = np.array([band.level.taper.spread / band.centre**2 / 4 for band in bands])[self.starts]

    def __call__(self, values: object) -> np.ndarray:
        array = np.asarray(values)
        return array if len(array) == len(self.starts) else np.add.reduceat(array, self.starts)


@dataclass
class Solution:
    """Arrays of [period, output, ...]."""

    value: Complexes  # [.., 2]
    terms: Complexes  # [.., replicate, 2], see uncertainty.deviations
    coherency: Doubles
    usable: Integers
    used: Integers
    whole: Integers
    coefficients: Doubles  # independent ones among those used
    notes: list[str]  # per period

    @property
    def variance(self) -> Doubles:
        """Of a row's two elements together."""
        return np.asarray((self.terms.real**2 + self.terms.imag**2).sum(axis=(2, 3)))


def solve_bands(
    sweeps: list[Swept], pooling: Pooling, method: str | None, settings: EstimateSettings, exponents: Doubles
) -> Solution:
    """`exponents` are those of f in each output over a half-space."""
    errors = settings.errors
    sums = pooling([swept.sums for swept in sweeps])
    tallies = np.array([swept.tallies for swept in sweeps])
    used, whole = pooling(tallies[..., USED]).astype(np.int64), pooling(tallies[..., WHOLE]).astype(np.int64)
    coefficients = pooling(tallies[..., USED] * pooling.independent[:, None])
    resampled, filled = resampled_sums(sums, errors), filled_blocks(sums)
    estimates = solve(resampled)
    notes = [""] * len(sums)
    if method == "crosspower":
        replicates = resampled.shape[2] - 1
        scale = 1 / (replicates * (replicates - 1)) if errors == "blocks" else 1.0
        estimates[:, :2], notes = crosspower(resampled[:, :2], scale, np.maximum(coefficients[:, 0], 1))
    stiffness = np.maximum(tallies[pooling.starts, :, STIFFNESS], 0.5)  # zero where nothing was swept
    terms = deviations(estimates, filled, stiffness, errors)
    value = estimates[:, :, 0].copy()
    failed = (used < FEWEST_WINDOWS) | ~np.isfinite(value).all(axis=2)
    value[failed] = terms[failed] = complex(np.nan, np.nan)
    model = np.zeros((*value.shape[:2], _OWN_TERMS, 2), np.complex128)
    if settings.slope:
        taken = np.array([swept.slopes for swept in sweeps]).view(np.complex64)[pooling.starts]
        power = np.maximum((resampled[:, :, 0, PLAIN] + resampled[:, :, 0, PLAIN + 3]).real, 1e-300)
        offset = np.clip(pooling(tallies[..., OFFSET]) / power, -_FARTHEST, _FARTHEST)
        square = np.clip(pooling(tallies[..., SQUARE]) / power - pooling.excess[:, None], 0, _FARTHEST**2)
        variances = (terms.real**2 + terms.imag**2).sum(axis=(2, 3)) / 2
        trend = Trend(pooling.period, value, variances, exponents)
        value, error = _at_centres(value + offset[..., None] * taken, offset, square, trend)
        rows = np.arange(value.shape[1])
        model[:, rows, rows] = value * error[..., None]
    usable = pooling([swept.usable for swept in sweeps])
    coherency = np.where(used < FEWEST_WINDOWS, np.nan, np.sqrt(explained_share(resampled[:, :, 0])))
    return Solution(
        value, np.concatenate((terms, model), axis=2), coherency, usable, used, whole, coefficients, notes
    )


def _at_centres(
    means: Complexes, offset: Doubles, square: Doubles, trend: Trend
) -> tuple[Complexes, Doubles]:
    """Z at each band's own frequency, and the relative error of getting there.

    A band gives the mean of Z over its power, which lies `offset` from the centre on average and `square` in
    the mean square: Z + offset · f Z′ + square · f² Z″ / 2.
    """
    value, offset, half = means, offset[..., None], square[..., None] / 2
    for _ in range(_PASSES):
        slope, curvature = trend.derivatives(value)
        value = means - offset * slope - half * curvature
    size = np.maximum((abs(value) ** 2).sum(axis=2), 1e-300)
    unsure = offset[..., 0] ** 2 * trend.slope_variance + half[..., 0] ** 2 * trend.curvature_variance
    return value, np.sqrt(
        _MODEL_ERROR**2 + unsure + _LEFT_OVER**2 * (abs(value - means) ** 2).sum(axis=2) / size
    )
