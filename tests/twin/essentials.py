"""The robust estimate in one band, as the solution of its equations. Arrays are [channel, harmonic, window].

`n` is the number of independent coefficients that a window has in the band.
"""

import numpy as np


def estimate(e, h, remote, n):
    """The row z of E = z H for one output, and its variances. With no remote, R is H."""
    if remote is None:
        w, robust_factor, signal, _ = robust_weights(e, h, h, 1.0, n, share_caps=(0.05, 0.005))
        return jackknife(e, h, h, w, robust_factor, signal, n)
    # A window is trusted as far as both local components agree with what the remote predicts.
    # That fit passes over windows in which the stations' ratio of power is 5 times off the usual one.
    trust, ratio = 1.0, power(remote) / power(h) / np.median(power(remote) / power(h))
    alike = f(np.maximum(ratio, 1 / ratio) / 5)
    for local in h:
        _, _, _, misfit = robust_weights(local, remote, remote, alike, n, share_caps=(0.05, 0.05))
        trust = trust * f(misfit / 1.5)
    w, robust_factor, signal, _ = robust_weights(e, h, remote, trust, n, share_caps=(8, 8))
    return jackknife(e, h, remote, w, robust_factor, signal, n)


def contrast(e, h, u):
    """The row z with R = (u − ū) H, for each window's activity u, and no weights."""
    return solve(e, h, h * (u - u.mean()), np.ones_like(u))


def solve(e, h, r, w):
    """Z = ⟨w E Rᴴ⟩ ⟨w H Rᴴ⟩⁻¹"""
    return np.einsum("kw,jkw,w->j", e, r.conj(), w) @ np.linalg.inv(
        np.einsum("ikw,jkw,w->ij", h, r.conj(), w)
    )


def f(x):
    """Near 1 below x = 1, and near 0 above it."""
    return 1 / (1 + x**3)


def power(a):
    """Of each window."""
    return (abs(a) ** 2).reshape(-1, a.shape[-1]).sum(axis=0)


def robust_weights(e, h, r, trust, n, share_caps):
    """w = trust · f(residual / (cutoff · expected)) / expected, where expected = floor + share · signal."""
    cutoff = 1 + 3.6 / np.sqrt(n)  # 3.6 standard deviations above the mean residual of Gaussian noise
    gaussian = np.random.default_rng(0).gamma(n, 1 / n, 10**5)
    trimming = np.average(gaussian, weights=f(gaussian / cutoff))  # how far f lowers that mean

    # Noise only adds power, so the start leans on quiet windows, and the best-fitting quarter sets the floor.
    loudness = np.max([power(field) / np.median(power(field)) for field in (e, h, r)], axis=0)
    residual = power(e - np.tensordot(solve(e, h, r, trust / np.maximum(loudness, 1) ** 2), h, 1))
    floor, share, signal, w = 2 * np.quantile(residual, 0.25), 0.0, 0.0, None

    for _ in range(30):
        robust_factor = f(residual / (cutoff * (floor + share * signal)))
        least_share = (
            0 if w is None else floor / (40 * np.average(signal, weights=w))
        )  # caps any window's leverage
        w = trust * robust_factor / (floor + max(min(share, share_caps[1]), least_share) * signal)
        residual = power(e - np.tensordot(solve(e, h, r, w), h, 1))

        # The signal is the power of E that R predicts, shared out by each window's leverage Rᴴ ⟨R Rᴴ⟩⁻¹ R / 2.
        inverse = np.linalg.inv(np.einsum("ikw,jkw,w->ij", r, r.conj(), w))
        leverage = np.einsum("ikw,ij,jkw->w", r.conj(), inverse, r).real / 2
        signal = leverage * (w @ power(np.tensordot(solve(e, r, r, w), r, 1)))
        if r is h:  # a spike in H would pass for signal, but has no answer in E
            signal = np.minimum(signal, 30 * power(e))

        # Floor and share are a straight line through the residuals against the signal. The share loses its
        # standard error, so that it is zero unless the data show it.
        line_weights = trust * robust_factor / (floor + share * signal) ** 2
        (share, _), covariance = np.polyfit(
            signal, residual / trimming, 1, w=line_weights**0.5, cov="unscaled"
        )
        share = np.clip(share - np.sqrt(covariance[0, 0] / n), 0, share_caps[0])
        floor = max(np.average(residual / trimming - share * signal, weights=line_weights), floor / 10)
        share = max(share, least_share)

    # Between stations, 2 % of the signal's power may differ too; or what usually does at this window's level, and up
    # to 3 times that where the remote is strong.
    usual = (w @ residual) / (w @ signal)
    here = power(e) / (1 + usual)
    there = np.minimum(power(np.tensordot(solve(e, h, r, w), h, 1)), 2 * here)
    level = np.sqrt(here * there) * np.minimum(there * usual / floor, 3)
    misfit = residual / (cutoff * np.maximum(floor + (share + 0.02) * signal, usual * level))
    return w, robust_factor, signal, misfit


def jackknife(e, h, r, w, robust_factor, signal, n):
    """z, and its variance (N − 1)/N · Σ |zᵢ − z|², with zᵢ from all but the i-th of N = 48 blocks of time."""
    z, block = solve(e, h, r, w), (np.arange(48) * w.size // 48).searchsorted(np.arange(w.size), "right")
    replicates = np.array([solve(e, h, r, w * (block != i)) for i in range(1, 49)])
    variance = 47 / 48 * (abs(replicates - z) ** 2).sum(axis=0)
    # The replicates hold w fixed. Weights that followed z would let it move further, as d ln f / d ln x = −3 (1 − f).
    stiffness = max(1 - 3 * np.average(1 - robust_factor, weights=w * signal) / n, 0.5)
    return z, variance / stiffness**2
