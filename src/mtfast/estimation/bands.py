"""The work on one band, in stages between which the bands learn from each other."""

from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from mtfast.estimation.reference import Comparison, Pair, build_reference
from mtfast.estimation.regression import BandRegression, Mask, Swept, explained_share
from mtfast.estimation.selection import Selection, block_edges
from mtfast.estimation.settings import EstimateSettings
from mtfast.kernels.layout import TILE, Complexes, Doubles
from mtfast.kernels.sweep import AGREES, USED, WHOLE
from mtfast.kernels.windows import MISSING
from mtfast.spectral.plan import Band
from mtfast.spectral.store import usable_windows

_FEW_HARMONICS = 1.5  # independent ones
_GROSS = 0.03
_COHERENCE_WINDOWS = 16
_COHERENCE_TILES = 1024


@dataclass(frozen=True)
class Channels:
    """Rows of the store, by their part in an estimate."""

    inputs: Pair
    outputs: dict[str, int]
    remotes: list[Pair]


class BandJob:
    def __init__(
        self, selection: Selection, band: Band, channels: Channels, settings: EstimateSettings
    ) -> None:
        self.selection, self.band, self._channels, self._settings = selection, band, channels, settings
        self.comparisons: list[Comparison] = []
        self.borrowed = 0
        self.regression: BandRegression | None = None
        self.swept: Swept | None = None
        self.bridged = self.uncalibrated = False
        self.present: list[int] = []  # per output, windows before any threshold

    def compare(self) -> None:
        """Choose the windows, and hold local B against each remote."""
        channels, referenced = self._channels, self._settings.method == "remote"
        shared = [self._usable(*channels.inputs, *remote) for remote in channels.remotes]
        needed = channels.inputs + (channels.remotes[0] if referenced and len(shared) == 1 else ())
        masks = [self._usable(*needed, row) for row in channels.outputs.values()]
        covered = reduce(np.logical_or, shared if referenced else masks + shared)
        self._edges = block_edges(covered)
        self._usable_outputs = np.array([mask & covered for mask in masks])
        self.present = [int(np.count_nonzero(mask)) for mask in self._usable_outputs]
        self.comparisons = [
            Comparison(self.selection, self.band, channels.inputs, remote, mask, self._edges, self._settings)
            for remote, mask in zip(channels.remotes, shared, strict=True)
        ]

    def consult(self, other: "BandJob") -> None:
        """A band of one or two harmonics sees too little of a window to judge it: it asks the next one up."""
        adjoins = other.selection is self.selection and other.band.first == self.band.last + 1
        if adjoins and self.band.independent < _FEW_HARMONICS:
            for own, theirs in zip(self.comparisons, other.comparisons, strict=True):
                own.consult(theirs)

    def fit(self) -> tuple[Complexes, Doubles]:
        """The outputs' first estimates, and their rough variances."""
        selection, band, settings, usable = self.selection, self.band, self._settings, self._usable_outputs
        self._rows = rows = (*self._channels.inputs, *self._channels.outputs.values())
        if settings.min_coherence:
            usable &= self._coherent(rows, usable)
        if settings.method == "remote":
            ref = build_reference(self.comparisons, self._channels.inputs, band, settings)
            self.borrowed = ref.borrowed
            self.regression = BandRegression(
                selection, band, rows + ref.rows, len(rows), usable, settings, ref.trust, ref.mix
            )
        else:
            self.regression = BandRegression(selection, band, rows, 0, usable, settings)
        self.regression.fit()
        return self.regression.coefficients, self.regression.variances

    def finish(self, slopes: Complexes | None) -> None:
        regression = self.regression
        if regression is None:
            return
        if slopes is not None:
            regression.slopes[:] = slopes.astype(np.complex64, order="C").view(np.float32)
            regression.fit()
        self.swept = regression.settle(self._edges)
        if self._settings.method in ("admittance", "crosspower"):
            self._refer_to_e(regression, self.swept)
        self.regression = None  # frees its arrays of windows

    def _usable(self, *rows: int) -> Mask:
        damage = self.selection.damage(*rows)
        if not self.selection.calibrated(self.band, *rows):
            self.uncalibrated = True
            damage = np.full_like(damage, MISSING)
        usable, bridged = usable_windows(damage, self.band)
        self.bridged |= bridged
        return usable

    def _plain(
        self, rows: tuple[int, ...], instrument: int, usable: Mask, trust: np.ndarray | None = None
    ) -> BandRegression:
        plain = BandRegression(
            self.selection, self.band, rows, instrument, usable, replace(self._settings, robust=False), trust
        )
        plain.fit()
        return plain

    def _coherent(self, rows: tuple[int, ...], usable: Mask) -> Mask:
        """A single window has too few harmonics for a coherence, so stretches of them are judged together."""
        plain, shares = self._plain(rows, 0, usable), []
        for start in range(0, usable.shape[1], _COHERENCE_TILES * TILE):
            stop = min(start + _COHERENCE_TILES * TILE, usable.shape[1])
            shares.append(
                explained_share(
                    plain.sweep(np.arange(start, stop + 1, _COHERENCE_WINDOWS, dtype=np.int64)).sums
                )
            )
        passes = np.concatenate(shares, axis=1) > self._settings.min_coherence
        passes[[name == "hz" for name in self._channels.outputs]] = (
            True  # a small tipper is a result, not noise
        )
        return passes.repeat(_COHERENCE_WINDOWS, axis=1)

    def _refer_to_e(self, standard: BandRegression, swept: Swept) -> None:
        """Replace the sums of ex and ey by ones with E as the instrument, under weights that both rows share."""
        both = np.repeat(self._usable_outputs[:1] & self._usable_outputs[1:2], 2, axis=0)
        verdicts = np.ones(both.shape, np.float32)
        if self._settings.robust:
            electric = BandRegression(self.selection, self.band, self._rows[:4], 0, both, self._settings)
            electric.slopes[:] = standard.slopes[:2]
            electric.fit()
            electric.settle(self._edges, verdicts)
        # Gross outliers only: trimming ordinary residuals would tie the noise in E to that in B.
        referred = self._plain(self._rows[:4], 2, both, (verdicts[AGREES] > _GROSS).astype(np.float32))
        referred.slopes[:] = standard.slopes[:2]
        own = referred.sweep(self._edges)
        swept.sums[:2], swept.usable[:2] = own.sums, own.usable
        swept.tallies[:2, [WHOLE, USED]] = own.tallies[:, [WHOLE, USED]]
