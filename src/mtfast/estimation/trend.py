"""How a transfer function changes across each band, from a smooth fit to the bands around it."""

import numpy as np

from mtfast.kernels.layout import Complexes, Doubles

_REACH = 0.9  # in ln f
# Relative to a row's size: how far real earths stray from a power law in their first three derivatives by ln f.
_SLOPE, _CURVATURE, _THIRD = 0.3, 0.2, 0.2
_STEEPEST = 1.5
_PRIOR = np.diag([1e-6, _SLOPE**-2, _CURVATURE**-2])


class Trend:
    """Fits f^exponent · (a + b u + c u²/2) in u = ln f around each band. Noisy data leave b and c near zero."""

    def __init__(self, period: Doubles, values: Complexes, variances: Doubles, exponents: Doubles) -> None:
        """values is [band, output, 2] and variances [band, output]. A band with no estimate is passed over."""
        size = (values.real**2 + values.imag**2).sum(axis=2).T  # [output, band]
        self._known = known = np.isfinite(size + variances.T) & (size > 0)
        self._size = size = np.where(known, size, 1)
        u = np.log(period[:, None] / period)  # [band, neighbour]
        scaling = np.exp(-exponents[:, None, None] * u)
        noise = np.where(known, variances.T, 1)[:, None] * scaling**2 / size[..., None]
        weights = (known[:, None] & (abs(u) < _REACH)) / (noise + (_THIRD / 6 * u**3) ** 2 + 1e-8)
        design = np.stack((np.ones_like(u), u, u * u / 2), axis=1)  # [band, term, neighbour]
        weighted = design * weights[:, :, None]
        covariance = np.linalg.inv(weighted @ design.transpose(0, 2, 1) + _PRIOR)
        # From a, b and c to f Z′ and f² Z″.
        forms = np.array([[[s, 1, 0], [s * s - s, 2 * s - 1, 1]] for s in exponents.tolist()])[:, None]
        self._operator = forms @ covariance @ (weighted * scaling[:, :, None])
        # [band, output], relative to the row's size squared
        self.slope_variance: Doubles = covariance[..., 1, 1].T
        self.curvature_variance: Doubles = covariance[..., 2, 2].T

    def derivatives(self, values: Complexes) -> Complexes:
        """f dZ/df and f² d²Z/df², as [2, band, output, 2]."""
        rows = np.where(self._known[..., None], values.transpose(1, 0, 2), 0)
        both = self._operator @ np.ascontiguousarray(rows).view(np.float64)[:, None]
        length = np.sqrt((both * both).sum(axis=3) / self._size[..., None])
        both *= (self._known[..., None] / np.maximum(length / _STEEPEST, 1))[..., None]
        return np.asarray(both.view(np.complex128).transpose(2, 1, 0, 3))
