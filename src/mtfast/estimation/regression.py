"""One regression in one band: a robust fit to a sample of the windows, then a sweep over all of them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache, reduce
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from mtfast.estimation.selection import Selection
from mtfast.estimation.settings import EstimateSettings
from mtfast.kernels import sweep as sweeping
from mtfast.kernels.fit import FITTED, VARIANCE, fit
from mtfast.kernels.lanes import WIDTH
from mtfast.kernels.layout import TILE, Complexes, Doubles, Integers, Singles
from mtfast.kernels.powers import FEATURES, Regression, window_powers
from mtfast.kernels.solve import solve_rows
from mtfast.kernels.weights import QUANTITIES, Tuning
from mtfast.spectral.plan import Band

Mask = NDArray[np.bool_]
Mix = tuple[Integers, Singles, Singles]  # sources, mixing and shares of a Regression

Kind = Literal["magnetic", "single site", "referenced"]

# Inputs that are their own instruments can pass noise off as activity, and a noisy remote most of all.
_MOST_SHARE = {"magnetic": 0.05, "single site": 0.5, "referenced": 8.0}
_SAMPLE_GROUPS = 64
_BATCH = np.arange(16, dtype=np.int64)
_RAMP = np.arange(WIDTH, dtype=np.float32)
_NO_VERDICTS = np.empty((2, 0), np.float32)
_NO_MIX: Mix = np.empty((0, 2), np.int64), np.empty((0, 2, 4), np.float32), np.empty((0, 0), np.float32)
_MOST_SWEEPS = 6
_FEWEST_FOR_WEIGHTS = 10  # independent coefficients
_GROUPS_PER_TILE = TILE // WIDTH


def solve(systems: Complexes) -> Complexes:
    """Rows z of z A = b, for A₀₀ A₀₁ A₁₀ A₁₁ b₀ b₁ along the last axis. NaN where A is ill-conditioned."""
    out = np.empty((*systems.shape[:-1], 2), np.complex128)
    solve_rows(np.ascontiguousarray(systems).reshape(-1, 6), out.reshape(-1, 2))
    return out


def explained_share(sums: Complexes) -> Doubles:
    """The squared predicted coherency: how much of an output's power the standard estimate accounts for."""
    plain = sums[..., sweeping.PLAIN : sweeping.OUTPUT_POWER]
    with np.errstate(invalid="ignore", divide="ignore"):
        share = (solve(plain) * plain[..., 4:].conj()).real.sum(axis=-1) / sums[
            ..., sweeping.OUTPUT_POWER
        ].real
    return np.asarray(np.clip(share, 0, 1))


@lru_cache(maxsize=256)
def make_tuning(independent: float, robust: bool, high_breakdown: bool, bounded: bool, kind: Kind) -> Tuning:
    """Gaussian noise gives residual powers a gamma distribution. The cutoff keeps 97 % of its efficiency."""
    cutoff = 1 + 3.6 / independent**0.5
    ratio = np.linspace(0.002, 20, 5000)
    weight = np.exp((independent - 1) * np.log(ratio) + independent * (1 - ratio)) / (
        1 + (ratio / cutoff) ** 3
    )
    return Tuning(
        robust,
        high_breakdown,
        high_breakdown and kind == "single site",
        robust and high_breakdown and kind == "magnetic",
        bounded,
        _MOST_SHARE[kind],
        independent,
        cutoff,
        float(ratio @ weight / weight.sum()),
    )


@dataclass
class Swept:
    sums: Complexes  # [output, block, kernels.sweep.SUMS]
    tallies: Doubles  # [output, kernels.sweep.TALLIES]
    stiffness: (
        Doubles  # [output]: the part of a change in the data that the estimate shows while weights are held
    )
    usable: Integers  # [output]
    settled: bool = True

    @property
    def total(self) -> Complexes:
        return np.asarray(self.sums.sum(axis=1))


class BandRegression:
    """`rows` are two inputs, then one output per row of `usable`, then any instruments that are not among those."""

    def __init__(
        self,
        selection: Selection,
        band: Band,
        rows: Sequence[int],
        instrument: int,
        usable: Mask,
        settings: EstimateSettings,
        trust: Singles | None = None,
        mix: Mix | None = None,
        between_stations: bool = False,
    ) -> None:
        outputs, windows = usable.shape
        self._selection = selection
        self.counts = np.array([np.count_nonzero(mask) for mask in usable])
        harmonics = band.last - band.first + 1
        self._problem = Regression(
            np.array(rows, np.int64),
            outputs,
            instrument,
            selection.first_tile,
            band.first - selection.level.harmonics.start,
            harmonics,
            band.centre,
            band.level.taper.leak,
            usable.view(np.uint8),
            np.ones(windows, np.float32) if trust is None else trust,
            *(mix or _NO_MIX),
        )
        kind: Kind = "magnetic" if between_stations else "referenced" if instrument else "single site"
        most = max(self.counts.tolist())
        robust = bool(settings.robust) and most * band.independent >= _FEWEST_FOR_WEIGHTS
        self._tuning = make_tuning(
            band.independent, robust, bool(settings.high_breakdown), bool(settings.bounded_influence), kind
        )
        self._work = np.empty((len(rows), harmonics, 2, WIDTH), np.float32)
        self._sample, self._sampled = self._choose_sample(usable, most)
        self.slopes = np.zeros((outputs, 4), np.float32)
        self.models = np.zeros((outputs, FITTED))
        self.coefficients: Complexes = self.models[:, :4].view(np.complex128)

    @property
    def variances(self) -> Doubles:
        """Roughly, of each output's coefficients after `fit`. Infinite where it failed."""
        return self.models[:, VARIANCE]

    def _choose_sample(self, usable: Mask, most: int) -> tuple[Integers, float]:
        """Groups spread evenly over the usable ones, and their share of them. A sparse output gets its own too."""
        present = usable.view(np.uint64)
        groups = reduce(np.bitwise_or, present).nonzero()[0]
        if len(groups) <= _SAMPLE_GROUPS:
            return groups, 1.0
        sparse = [
            mask.nonzero()[0]
            for mask, count in zip(present, self.counts, strict=True)
            if 0 < count < most / 2
        ]
        # The golden-ratio jitter keeps the sample from locking onto a daily or hourly cycle.
        places = (np.arange(_SAMPLE_GROUPS) + np.arange(_SAMPLE_GROUPS) * 0.618034 % 1) / _SAMPLE_GROUPS
        picks = [candidates[(places * len(candidates)).astype(np.int64)] for candidates in (groups, *sparse)]
        return (np.unique(np.concatenate(picks)) if sparse else picks[0]), _SAMPLE_GROUPS / len(groups)

    def _scratch(self, groups: int) -> tuple[Singles, Singles]:
        powers = np.empty((groups, len(self._work), FEATURES, WIDTH), np.float32)
        return powers, np.empty((groups, QUANTITIES, WIDTH), np.float32)

    def fit(self) -> None:
        """To the sample, going on from an earlier fit if there is one."""
        powers, lanes = self._scratch(len(self._sample))
        window_powers(
            self._selection.level.buffer.view(),
            self._problem,
            self.slopes,
            0,
            self._sample,
            self._work,
            powers,
        )
        fit(powers, self._problem.instrument, self._tuning, lanes, _RAMP, self.models)

    def sweep(self, edges: Integers, verdicts: Singles | None = None) -> Swept:
        """With the weights of the present fit, between the first and last edge."""
        outputs, level, first = self._problem.outputs, self._selection.level, self._selection.first_tile
        sums = np.zeros((outputs, len(edges) - 1, sweeping.SUMS), np.complex128)
        tallies = np.zeros((outputs, sweeping.TALLIES))
        scratch = self._work, *self._scratch(len(_BATCH)), _RAMP, _BATCH
        if verdicts is not None:
            verdicts[:, : edges[0]] = 0
        low, high = int(edges[0]) // WIDTH, -(-int(edges[-1]) // WIDTH)
        for start, stop in level.slabs(first + low // _GROUPS_PER_TILE, first - (-high // _GROUPS_PER_TILE)):
            start, stop = (
                max((start - first) * _GROUPS_PER_TILE, low),
                min((stop - first) * _GROUPS_PER_TILE, high),
            )
            sweeping.sweep(
                level.buffer.view(),
                self._problem,
                self.slopes,
                self.models,
                self._tuning,
                start,
                stop,
                edges,
                scratch,
                sums,
                tallies,
                _NO_VERDICTS if verdicts is None else verdicts,
            )
        # A window's weight falls as the estimate moves away from it: d ln w / d ln residual is −3 (1 − w).
        stiffness = [
            max(1 - 3 / self._tuning.independent * r / (leverage + 1e-300), 0.5)
            for *_, r, leverage in tallies.tolist()
        ]
        return Swept(sums, tallies, np.array(stiffness), self.counts)

    def settle(self, edges: Integers, verdicts: Singles | None = None) -> Swept:
        """Sweep, with Newton steps from the sample's fit, until the step left is small beside the error."""
        for _ in range(_MOST_SWEEPS):
            swept = self.sweep(edges, verdicts)
            if self._sampled == 1 or not self._tuning.robust:
                break
            held = solve(swept.total[:, :6])
            step = np.nan_to_num((held - self.coefficients) / swept.stiffness[:, None])
            self.coefficients += step
            # Shift the sums so that they solve to where the step leads.
            beyond = step * (1 - swept.stiffness[:, None])
            swept.sums[..., 4:6] += (
                beyond[:, None, :1] * swept.sums[..., 0:2] + beyond[:, None, 1:] * swept.sums[..., 2:4]
            )
            # Newton's step is good to well within half of its own correction.
            left = (abs(beyond) ** 2).sum(axis=1) / 4
            swept.settled = not (
                left > 0.1 * self.variances * self._sampled + 1e-8 * (abs(held) ** 2).sum(axis=1)
            ).any()
            if swept.settled:
                break
        return swept
