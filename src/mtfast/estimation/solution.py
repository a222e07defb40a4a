"""The swept bands of one regression, solved together: a value, error terms and counts per period and output."""

from dataclasses import dataclass

import numpy as np

from mtfast.estimation.crosspower import crosspower
from mtfast.estimation.regression import Swept, explained_share, solve
from mtfast.estimation.trend import fit_trend
from mtfast.estimation.uncertainty import deviations, filled_blocks, resampled_sums
from mtfast.kernels.layout import Complexes, Doubles, Integers
from mtfast.kernels.sweep import STIFFNESS, USED, WHOLE
from mtfast.spectral.plan import FEWEST_WINDOWS, Band

_MODEL_ERROR = (
    4e-4  # of a row: what the corrections for slope and curvature leave, on noise-free layered earths
)


class Pooling:
    """Adds up the bands that share a period."""

    def __init__(self, bands: list[Band], pool: bool) -> None:
        period = np.array([band.period for band in bands])
        self.starts = (
            np.flatnonzero(np.diff(period, prepend=0) > 1e-9 * period) if pool else np.arange(len(bands))
        )
        self.period = period[self.starts]
        self.independent = np.array([band.independent for band in bands])
        # The variance of ln f over a band, the taper's leakage included.
        widths = [
            (((b.last - b.first + 1) ** 2 - 1) / 12 + b.level.taper.spread) / b.centre**2 for b in bands
        ]
        self.width = np.array(widths)[self.starts]

    def __call__(self, values: object) -> np.ndarray:
        array = np.asarray(values)
        return array if len(array) == len(self.starts) else np.add.reduceat(array, self.starts)


@dataclass
class Solution:
    """Arrays of [period, output, ...]."""

    value: Complexes  # [.., 2]
    terms: Complexes  # [.., replicate, 2], see uncertainty.deviations
    model_error: Doubles  # relative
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


def solve_bands(sweeps: list[Swept], pooling: Pooling, method: str | None, errors: str) -> Solution:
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
    usable, coherency = (
        pooling([swept.usable for swept in sweeps]),
        np.sqrt(explained_share(resampled[:, :, 0])),
    )
    coherency[used < FEWEST_WINDOWS] = np.nan
    return Solution(value, terms, np.zeros(used.shape), coherency, usable, used, whole, coefficients, notes)


def correct_curvature(solution: Solution, pooling: Pooling, exponents: Doubles) -> None:
    """A band gives the mean of Z over its frequencies, which is Z + f²Z″ · width / 2 once the slope is out."""
    trend = fit_trend(pooling.period, solution.value, solution.variance / 2, exponents)
    half = pooling.width[:, None] / 2
    solution.value -= half[..., None] * trend.curvature
    size = np.maximum((abs(solution.value) ** 2).sum(axis=2), 1e-300)
    solution.model_error = np.sqrt(_MODEL_ERROR**2 + half**2 * trend.curvature_variance / size)
