"""The change of a transfer function across a band.

A band holds a range of frequencies, and the taper lets in more. With u the relative distance from its centre,

    Z(u) = Z + u · f Z′ + u² · f² Z″ / 2

Left alone, the slope adds to every residual, and a band gives Z where its power lies instead of at its centre. So
the slope is taken out of the coefficients before they are weighed, and the solved bands are moved to their centres.
Both derivatives come from a smooth fit to the bands around, in `kernels/curve.py`.
"""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mtfast.estimation.values import Job, Slopes, Weights, squared
from mtfast.kernels.curve import fit_curves
from mtfast.kernels.layout import Complexes, Doubles

# The exponent of f: Z ∝ √f, and the other transfer functions are constant.
_HALF_SPACE = {"ex": 0.5, "ey": 0.5}
_PASSES = 3  # each corrects the values from which the next one takes its derivatives
# What the corrections leave on noise-free earths: a part of a row, and a part of their own size.
_MODEL_ERROR, _LEFT_OVER = 4e-4, 0.04


def without_slope(job: Job, weights: Weights) -> Weights:
    """The weights, to be fitted again with the slope that their first fit shows taken out of every coefficient."""
    z, period = weights.models["z"], np.array([band.period for band in job.bands])
    variance = weights.models["variance"]
    if job.noise:  # a band that had to use the noisy hours must not bend its neighbours
        variance = np.where(job.noise.spoiled[:, None], np.inf, variance)
    (slopes, _), _ = _Curve.of(period, job.outputs, z, variance).derivatives(z)
    return replace(weights, slopes=slopes.astype(np.complex64), fit_is_due=job.settings.robust)


def at_centres(
    period: Doubles,
    outputs: Iterable[str],
    solved: Complexes,
    variance: Doubles,
    taken_out: Slopes,
    offset: Doubles,
    square: Doubles,
) -> tuple[Complexes, Doubles]:
    """Z at each band's own frequency [period, output, 2], and the relative error of getting there.

    A band gives the mean of Z(u) over its power, less the slope that was `taken_out`. `offset` and `square` are
    the means of u and u².
    """
    curve = _Curve.of(period, outputs, solved, variance)
    by_slope, by_curvature = offset[..., None], square[..., None] / 2
    value = mean = solved + by_slope * taken_out
    for _ in range(_PASSES):
        (slope, curvature), (slope_variance, curvature_variance) = curve.derivatives(value)
        value = mean - by_slope * slope - by_curvature * curvature
    unsure = offset**2 * slope_variance + (square / 2) ** 2 * curvature_variance
    left_over = _LEFT_OVER**2 * squared(value - mean) / np.maximum(squared(value), 1e-300)
    return value, np.sqrt(_MODEL_ERROR**2 + unsure + left_over)


class _Curve(NamedTuple):
    """What weighs the bands in the fit."""

    log_period: Doubles
    exponents: Doubles  # [output]
    sizes: Doubles  # [band, output]: a row's, squared; 0 where there is no estimate
    variances: Doubles

    @classmethod
    def of(cls, period: Doubles, outputs: Iterable[str], values: Complexes, variances: Doubles) -> "_Curve":
        exponents, sizes = np.array([_HALF_SPACE.get(name, 0.0) for name in outputs]), squared(values)
        sizes = np.where(np.isfinite(sizes + variances), sizes, 0.0)
        return cls(np.log(period), exponents, np.ascontiguousarray(sizes), variances.copy())

    def derivatives(self, values: Complexes) -> tuple[Complexes, Doubles]:
        """f Z′ and f² Z″ as [2, band, output, 2], and their relative variances [2, band, output]."""
        found, unsure = np.zeros((2, *values.shape), np.complex128), np.empty((2, *self.sizes.shape))
        fit_curves(*self, np.ascontiguousarray(values), found, unsure)
        return found, unsure
