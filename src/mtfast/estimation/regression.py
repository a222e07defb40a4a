"""One regression in one band: a robust fit to a sample of the windows, then a sweep over all of them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from math import isinf
from typing import Literal

import numpy as np

from mtfast.estimation.selection import Selection
from mtfast.estimation.windows import Windows
from mtfast.kernels import sweep as sweeping
from mtfast.kernels.fit import FITTED, VARIANCE, fit
from mtfast.kernels.lanes import WIDTH
from mtfast.kernels.layout import TILE, Complexes, Doubles, Integers, Singles
from mtfast.kernels.newton import explain, newton_step
from mtfast.kernels.powers import FEATURES, Regression, window_powers
from mtfast.kernels.solve import solve_rows
from mtfast.kernels.weights import QUANTITIES, Tuning
from mtfast.model.settings import EstimateSettings
from mtfast.spectral.plan import FEWEST_WINDOWS, Band

Mix = tuple[Integers, Singles, Singles]  # sources, mixing and shares of a Regression
Kind = Literal["magnetic", "single site", "referenced"]

# Tuning's most_share and weighing_share. Inputs that are their own instruments can pass noise off as activity,
# a noisy remote most of all; and their strong windows are the ones that their own noise biases least.
_SHARES = {"magnetic": (0.05, 0.05), "single site": (0.5, 0.005), "referenced": (8.0, 8.0)}
_BATCH = np.arange(16, dtype=np.int64)
_RAMP = np.arange(WIDTH, dtype=np.float32)
_NO_VERDICTS = np.empty((2, 0), np.float32)
_NO_MIX: Mix = np.empty((0, 2), np.int64), np.empty((0, 2, 4), np.float32), np.empty((0, 0), np.float32)
_MOST_SWEEPS = 6
_FEWEST_FOR_WEIGHTS = 10  # independent coefficients
_GROUPS_PER_TILE = TILE // WIDTH


def solve(systems: Complexes) -> Complexes:
    """Rows z of z A = b, for A₀₀ A₀₁ A₁₀ A₁₁ b₀ b₁ first on the last axis. NaN where A is ill-conditioned."""
    out = np.empty((*systems.shape[:-1], 2), np.complex128)
    solve_rows(np.ascontiguousarray(systems).reshape(-1, systems.shape[-1]), out.reshape(-1, 2))
    return out


def explained_share(sums: Complexes) -> Doubles:
    """The squared predicted coherency: how much of an output's power the standard estimate accounts for."""
    out = np.empty(sums.shape[:-1])
    explain(np.ascontiguousarray(sums).reshape(-1, sweeping.SUMS), out.reshape(-1))
    return out


@lru_cache(maxsize=256)
def make_tuning(independent: float, robust: bool, high_breakdown: bool, bounded: bool, kind: Kind) -> Tuning:
    """Gaussian noise gives residual powers a gamma distribution, which sets the cutoff and the consistency."""
    cutoff = 1 + 3.6 / independent**0.5
    ratio = np.linspace(0.002, 20, 5000)
    density = np.exp((independent - 1) * np.log(ratio) + independent * (1 - ratio))
    weight = density / (1 + (ratio / cutoff) ** 3)
    consistency = float(np.sum(ratio * weight) / weight.sum())
    search, screen = (robust and high_breakdown and kind == own for own in ("single site", "magnetic"))
    return Tuning(
        robust, high_breakdown, search, screen, bounded, *_SHARES[kind], independent, cutoff, consistency
    )


@dataclass
class Swept:
    sums: Complexes  # [output, block, kernels.sweep.SUMS]
    tallies: Doubles  # [output, kernels.sweep.TALLIES]
    usable: list[int]  # per output
    slopes: Singles  # that were taken out, as pairs of real and imaginary parts
    settled: bool = True


class BandRegression:
    """`rows` are two inputs, then the outputs, then any instruments that are not among those."""

    def __init__(
        self,
        selection: Selection,
        band: Band,
        rows: Sequence[int],
        instrument: int,
        windows: Windows,
        settings: EstimateSettings,
        trust: Singles | None = None,
        mix: Mix | None = None,
        between_stations: bool = False,
    ) -> None:
        outputs, harmonics = len(windows.counts), band.last - band.first + 1
        self._selection, self._windows = selection, windows
        self._problem = Regression(
            np.array(rows, np.int64),
            outputs,
            instrument,
            selection.first_tile,
            band.first - selection.level.harmonics.start,
            harmonics,
            band.centre,
            band.level.taper.leak,
            windows.usable.view(np.uint8),
            windows.full_trust if trust is None else trust,
            *(mix or _NO_MIX),
        )
        kind: Kind = "magnetic" if between_stations else "referenced" if instrument else "single site"
        robust = bool(settings.robust) and max(windows.counts) * band.independent >= _FEWEST_FOR_WEIGHTS
        options = bool(settings.high_breakdown), bool(settings.bounded_influence)
        self._tuning = make_tuning(band.independent, robust, *options, kind)
        self._work = np.empty((len(rows), harmonics, 2, WIDTH), np.float32)
        self.slopes = np.zeros((outputs, 4), np.float32)
        self._models = np.zeros((outputs + 1, FITTED))
        self.coefficients: Complexes = self._models[:-1, :4].view(np.complex128)
        self.variances: Doubles = self._models[:-1, VARIANCE]  # rough, after `fit`; infinite where it failed

    def _scratch(self, groups: int) -> tuple[Singles, Singles]:
        powers = np.empty((groups, len(self._work), FEATURES, WIDTH), np.float32)
        return powers, np.empty((groups, QUANTITIES, WIDTH), np.float32)

    def fit(self) -> None:
        """To the sample, going on from an earlier fit if there is one."""
        sample, coefficients = self._windows.sample, self._selection.level.buffer.view()
        powers, lanes = self._scratch(len(sample))
        window_powers(coefficients, self._problem, self.slopes, 0, sample, self._work, powers)
        fit(powers, self._problem.instrument, self._tuning, lanes, _RAMP, self._models)

    def sweep(self, edges: Integers, verdicts: Singles | None = None) -> Swept:
        """With the weights of the present fit, between the first and last edge."""
        problem, level = self._problem, self._selection.level
        sums = np.zeros((problem.outputs, len(edges) - 1, sweeping.SUMS), np.complex128)
        tallies = np.zeros((problem.outputs, sweeping.TALLIES))
        scratch = self._work, *self._scratch(len(_BATCH)), _RAMP, _BATCH
        low, high = int(edges[0]) // WIDTH, -(-int(edges[-1]) // WIDTH)
        verdicts = _NO_VERDICTS if verdicts is None else verdicts
        verdicts[:, : low * WIDTH] = 0
        given = problem, self.slopes, self._models, self._tuning
        for start, stop in level.slabs(low // _GROUPS_PER_TILE, -(-high // _GROUPS_PER_TILE)):
            groups = max(start * _GROUPS_PER_TILE, low), min(stop * _GROUPS_PER_TILE, high)
            sweeping.sweep(level.buffer.view(), *given, *groups, edges, scratch, sums, tallies, verdicts)
        return Swept(sums, tallies, self._windows.counts, self.slopes)

    def settle(self, edges: Integers, verdicts: Singles | None = None) -> Swept:
        """Sweep, with Newton steps from the sample's fit, until the step left is small beside the error."""
        sampled = self._windows.sampled
        for _ in range(_MOST_SWEEPS):
            swept = self.sweep(edges, verdicts)
            if sampled < 1 and self._tuning.robust:
                swept.settled = newton_step(swept.sums, swept.tallies, sampled, self._models)
            if swept.settled:
                break
        if (
            self._tuning.robust
        ):  # a fit that failed on windows that were there leaves weights that mean nothing
            found = zip(self.variances.tolist(), swept.usable, strict=True)
            swept.settled &= not any(isinf(variance) and count >= FEWEST_WINDOWS for variance, count in found)
        return swept
