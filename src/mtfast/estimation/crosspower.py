"""The crosspower estimator of Gamble, Goubau and Clarke (1978): Z from cross-powers alone.

The signal's autopowers a (hx) and b (hy) are unknowns. With G = S_EH, c = S_HH[0,1] and s = S_EE[0,1],
ab − |c|² = bP + aQ − W, where P = G₀₀G₁₀*/s, Q = G₀₁G₁₁*/s and W = (c G₀₀G₁₁* + c* G₀₁G₁₀*)/s.
"""

import numpy as np

from mtfast.kernels.layout import Complexes, Doubles
from mtfast.kernels.sweep import OUTPUT_POWER, PLAIN

_SIGNIFICANT = 14.0  # χ² of Im P and Im Q; chance exceeds it once in a thousand times
_ALLOWANCE = 3.0  # standard errors by which a signal autopower may exceed the measured one


def crosspower(sums: Complexes, replicate_scale: float, coefficients: Doubles) -> tuple[Complexes, list[str]]:
    """From resampled sums [band, ex and ey, 1 + replicate, sum] with E as instrument: estimates, and a flag per band.

    `replicate_scale` turns the replicates' summed squared spread into a variance, and `coefficients` counts
    the independent ones. Of two admissible roots, the one that implies less noise is taken.
    """
    hh = sums[:, 0, :, PLAIN : PLAIN + 4]
    scale = np.sqrt(np.stack((hh[..., 0].real, hh[..., 3].real), axis=-1))
    output_scale = np.sqrt(sums[..., OUTPUT_POWER].real)
    with np.errstate(all="ignore"):  # in units of the measured autopowers
        g = sums[..., PLAIN + 4 : PLAIN + 6] / scale[:, None] / output_scale[..., None]
        c, s = hh[..., 1] / scale.prod(axis=-1), sums[:, 0, :, 5] / output_scale.prod(axis=1)
        g00, g01, g10, g11 = g[:, 0, :, 0], g[:, 0, :, 1], g[:, 1, :, 0], g[:, 1, :, 1]
        p, q = g00 * g10.conj() / s, g01 * g11.conj() / s
        w = (c * g00 * g11.conj() + c.conj() * g01 * g10.conj()) / s

        # The imaginary part is a line (a, b) = (a0, b0) + t (da, db); the real part is a quadratic in t.
        norm = np.hypot(p.imag, q.imag)
        a0, b0, da, db = w.imag * q.imag / norm**2, w.imag * p.imag / norm**2, p.imag / norm, -q.imag / norm
        linear = a0 * db + b0 * da - db * p.real - da * q.real
        constant = a0 * b0 - abs(c) ** 2 - b0 * p.real - a0 * q.real + w.real
        half = -(linear + np.copysign(np.sqrt(linear**2 - 4 * da * db * constant), linear)) / 2
        t = np.stack((half / (da * db), constant / half))
        a, b = a0 + t * da, b0 + t * db  # [root, band, replicate]
        determinant = (a * b - abs(c) ** 2)[:, :, None]
        z = np.stack(
            (
                g[..., 0] * b[:, :, None] - g[..., 1] * c.conj()[:, None],
                g[..., 1] * a[:, :, None] - g[..., 0] * c[:, None],
            ),
            axis=-1,
        )
        z /= determinant[..., None]
        powers = np.concatenate(
            (a[..., :1], b[..., :1], (z[:, :, :, 0] * g[:, :, 0].conj()).real.sum(axis=-1)), axis=2
        )
        ceiling = 1 + _ALLOWANCE / np.sqrt(coefficients)[:, None]
        admissible = ((powers > 0) & (powers < ceiling)).all(axis=2) & (determinant[:, :, 0, 0] > 0)
        best = np.where(admissible, powers.sum(axis=2), -1).argmax(axis=0)
        bands = np.arange(len(sums))
        # A replicate may list its roots the other way round: follow the nearer one.
        distance = np.hypot(a - a[best, bands, :1], b - b[best, bands, :1])
        chosen = np.where((distance[1] < distance[0])[:, None, :, None], z[1], z[0])
        estimates = chosen * output_scale[..., None] / scale[:, None]

        # Im P and Im Q times |s|², which stays finite where s is near zero
        signs = [(part * abs(s) ** 2).imag for part in (p, q)]
        evidence = np.sum(
            [x[:, 0] ** 2 / (replicate_scale * x[:, 1:].var(axis=1) * x[:, 1:].shape[1]) for x in signs],
            axis=0,
        )

    flags = []
    for band in range(len(sums)):
        roots = admissible[:, band].sum()
        if not evidence[band] > _SIGNIFICANT:
            flags.append("no crosspower estimate: the diagonal of Z is not significant on these axes")
        elif not roots:
            flags.append("no crosspower estimate: no admissible root")
        elif not np.isfinite(estimates[band]).all():
            flags.append("no crosspower estimate: its root is lost within the sampling error")
        else:
            flags.append("two admissible crosspower roots" if roots == 2 else "")
            continue
        estimates[band] = np.nan
    return estimates, flags
