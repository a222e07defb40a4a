"""Complex 2×2 solves with a guard on conditioning."""

import numpy as np

from mtfast.kernels.jit import inner_kernel

# Coefficients are float32, so a determinant that cancels further than this is rounding.
_LEAST_DETERMINANT = 1e-5


@inner_kernel
def power(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


@inner_kernel
def solve_row(
    b0: complex, b1: complex, a00: complex, a01: complex, a10: complex, a11: complex
) -> tuple[complex, complex]:
    """The row z of z A = b, or NaN. Scaling any channel leaves the guard unchanged."""
    direct, crossed = a00 * a11, a01 * a10
    determinant = direct - crossed
    if not power(determinant) > _LEAST_DETERMINANT**2 * (power(direct) + power(crossed)):
        return complex(np.nan, np.nan), complex(np.nan, np.nan)
    inverse = determinant.conjugate() * (1 / power(determinant))
    return (b0 * a11 - b1 * a10) * inverse, (b1 * a00 - b0 * a01) * inverse
