"""Every diagnostic of a station and its remotes, from one pass."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from os import PathLike
from typing import TYPE_CHECKING, TypeVar

from mtfast.base.errors import MtfastError
from mtfast.diagnostics import findings, words
from mtfast.diagnostics.bursts import find_bursts
from mtfast.diagnostics.canonical import CanonicalCoherences, canonical_of
from mtfast.diagnostics.comparison import BandDiscrepancy, EstimatorComparison, comparison_of, discrepancy_of
from mtfast.diagnostics.findings import Finding
from mtfast.diagnostics.noise import NoiseAnalysis, noise_of
from mtfast.diagnostics.overview import Densities, densities_of
from mtfast.diagnostics.ranking import RemoteRanking
from mtfast.diagnostics.review import about_impedance
from mtfast.estimation.estimator import estimate_from_store
from mtfast.model.settings import EstimateSettings
from mtfast.model.station import Station
from mtfast.model.transfer_function import TransferFunction
from mtfast.spectral.store import Store

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Part = TypeVar("Part")
_FAIR_OVERLAP = 0.5  # of the best remote's; a shorter one would cost the others their windows


@dataclass(frozen=True, eq=False, repr=False)
class Report:
    """`findings` are pairs of a level ("good", "doubt" or "bad") and a sentence.

    `result` is the estimate with the best remote. A part that the stations cannot give is None.
    """

    findings: tuple[Finding, ...]
    result: TransferFunction
    ranking: RemoteRanking
    estimators: EstimatorComparison | None
    noise: NoiseAnalysis | None
    canonical: CanonicalCoherences | None
    discrepancy: BandDiscrepancy | None
    _stations: Mapping[str, Station]  # the local one first
    _densities: Densities
    _absent: Mapping[str, str]  # why, by the name of the part
    _workers: int

    def write(self, path: str | PathLike[str]) -> None:
        """One HTML page that needs no other file: the findings, then every plot."""
        from mtfast.plots.report import write_report

        write_report(self, path)

    def plot(self, name: str, path: str | PathLike[str] | None = None) -> "Figure":
        """One plot of the page, saved if a path is given.

        The names are result, remotes, interstation, estimators, noise, canonical, discrepancy, arrows, spectra,
        series and coverage.
        """
        from mtfast.plots.report import plot_part

        return plot_part(self, name, path)

    def __str__(self) -> str:
        return words.lines([f"{level:>5}: {text}." for level, text in self.findings])

    def __repr__(self) -> str:
        return f"<Report on {self.ranking.local}: {len(self.findings)} findings>"


def report_of(
    store: Store,
    stations: Mapping[str, Station],
    ranking: RemoteRanking,
    settings: EstimateSettings,
    workers: int,
) -> Report:
    local, absent = ranking.local, {}
    usable = [one for one in ranking if one.usable]
    names = [one.name for one in usable if one.overlap >= _FAIR_OVERLAP * usable[0].overlap]

    bursts = find_bursts(store, [local, *names], settings.exclude)
    calm = replace(settings, exclude=(*settings.exclude, *bursts.spans))

    def attempt(name: str, make: Callable[[], Part], remote: bool = False) -> Part | None:
        try:
            if remote and not names:
                raise MtfastError("this needs a usable remote")
            return make()
        except MtfastError as error:
            absent[name] = str(error)
            return None

    result = usable[0].result if usable else None
    if result is None and set(store.channels(local)) == {
        "hx",
        "hy",
    }:  # only a remote gives it anything to show
        result = next((one.result for one in ranking if one.result), None)
    result = result or estimate_from_store(store, local, [], settings, None, workers)
    if not any(store.has_data((local, channel)) for channel in store.channels(local)):
        raise MtfastError(f"nothing of {local} is left to check: {'; '.join(result.warnings)}")
    witnesses = (
        names[:1] + [one.name for one in usable[1:] if one.name in names and not one.shares_noise.any()][:1]
    )
    channels = {name: store.channels(name) for name in (local, *names)}
    estimators = attempt("estimators", lambda: comparison_of(store, local, names[:1], settings, workers))
    noise = attempt("noise", lambda: noise_of(store, local, witnesses, calm, workers), True)
    canonical = attempt("canonical", lambda: canonical_of(store, channels, calm, workers), True)
    discrepancy = attempt("discrepancy", lambda: discrepancy_of(store, local, names[:1], settings, workers))

    found = [*findings.about_remotes(ranking), *findings.about_result(result)]
    advice = (
        "The estimates weight that down, and the noise analysis, coherences and spectra here leave it out"
    )
    found += [
        Finding("doubt", f"{note}. {advice if settings.robust else 'Exclude that time'}")
        for note in bursts.notes
    ]
    found += findings.about_bias(estimators) if estimators else ()
    found += findings.about_noise(noise) if noise else ()
    found += findings.about_sharing(canonical) if canonical else ()
    notes = (
        *result.warnings,
        *(note for name in store.stations if name in stations for note in store.notes[name]),
    )
    found += [Finding("doubt", text) for text in dict.fromkeys(notes)]
    densities = densities_of(store, local, [one.name for one in ranking if one.result], calm.exclude, workers)
    stations = {name: stations[name] for name in (local, *(one.name for one in ranking))}
    result = replace(result, warnings=(*result.warnings, *about_impedance(result)))
    return Report(
        tuple(found),
        result,
        ranking,
        estimators,
        noise,
        canonical,
        discrepancy,
        stations,
        densities,
        absent,
        workers,
    )
