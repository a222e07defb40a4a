"""The change of a transfer function across a band.

A band holds a range of frequencies, and the taper lets in more. With u the relative distance from its centre,

    Z(u) = Z + u · f Z′ + u² · f² Z″ / 2

Left alone, the slope adds to every residual, and a band gives Z where its power lies instead of at its centre. So
the slope is taken out of the coefficients before they are weighed, and the solved bands are moved to their centres.
Both derivatives come from a smooth fit to the bands around.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from mtfast.estimation.values import Job, Slopes, Weights
from mtfast.kernels.layout import Complexes, Doubles, Mask

_HALF_SPACE = {
    "ex": 0.5,
    "ey": 0.5,
}  # the exponent of f: Z ∝ √f, and the other transfer functions are constant
_REACH = 0.9  # in ln f: two default bands to either side, so five for the three terms of the fit
# Relative to a row's size: how far real earths stray from a power law in their first three derivatives by ln f.
# The first two are a prior that holds noisy data near a half-space's; the third weights distant bands down.
_SLOPE, _CURVATURE, _THIRD = 0.3, 0.2, 0.2
_PRIOR = np.diag([1e-6, _SLOPE**-2, _CURVATURE**-2])  # the value itself is as good as free
_STEEPEST = 1.5  # of a row's size: a layered earth's |f Z′| stays below about 1, so more than this is noise
_PASSES = 3  # each corrects the values from which the next one takes its derivatives
# What the corrections leave on noise-free earths: a part of a row, and a part of their own size.
_MODEL_ERROR, _LEFT_OVER = 4e-4, 0.04


def without_slope(job: Job, weights: Weights) -> Weights:
    """The weights, to be fitted again with the slope that their first fit shows taken out of every coefficient."""
    z, period = weights.models["z"], np.array([band.period for band in job.bands])
    variance = weights.models["variance"]
    if job.noise:  # a band that had to use the noisy hours must not bend its neighbours
        variance = np.where(job.noise.spoiled[:, None], np.inf, variance)
    slopes, _ = _derivatives(_fit_curve(period, z, variance, job.outputs), z)
    return replace(weights, slopes=slopes.astype(np.complex64, order="C"), fit_is_due=job.settings.robust)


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
    curve = _fit_curve(period, solved, variance, outputs)
    value = mean = solved + offset[..., None] * taken_out
    for _ in range(_PASSES):
        slope, curvature = _derivatives(curve, value)
        value = mean - offset[..., None] * slope - square[..., None] / 2 * curvature
    size = np.maximum((abs(value) ** 2).sum(axis=2), 1e-300)
    unsure = offset**2 * curve.slope_variance + (square / 2) ** 2 * curve.curvature_variance
    left_over = _LEFT_OVER**2 * (abs(value - mean) ** 2).sum(axis=2) / size
    return value, np.sqrt(_MODEL_ERROR**2 + unsure + left_over)


@dataclass(frozen=True)
class _Curve:
    operator: Doubles  # [output, band, derivative, neighbour]: from the bands' values to f Z′ and f² Z″
    known: Mask  # [output, band]
    size: Doubles  # [output, band]: a row's, squared
    slope_variance: Doubles  # [band, output], relative to that
    curvature_variance: Doubles


def _fit_curve(period: Doubles, values: Complexes, variances: Doubles, outputs: Iterable[str]) -> _Curve:
    """Fit fˢ · (a + b x + c x²/2) in x = ln f around each band, with s as for a half-space.

    `values` is [band, output, 2] and `variances` [band, output]. A band with no estimate is passed over.
    """
    exponents = np.array([_HALF_SPACE.get(name, 0.0) for name in outputs])
    size = (values.real**2 + values.imag**2).sum(axis=2).T
    known = np.isfinite(size + variances.T) & (size > 0)
    size = np.where(known, size, 1)
    x = np.log(period[:, None] / period)  # [band, neighbour]
    scaling = np.exp(-exponents[:, None, None] * x)
    # A neighbour counts by the inverse of its relative variance, plus that of the third derivative, which the fit
    # leaves out. The last term, a part in 10⁴ squared, keeps noise-free data from getting an infinite weight.
    noise = np.where(known, variances.T, 1)[:, None] * scaling**2 / size[..., None]
    weights = (known[:, None] & (abs(x) < _REACH)) / (noise + (_THIRD / 6 * x**3) ** 2 + 1e-8)
    design = np.stack((np.ones_like(x), x, x * x / 2), axis=1)  # [band, term, neighbour]
    weighted = design * weights[:, :, None]
    covariance = np.linalg.inv(weighted @ design.transpose(0, 2, 1) + _PRIOR)
    # At x = 0, f Z′ = s a + b and f² Z″ = (s² − s) a + (2s − 1) b + c.
    from_terms = np.array([[[s, 1, 0], [s * s - s, 2 * s - 1, 1]] for s in exponents.tolist()])[:, None]
    operator = from_terms @ covariance @ (weighted * scaling[:, :, None])
    return _Curve(operator, known, size, covariance[..., 1, 1].T, covariance[..., 2, 2].T)


def _derivatives(curve: _Curve, values: Complexes) -> Complexes:
    """f Z′ and f² Z″, as [2, band, output, 2]."""
    rows = np.where(curve.known[..., None], values.transpose(1, 0, 2), 0)
    both = curve.operator @ np.ascontiguousarray(rows).view(np.float64)[:, None]
    # Those that are too steep to be real are cut down to _STEEPEST.
    length = np.sqrt((both * both).sum(axis=3) / curve.size[..., None])
    both *= (curve.known[..., None] / np.maximum(length / _STEEPEST, 1))[..., None]
    return np.asarray(both.view(np.complex128).transpose(2, 1, 0, 3))
