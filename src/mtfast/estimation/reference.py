"""What the remotes offer in a band: an instrument for the local field, and each window's trust.

Local B is regressed on each remote. A window where the two disagree has noise at one end or the other.
"""

from dataclasses import dataclass
from functools import reduce
from math import isfinite

import numpy as np

from mtfast.estimation.regression import BandRegression, Mix, explained_share
from mtfast.estimation.selection import Selection
from mtfast.estimation.windows import Pair, Windows
from mtfast.kernels.layout import Integers, Singles
from mtfast.kernels.sweep import AGREES, LOUDER, WHOLE
from mtfast.model.settings import EstimateSettings
from mtfast.spectral.plan import Band

_MIXED = -1, -1
_FEWEST_BORROWED = 0.03  # of the windows; fewer would gain nothing


class Comparison:
    """Local B against one remote. `verdicts` [AGREES or LOUDER, window] run from 0 to 1."""

    def __init__(
        self,
        selection: Selection,
        band: Band,
        inputs: Pair,
        remote: Pair,
        windows: Windows,
        edges: Integers,
        settings: EstimateSettings,
    ) -> None:
        self.rows, self.usable = remote, windows.usable[0]
        regression = BandRegression(
            selection, band, (*remote, *inputs), 0, windows, settings, between_stations=True
        )
        regression.fit()
        fitted = all(map(isfinite, regression.variances.tolist()))
        self.verdicts: Singles | None = None
        if fitted and settings.method == "remote" and settings.robust and settings.magnetic_weights:
            self.verdicts = np.empty((2, self.usable.size), np.float32)
        self.swept = regression.settle(edges, self.verdicts)
        self.tensor = regression.coefficients * fitted
        # The share of each local component's power that this remote explains.
        self.explained = [
            x if isfinite(x) else 0.0 for x in explained_share(self.swept.sums.sum(axis=1)).tolist()
        ]

    def consult(self, other: "Comparison") -> None:
        """Take in what another band has seen in the same windows."""
        if self.verdicts is not None and other.verdicts is not None:
            np.minimum(self.verdicts[AGREES], other.verdicts[AGREES], out=self.verdicts[AGREES])
            np.maximum(self.verdicts[LOUDER], other.verdicts[LOUDER], out=self.verdicts[LOUDER])

    def trust(self) -> Singles:
        usable = self.usable.astype(np.float32)
        return usable if self.verdicts is None else np.asarray(self.verdicts[AGREES] * usable)


@dataclass
class Reference:
    rows: Pair
    trust: Singles | None
    mix: Mix | None = None
    borrowed: int = 0  # windows in which local B stands in for a noisy remote


def build_reference(
    remotes: list[Comparison], inputs: Pair, band: Band, settings: EstimateSettings
) -> Reference:
    first = remotes[0]
    stand_in = _stand_in(remotes, band) if settings.local_reference else None
    if len(remotes) == 1 and stand_in is None:
        return Reference(first.rows, None if first.verdicts is None else first.verdicts[AGREES])

    # Each remote predicts local B. Average the predictions, leaning hard on those that predict best.
    explained = np.array([sum(remote.explained) / 2 for remote in remotes])
    merit = (explained > 0) * ((1.001 - explained.max()) / (1.001 - explained)) ** 2
    present = np.array([remote.trust() for remote in remotes])
    shares = present * merit.astype(np.float32)[:, None]
    shares /= np.maximum(shares.sum(axis=0), np.float32(1e-20))
    trust = present[explained >= 0.1 * explained.max()].max(
        axis=0
    )  # one that predicts nothing vouches for nothing
    sources, tensors = [remote.rows for remote in remotes], [remote.tensor for remote in remotes]
    borrowed = 0
    if stand_in is not None:
        own = stand_in / np.maximum(trust + stand_in, np.float32(1e-20))
        shares, trust = np.vstack((shares * (1 - own), own)), np.minimum(trust + stand_in, 1)
        sources, tensors = [*sources, inputs], [*tensors, np.eye(2, dtype=complex)]
        borrowed = int(np.count_nonzero(stand_in > 0.5))
    mixing = np.array(tensors, np.complex64).view(np.float32)
    return Reference(_MIXED, trust, (np.array(sources, np.int64), mixing, shares), borrowed)


def _stand_in(remotes: list[Comparison], band: Band) -> Singles | None:
    """The weight of windows in which every remote is far noisier than local B, if local B may serve there.

    It may where the other windows show so little noise in it that the bias it brings is less than the
    variance it saves: that is at long periods, where a noisy spell spoils many of the few windows.
    """
    best = max(remotes, key=lambda remote: min(remote.explained))
    windows = best.swept.usable[0]
    bias_per_loss = (1 - min(best.explained)) * windows * band.independent
    if bias_per_loss * _FEWEST_BORROWED > 2 or min(best.explained) < 0.95:
        return None
    if best.swept.tallies[:, WHOLE].min() > (1 - _FEWEST_BORROWED) * windows:
        return None
    lost = []
    for remote in remotes:
        if remote.verdicts is None:
            return None
        noisy = (1 - remote.verdicts[AGREES]) * remote.verdicts[LOUDER]
        lost.append(
            noisy * remote.usable if remote is best else np.where(remote.usable, noisy, np.float32(1))
        )
    weight: Singles = reduce(np.minimum, lost)
    loss = weight.sum() / windows
    return weight if _FEWEST_BORROWED < loss < 0.6 and bias_per_loss * loss < 2 else None
