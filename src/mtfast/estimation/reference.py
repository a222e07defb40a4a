"""What the remotes offer in a band: an instrument for the local field, and each window's trust.

Local B is regressed on each remote. A window where the two disagree has noise at one end or the other.
"""

from dataclasses import dataclass

import numpy as np

from mtfast.estimation.regression import BandRegression, Mask, Mix, Swept, explained_share
from mtfast.estimation.selection import Selection
from mtfast.estimation.settings import EstimateSettings
from mtfast.kernels.layout import Integers, Singles
from mtfast.spectral.plan import Band

Pair = tuple[int, int]


@dataclass
class Reference:
    rows: Pair  # of the instrument; −1 where it is mixed
    mix: Mix | None
    trust: Singles | None
    first: Swept  # local B on the first remote
    shared: float  # the share of local B's power that the best remote explains, in the worse component


def build_reference(
    selection: Selection,
    band: Band,
    inputs: Pair,
    remotes: list[Pair],
    usable: list[Mask],
    edges: Integers,
    settings: EstimateSettings,
) -> Reference:
    """`usable` is, per remote, where it and local B both are."""
    sweeps, tensors, trusts = [], [], []
    weighted = settings.robust and settings.magnetic_weights
    for rows, mask in zip(remotes, usable, strict=True):
        regression = BandRegression(selection, band, (*rows, *inputs), 0, np.stack((mask, mask)), settings)
        regression.fit()
        trust = np.ones(mask.size, np.float32)
        fitted = bool(np.isfinite(regression.variances).all())
        sweeps.append(regression.settle(edges, trust) if weighted and fitted else regression.settle(edges))
        tensors.append(regression.coefficients * fitted)
        trusts.append(trust)
    explained = np.nan_to_num([explained_share(swept.sums.sum(axis=1)) for swept in sweeps])
    shared = float(explained.min(axis=1).max())
    if len(remotes) == 1:
        return Reference(remotes[0], None, trusts[0], sweeps[0], shared)

    # Each remote predicts local B. Average the predictions, leaning hard on those that predict best.
    present = np.array(trusts) * np.array(usable) * np.array([tensor.any() for tensor in tensors])[:, None]
    merit = 1 / (1.001 - explained.mean(axis=1)) ** 2
    shares = present * (merit / merit.max()).astype(np.float32)[:, None]
    total = shares.sum(axis=0)
    shares /= np.maximum(total, np.float32(1e-20))
    # A remote that predicts next to nothing cannot vouch for a window.
    trust = present[explained.mean(axis=1) >= 0.1 * explained.mean(axis=1).max()].max(axis=0)
    mixing = np.array(tensors, np.complex64).view(np.float32)
    return Reference((-1, -1), (np.array(remotes, np.int64), mixing, shares), trust, sweeps[0], shared)
