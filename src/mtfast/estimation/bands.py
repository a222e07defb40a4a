"""The work on one band, in stages between which the bands learn from each other."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mtfast.estimation.reference import Comparison, build_reference
from mtfast.estimation.regression import BandRegression, Swept, explained_share
from mtfast.estimation.rivals import find_biased
from mtfast.estimation.selection import Selection
from mtfast.estimation.windows import Channels, Mask, WindowChoice, Windows
from mtfast.kernels.layout import TILE, Complexes, Singles
from mtfast.kernels.sweep import AGREES
from mtfast.model.settings import EstimateSettings
from mtfast.spectral.plan import Band

_FEW_HARMONICS = 1.5  # independent ones
_GROSS = 0.03
_ABLE_TO_JUDGE = 20  # shared power times coefficients
_COHERENCE_WINDOWS = 16
_COHERENCE_TILES = 1024


class BandJob:
    def __init__(
        self,
        selection: Selection,
        band: Band,
        channels: Channels,
        choose: Callable[[], WindowChoice],
        settings: EstimateSettings,
    ) -> None:
        self.selection, self.band, self._choose = selection, band, choose
        self.size = selection.tiles * (3 + band.last - band.first)
        self._channels, self._settings = channels, settings
        self._rows = (*channels.inputs, *channels.outputs.values())
        self.comparisons: list[Comparison] = []
        self.borrowed = 0
        self.left_out: set[int] = set()  # remotes, by their place
        self.swept: Swept | None = None

    def consults(self, higher: "BandJob") -> bool:
        """A band of one or two harmonics sees too little of a window to judge it: it asks the next one up."""
        adjoins = higher.selection is self.selection and higher.band.first == self.band.last + 1
        return adjoins and self.band.independent < _FEW_HARMONICS

    def begin(self, higher: "BandJob | None") -> None:
        """Hold local B against each remote, then fit the outputs to a sample of the windows."""
        self.choice = self._choose()
        inputs, edges = self._channels.inputs, self.choice.edges
        self.comparisons = [
            Comparison(self.selection, self.band, inputs, remote, windows, edges, self._settings)
            for remote, windows in zip(self._channels.remotes, self.choice.remotes, strict=True)
        ]
        if higher:
            for own, theirs in zip(self.comparisons, higher.comparisons, strict=True):
                own.consult(theirs)
        if self.choice.outputs:
            self._fit(self.choice.outputs)

    def _fit(self, windows: Windows) -> None:
        self._windows, settings = windows, self._settings
        if settings.min_coherence:
            self._windows = Windows(self._windows.usable & self._coherent())
        rows, instrument, trust, mix = self._rows, 0, None, None
        if settings.method == "remote":
            if settings.robust and len(self.comparisons) > 1:
                self.left_out = self._biased_remotes()
            remotes = [remote for i, remote in enumerate(self.comparisons) if i not in self.left_out]
            if self.left_out:
                self._windows = Windows(self._windows.usable & np.any([r.usable for r in remotes], axis=0))
            reference = build_reference(remotes, self._channels.inputs, self.band, settings)
            rows, instrument = rows + reference.rows, len(rows)
            trust, mix, self.borrowed = reference.trust, reference.mix, reference.borrowed
        self._regression = BandRegression(
            self.selection, self.band, rows, instrument, self._windows, settings, trust, mix
        )
        self._regression.fit()
        self.first_fit = self._regression.coefficients, self._regression.variances

    def finish(self, slopes: Complexes | None) -> None:
        if slopes is not None:
            self._regression.slopes.view(np.complex64)[:] = slopes
            if self._settings.robust:
                self._regression.fit()
        self.swept = self._regression.settle(self.choice.edges)
        if self._settings.method in ("admittance", "crosspower"):
            self._refer_to_e(self.swept)

    def _biased_remotes(self) -> set[int]:
        sweeps = {}
        for index, remote in enumerate(self.comparisons):
            shared = min(remote.explained)
            if shared > 0.05 and shared * remote.swept.usable[0] * self.band.independent > _ABLE_TO_JUDGE:
                rows, windows = self._rows + remote.rows, Windows(self._windows.usable & remote.usable)
                own = BandRegression(
                    self.selection, self.band, rows, len(self._rows), windows, self._settings, remote.trust()
                )
                own.fit()
                sweeps[index] = own.settle(self.choice.edges)
        return find_biased(sweeps)

    def _plain(
        self, rows: tuple[int, ...], instrument: int, windows: Windows, trust: Singles | None = None
    ) -> BandRegression:
        settings = replace(self._settings, robust=False)
        plain = BandRegression(self.selection, self.band, rows, instrument, windows, settings, trust)
        plain.fit()
        return plain

    def _coherent(self) -> Mask:
        """A single window has too few harmonics for a coherence, so stretches of them are judged together."""
        plain, count, shares = self._plain(self._rows, 0, self._windows), self.selection.tiles * TILE, []
        for start in range(0, count, _COHERENCE_TILES * TILE):
            edges = np.arange(
                start, min(start + _COHERENCE_TILES * TILE, count) + 1, _COHERENCE_WINDOWS, dtype=np.int64
            )
            shares.append(explained_share(plain.sweep(edges).sums))
        passes = np.concatenate(shares, axis=1) > self._settings.min_coherence
        # A small tipper is a result, not noise.
        passes[[name == "hz" for name in self._channels.outputs]] = True
        return passes.repeat(_COHERENCE_WINDOWS, axis=1)

    def _refer_to_e(self, swept: Swept) -> None:
        """Replace the sums of ex and ey by ones with E as the instrument, under weights that both rows share."""
        usable, slopes, edges = self._windows.usable, self._regression.slopes[:2], self.choice.edges
        both = Windows(np.repeat(usable[:1] & usable[1:2], 2, axis=0))
        verdicts = np.ones(both.usable.shape, np.float32)
        if self._settings.robust:
            electric = BandRegression(self.selection, self.band, self._rows[:4], 0, both, self._settings)
            electric.slopes[:] = slopes
            electric.fit()
            electric.settle(edges, verdicts)
        # Gross outliers only: trimming ordinary residuals would tie the noise in E to that in B.
        referred = self._plain(self._rows[:4], 2, both, (verdicts[AGREES] > _GROSS).astype(np.float32))
        referred.slopes[:] = slopes
        own = referred.sweep(edges)
        swept.sums[:2], swept.tallies[:2], swept.usable = own.sums, own.tallies, own.usable + swept.usable[2:]
