"""How high a canonical coherence rises by chance."""

import numpy as np

from mtfast.kernels.layout import Doubles

_GRID = (np.arange(128) + 0.5) / 128  # midpoints, for the integrals


def chance_level(one: int, other: int, freedom: Doubles, confidence: float) -> Doubles:
    """What the largest value stays below, for unrelated groups of `one` and `other` complex Gaussian channels.

    The m = min(one, other) values form a Jacobi ensemble with weight x^|one − other| (1 − x)^(freedom − one − other).
    All lie below x with probability det G(x), where G is the Gram matrix on [0, x] of its first m orthonormal
    polynomials. `freedom` is an array, and must be at least one + other.
    """
    # By chance the largest value lies near (√one + √other)² / freedom. The grid goes well into its tail.
    reach = np.minimum((np.sqrt(one) + np.sqrt(other) + 4) ** 2 / freedom, 1)[:, None]
    x = reach * _GRID
    log_weight = abs(one - other) * np.log(x) + (freedom - one - other)[:, None] * np.log1p(-x)
    root = np.exp((log_weight - log_weight.max(axis=1, keepdims=True)) / 2)
    basis = np.linalg.qr(root[..., None] * np.vander(_GRID - 0.4, min(one, other)))[0]
    below = np.linalg.det(np.cumsum(basis[..., None] * basis[..., None, :], axis=1))
    beyond = np.log(np.maximum(1 - below, 1e-14))  # nearly straight in the tail, and so good to interpolate
    ends = x + reach * _GRID[0]
    return np.array([np.interp(-np.log1p(-confidence), -b, e) for b, e in zip(beyond, ends, strict=True)])
