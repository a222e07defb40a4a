"""A complex matrix per period with its covariance, and changes of axes that carry both."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

Real = NDArray[np.float64]
Complex = NDArray[np.complex128]
MISSING = complex(np.nan, np.nan)


class Tensor(NamedTuple):
    """`values` is (n, outputs, 2); `cov` is E[δa δb*] over its elements in row order."""

    values: Complex
    cov: Complex

    @classmethod
    def from_variances(cls, values: Complex, variances: Real) -> "Tensor":
        """With errors taken as uncorrelated."""
        flat = variances.reshape(len(values), 2 * values.shape[1])
        return cls(values, np.where(np.eye(flat.shape[1], dtype=bool), flat[:, :, None], 0j))

    @property
    def variances(self) -> Real:
        """E|δ|² of each element; NaN where the element is, or where it is not known."""
        diagonal = self.cov.diagonal(axis1=1, axis2=2).real.reshape(self.values.shape)
        return np.where((diagonal >= 0) & np.isfinite(self.values), diagonal, np.nan)

    @property
    def lacks_correlations(self) -> bool:
        """Whether there are errors, but nothing is known of how they go together."""
        between = self.cov[:, ~np.eye(self.cov.shape[1], dtype=bool)]
        return bool((self.variances > 0).any() and not (np.abs(between) > 0).any())

    def mixed(self, left: Real, right: Real) -> "Tensor":
        """`left @ values @ right`, with one real matrix per period on each side."""
        size = self.cov.shape[1]
        mix = np.einsum("nik,nlj->nijkl", left, right).reshape(-1, size, size)
        values = _apply(mix, self.values.reshape(-1, size, 1)).reshape(self.values.shape)
        return Tensor(values, _apply(mix, _apply(mix, self.cov).mT).mT)

    def turned(self, degrees: Real) -> "Tensor":
        """In axes turned clockwise. A single output is vertical, and stays."""
        axes = directions(degrees, degrees + 90)
        return self.mixed(axes if self.values.shape[1] == 2 else np.ones((len(axes), 1, 1)), axes.mT)


def directions(first: ArrayLike, second: ArrayLike) -> Real:
    """Matrices whose rows are the unit vectors at two azimuths, exact at multiples of 90°."""
    vectors = np.empty((*np.shape(first), 2, 2))
    for row, degrees in enumerate((first, second)):
        angles = np.radians(degrees)
        vectors[..., row, 0], vectors[..., row, 1] = np.cos(angles), np.sin(angles)
    return np.where(np.abs(vectors) < 1e-14, 0.0, vectors)


def _apply(mix: NDArray[Any], columns: Complex) -> Complex:
    """A matrix product in which a NaN spreads only to the sums that it has weight in."""
    unknown = ~np.isfinite(columns)
    return np.where((mix != 0) @ unknown, MISSING, mix @ np.where(unknown, 0, columns))
