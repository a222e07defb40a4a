"""EMTF's form of the covariance: E[δZ_ij δZ_kl*] = N_ik S_jl.

N is the residual covariance. S is the inverse signal covariance as the files hold it, which is the
transpose of (H Hᴴ)⁻¹.
"""

import numpy as np

from mtfast.model.tensor import MISSING, Complex, Real, Tensor
from mtfast.model.transfer_function import TransferFunction, parts

ROWS = {"hz": 0, "ex": 1, "ey": 2}


def covariance(residual: Complex, signal: Complex) -> Complex:
    size = 2 * residual.shape[1]
    return np.asarray(np.einsum("nik,njl->nijkl", residual, signal)).reshape(-1, size, size)


def expand(channels: list[str], values: Complex, residual: Complex, signal: Complex) -> dict[str, Tensor]:
    """Impedance and tipper from the rows of some output channels; a row that is not among them is NaN."""
    rows = np.array([ROWS[name] for name in channels], dtype=int)
    all_values, all_residual = np.full((len(values), 3, 2), MISSING), np.full((len(values), 3, 3), MISSING)
    all_values[:, rows], all_residual[:, rows[:, None], rows] = values, residual
    return {
        name: Tensor(all_values[:, block], covariance(all_residual[:, block, block], signal))
        for name, block in (("z", slice(1, 3)), ("tipper", slice(0, 1)))
        if any(block.start <= row < block.stop for row in rows)
    }


def factorise(tf: TransferFunction) -> tuple[Complex, Complex, Complex]:
    """Values (n, 3, 2), N (n, 3, 3) and S (n, 2, 2), for the outputs hz, ex and ey.

    A covariance of this form comes back exactly. In any other, the rows differ in the ratio r of their
    two variances; S takes the middle of their range, so that no error is off by more than a factor of
    (max r / min r)^⅛. Only the product means anything: the diagonal of S is scaled to a product of 1.
    """
    n, found = len(tf.period), parts(tf)
    values, cov = np.full((n, 3, 2), MISSING), np.full((n, 6, 6), MISSING)
    for name, first, stop in (("tipper", 0, 1), ("z", 1, 3)):
        if name in found:
            block = slice(2 * first, 2 * stop)
            values[:, first:stop], cov[:, block, block] = found[name]
    variances = Tensor(values, cov).variances
    with np.errstate(all="ignore"):
        spread = np.sqrt(variances).reshape(n, 6)
        correlation = (cov / (spread[:, :, None] * spread[:, None, :])).reshape(n, 3, 2, 3, 2)
        ratios = np.log(variances[..., 0] / variances[..., 1])
        ratios[~np.isfinite(ratios)] = np.nan
        middle = np.nan_to_num(np.fmin.reduce(ratios, axis=1) + np.fmax.reduce(ratios, axis=1)) / 2
    inputs = np.exp(np.stack([middle, -middle], axis=1) / 2)
    inputs[np.isnan(variances).all(axis=1)] = np.nan
    shares = variances / inputs[:, None, :]
    shares[(shares == 0) & (shares > 0).any(axis=2, keepdims=True)] = np.nan  # a zero must not erase its row
    outputs = np.sqrt(np.fmin.reduce(shares, axis=2) * np.fmax.reduce(shares, axis=2))
    residual = _scaled(np.einsum("nijkj->nikj", correlation), outputs)
    return values, residual, _scaled(np.einsum("nijil->njli", correlation), inputs)


def _scaled(correlations: Complex, diagonal: Real) -> Complex:
    """The matrix with this diagonal and the mean of the known correlations along the last axis."""
    known = np.isfinite(correlations)
    mean = np.where(known, correlations, 0).sum(axis=-1) / np.maximum(known.sum(axis=-1), 1)
    root = np.nan_to_num(np.sqrt(diagonal))
    between = mean * root[:, :, None] * root[:, None, :]
    return np.where(np.eye(diagonal.shape[1], dtype=bool), diagonal[:, :, None], between)
