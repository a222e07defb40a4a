"""The derivatives of a transfer function by frequency, from a smooth fit to the bands around each band."""

from math import exp, sqrt

from mtfast.kernels.jit import lane_kernel
from mtfast.kernels.layout import Complexes, Doubles
from mtfast.kernels.solve import power

_REACH = 0.9  # in ln f: two default bands to either side, so five for the three terms of the fit
# Relative to a row's size: how far real earths stray from a power law in their first three derivatives by ln f.
# The first two are a prior that holds noisy data near a half-space's; the third weights distant bands down.
_SLOPE, _CURVATURE, _THIRD = 0.3, 0.2, 0.2
_FREE = 1e-6  # the prior's weight on the value itself, which is as good as free
_FINEST = 1e-8  # a part in 10⁴, squared: it keeps noise-free data from getting an infinite weight
_STEEPEST = 1.5  # of a row's size: a layered earth's |f Z′| stays below about 1, so more than this is noise


@lane_kernel
def fit_curves(
    log_period: Doubles,
    exponents: Doubles,
    sizes: Doubles,
    variances: Doubles,
    values: Complexes,
    derivatives: Complexes,
    unsure: Doubles,
) -> None:
    """Fit fˢ · (a + b x + c q) around each band by weighted least squares, with x = ln f and q = x²/2.

    `exponents` is s per output, `values` is [band, output, 2], and a row's squared size and its variance are
    [band, output]. A band with no estimate has the size 0: it is passed over, and its derivatives are left alone.
    Fills derivatives[2, band, output, 2] with f Z′ and f² Z″, and unsure[2, band, output] with the relative
    variances of b and c.
    """
    for output in range(exponents.size):
        s = exponents[output]
        for band in range(log_period.size):
            known = sizes[band, output] > 0
            size = sizes[band, output] if known else 1.0
            for i in range(2):
                # The normal equations: Σ w, Σ w x and so on, with the prior on their diagonal.
                n, nx, nq, nxx, nxq, nqq = _FREE, 0.0, 0.0, _SLOPE**-2, 0.0, _CURVATURE**-2
                ny = nxy = nqy = 0j
                for other in range(log_period.size):
                    x = log_period[band] - log_period[other]
                    if -_REACH < x < _REACH and sizes[other, output] > 0:
                        q, scaling, third = x * x / 2, exp(-s * x), _THIRD / 6 * x * x * x
                        # The inverse of its relative variance, plus that of the term that the fit leaves out.
                        noise = variances[other, output] * scaling * scaling / size
                        w = 1 / (noise + third * third + _FINEST)
                        y = w * scaling * values[other, output, i]
                        n, nx, nq = n + w, nx + w * x, nq + w * q
                        nxx, nxq, nqq = nxx + w * x * x, nxq + w * x * q, nqq + w * q * q
                        ny, nxy, nqy = ny + y, nxy + x * y, nqy + q * y
                # Taking x and q from their means eliminates a.
                x, q = nx / n, nq / n
                nxx, nxq, nqq, nxy, nqy = nxx - x * nx, nxq - x * nq, nqq - q * nq, nxy - x * ny, nqy - q * ny
                inverse = 1 / (nxx * nqq - nxq * nxq)
                unsure[0, band, output], unsure[1, band, output] = nqq * inverse, nxx * inverse
                if known:
                    b, c = (nqq * nxy - nxq * nqy) * inverse, (nxx * nqy - nxq * nxy) * inverse
                    a = ny * (1 / n) - x * b - q * c
                    derivatives[0, band, output, i] = s * a + b
                    derivatives[1, band, output, i] = (s * s - s) * a + (2 * s - 1) * b + c
            for order in range(2):  # those that are too steep to be real are cut down
                one, two = derivatives[order, band, output, 0], derivatives[order, band, output, 1]
                steepness = sqrt((power(one) + power(two)) / size)
                if steepness > _STEEPEST:
                    cut = _STEEPEST / steepness
                    derivatives[order, band, output, 0] = cut * one
                    derivatives[order, band, output, 1] = cut * two
