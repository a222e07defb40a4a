"""The crosspower estimator of Gamble, Goubau and Clarke (1978): Z from cross-powers alone.

Noise that is unrelated between channels adds to the autopowers only. So the signal's autopowers, a of hx and b of
hy, are taken as unknown. With G = ⟨E Hᴴ⟩, c = ⟨Hx Hy*⟩ and s = ⟨Ex Ey*⟩, E = Z H requires

    ab − |c|² = bP + aQ − W,   where P = G₀₀G₁₀*/s, Q = G₀₁G₁₁*/s and W = (c G₀₀G₁₁* + c* G₀₁G₁₀*)/s

and then Z = G [[a, c], [c*, b]]⁻¹. A root is admissible if every signal autopower that it implies is positive, and
not significantly above the measured one. Where Zxx = Zyy = 0, P, Q and W are real, and one real equation
cannot fix two unknowns.
"""

import numpy as np

from mtfast.kernels.band import CrossPowers
from mtfast.kernels.layout import Complexes, Doubles, Mask
from mtfast.model.flags import Reason

_SIGNIFICANT = 14.0  # χ² of Im P and Im Q; chance exceeds it once in a thousand times
_ALLOWANCE = 3.0  # standard errors by which a signal autopower may exceed the measured one


def crosspower(
    sums: CrossPowers, replicate_scale: float, coefficients: Doubles
) -> tuple[Complexes, dict[Reason, Mask]]:
    """From sums [period, ex and ey, the whole and then the replicates] with R = E: the estimates, and the doubts.

    `replicate_scale` turns the replicates' summed squared spread into a variance, and `coefficients` counts
    the independent ones. Of two admissible roots, the one that implies less noise is taken.
    """
    hh = sums.hh[:, 0]
    scale, output_scale = np.sqrt(hh.diagonal(axis1=2, axis2=3).real), np.sqrt(sums.ee)
    with np.errstate(all="ignore"):  # in units of the measured autopowers
        g = sums.eh / scale[:, None] / output_scale[..., None]
        c, s = hh[..., 0, 1] / scale.prod(axis=-1), sums.er[:, 0, :, 1] / output_scale.prod(axis=1)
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
        bands = np.arange(len(hh))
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

    roots, significant = admissible.sum(axis=0), evidence > _SIGNIFICANT
    solved = significant & (roots > 0) & np.isfinite(estimates).all(axis=(1, 2, 3))
    estimates[~solved] = np.nan
    return estimates, {
        Reason.NO_DIAGONAL: ~significant,
        Reason.NO_ROOT: significant & (roots == 0),
        Reason.UNSTABLE_ROOT: significant & (roots > 0) & ~solved,
        Reason.TWO_ROOTS: solved & (roots == 2),
    }
