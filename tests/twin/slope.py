"""The change of one row of Z across a band: the twin of estimation/slope.py."""

import numpy as np

REACH, SLOPE, CURVATURE, THIRD, STEEPEST = 0.9, 0.3, 0.2, 0.2, 1.5
FARTHEST, PASSES, MODEL_ERROR, LEFT_OVER = 0.2, 3, 4e-4, 0.04


def derivatives(period, z, variance, s, values):
    """f Z′ and f² Z″ at each band, and their relative variances.

    Around each band, `values` are fitted by fˢ (a + b x + c x²/2) in x = ln f. z and its variance set the weights.
    """
    found, prior = [], np.diag([1e-6, SLOPE**-2, CURVATURE**-2])
    for centre, size in zip(period, np.linalg.norm(z, axis=1), strict=True):
        x = np.log(centre / period)
        misfit = variance * np.exp(-2 * s * x) / size**2 + (THIRD / 6 * x**3) ** 2 + 1e-8
        design = np.array([np.ones_like(x), x, x**2 / 2])
        weighted = design * (abs(x) < REACH) / misfit
        covariance = np.linalg.inv(weighted @ design.T + prior)
        a, b, c = covariance @ (weighted * np.exp(-s * x)) @ values
        both = s * a + b, (s * s - s) * a + (2 * s - 1) * b + c
        slope, curvature = (d / max(np.linalg.norm(d) / size / STEEPEST, 1) for d in both)
        found.append((slope, curvature, covariance[1, 1], covariance[2, 2]))
    return map(np.array, zip(*found, strict=True))


def at_centres(period, z, variance, mean_u, mean_u2, taken_out, s):
    """A band gives Z + ⟨u⟩ f Z′ + ⟨u²⟩ f² Z″ / 2, less the slope that was taken out: solve that for Z."""
    u, half_u2 = np.clip(mean_u, -FARTHEST, FARTHEST), np.clip(mean_u2, 0, FARTHEST**2) / 2
    value = mean = z + u[:, None] * taken_out
    for _ in range(PASSES):
        slope, curvature, slope_variance, curvature_variance = derivatives(
            period, z, variance.mean(axis=1), s, value
        )
        value = mean - u[:, None] * slope - half_u2[:, None] * curvature
    moved = np.linalg.norm(value - mean, axis=1) / np.linalg.norm(value, axis=1)
    added = (
        MODEL_ERROR**2 + u**2 * slope_variance + half_u2**2 * curvature_variance + (LEFT_OVER * moved) ** 2
    )
    return value, variance + added[:, None] * abs(value) ** 2
