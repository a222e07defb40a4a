"""How a transfer function changes across each band, from a smooth fit to the bands around it."""

from dataclasses import dataclass

import numpy as np

from mtfast.kernels.layout import Complexes, Doubles

_REACH = 0.9  # in ln f
# Relative to a row's size: how far real earths stray from a power law in their first three derivatives by ln f.
_SLOPE, _CURVATURE, _THIRD = 0.3, 0.2, 0.2
_STEEPEST = 1.5


@dataclass
class Trend:
    slope: Complexes  # f dZ/df, [band, output, 2]
    curvature: Complexes  # f² d²Z/df²
    curvature_variance: Doubles  # [band, output], of one element


def fit_trend(period: Doubles, values: Complexes, variances: Doubles, exponents: Doubles) -> Trend:
    """Fit f^exponent · (a + b u + c u²/2) in u = ln f around each band. Noisy data leave b and c near zero.

    values is [band, output, 2] and variances [band, output]; a band with no finite estimate is passed over.
    """
    size = (abs(values) ** 2).sum(axis=2).T  # [output, band]
    known = np.isfinite(size) & np.isfinite(variances.T) & (size > 0)
    size, rows = np.where(known, size, 1), np.where(known[..., None], values.transpose(1, 0, 2), 0)
    u = np.log(period[:, None] / period)  # [band, neighbour]
    scaling = np.exp(-exponents[:, None, None] * u)
    noise = np.where(known, variances.T, 1)[:, None] * scaling**2 / size[..., None]
    weights = (known[:, None] & (abs(u) < _REACH)) / (noise + (_THIRD / 6 * u**3) ** 2 + 1e-8)
    design = np.stack((np.ones_like(u), u, u * u / 2), axis=1)  # [band, term, neighbour]
    weighted = design * weights[:, :, None]
    covariance = np.linalg.inv(
        weighted @ design.transpose(0, 2, 1) + np.diag([1e-6, _SLOPE**-2, _CURVATURE**-2])
    )
    terms = covariance @ ((weighted * scaling[:, :, None]) @ rows[:, None])
    a, b, c = terms.transpose(2, 0, 1, 3)
    power = exponents[:, None, None]
    slope = power * a + b
    curvature = power**2 * a + 2 * power * b + c - slope

    def tamed(part: Complexes) -> Complexes:
        length = np.sqrt((abs(part) ** 2).sum(axis=2) / size)
        return np.asarray((part * (known / np.maximum(length / _STEEPEST, 1))[..., None]).transpose(1, 0, 2))

    return Trend(tamed(slope), tamed(curvature), (covariance[..., 2, 2] * size * known).T)
