"""Every diagnostic of a station and its remotes, from one pass."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from os import PathLike
from typing import TYPE_CHECKING, TypeVar

from mtfast.base.errors import MtfastError
from mtfast.base.times import to_ns
from mtfast.diagnostics import findings, words
from mtfast.diagnostics.analysis import Analysis
from mtfast.diagnostics.bursts import find_bursts
from mtfast.diagnostics.canonical import CanonicalCoherences, canonical_of
from mtfast.diagnostics.comparison import BandDiscrepancy, EstimatorComparison, comparison_of, discrepancy_of
from mtfast.diagnostics.findings import Finding
from mtfast.diagnostics.noise import NoiseAnalysis, noise_of
from mtfast.diagnostics.overview import Densities, Outline, densities_of, envelope_of, outline_of
from mtfast.diagnostics.ranking import RemoteRanking, is_ranked_by, ranking_of
from mtfast.diagnostics.review import about_impedance
from mtfast.model.station import Station
from mtfast.model.transfer_function import TransferFunction

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Part = TypeVar("Part")
_FAIR_OVERLAP = 0.5  # of the best remote's; a shorter one would cost the others their windows


@dataclass(frozen=True, eq=False, repr=False)
class Report:
    """Every diagnostic of a station and its remotes, from `check`. It prints as its findings.

    It needs neither the records nor the spectra any more. A part that the stations cannot give is None.

    Attributes
    ----------
    findings : tuple of Finding
        Pairs of a level ("good", "doubt" or "bad") and a sentence.
    result : TransferFunction
        The estimate with the best remote, by the `method` and `reference` asked for.
    ranking : RemoteRanking
    estimators : EstimatorComparison or None
    noise : NoiseAnalysis or None
    canonical : CanonicalCoherences or None
    discrepancy : BandDiscrepancy or None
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
    _outline: Outline
    _absent: Mapping[str, str]  # why, by the name of the part

    def write(self, path: str | PathLike[str]) -> None:
        """Write one HTML page that needs no other file: the findings, then every plot.

        Parameters
        ----------
        path : str or path-like
            It must end in .html.
        """
        from mtfast.plots.report import write_report

        write_report(self, path)

    def plot(self, name: str, path: str | PathLike[str] | None = None) -> "Figure":
        """Draw one plot of the page.

        Parameters
        ----------
        name : str
            "result", "remotes", "interstation", "estimators", "noise", "canonical", "discrepancy", "arrows",
            "spectra", "series" or "coverage".
        path : str or path-like, optional
            Where to save it: .png, .pdf, .svg.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from mtfast.plots.report import plot_part

        return plot_part(self, name, path)

    def __str__(self) -> str:
        return words.lines([f"{level:>5}: {text}." for level, text in self.findings])

    def __repr__(self) -> str:
        return f"<Report on {self.ranking.local}: {len(self.findings)} findings>"


def report_of(analysis: Analysis) -> Report:
    store, local, ranking = analysis.store, analysis.local, ranking_of(analysis)
    usable = [one for one in ranking if one.usable]
    fair = [one for one in usable if one.overlap >= _FAIR_OVERLAP * usable[0].overlap]
    names, absent = [one.name for one in fair], {}

    def attempt(name: str, make: Callable[[], Part], needs_remote: bool = False) -> Part | None:
        try:
            if needs_remote and not names:
                raise MtfastError("this needs a usable remote")
            return make()
        except MtfastError as error:
            absent[name] = str(error)
            return None

    result = _result(analysis, ranking)
    if not any(store.has_data((local, channel)) for channel in store.channels(local)):
        raise MtfastError(f"nothing of {local} is left to check: {'; '.join(result.warnings)}")
    best = result.provenance["remotes"] if usable else []
    estimators = attempt("estimators", lambda: comparison_of(analysis, best))
    discrepancy = attempt("discrepancy", lambda: discrepancy_of(analysis, best))

    # The unweighted diagnostics leave out bursts, which they would otherwise describe and nothing else.
    bursts = find_bursts(analysis, names)
    quiet = analysis.having(exclude=(*analysis.settings.exclude, *bursts.spans))
    second = [one.name for one in fair[1:] if not one.shares_noise.any()]  # can measure the first one's noise
    channels = {name: store.channels(name) for name in (local, *names)}
    noise = attempt("noise", lambda: noise_of(quiet, names[:1] + second[:1]), needs_remote=True)
    canonical = attempt("canonical", lambda: canonical_of(quiet, channels), needs_remote=True)
    densities = densities_of(quiet, [one.name for one in ranking if one.result])

    done = "The estimates weight that down, and the noise analysis, coherences and spectra here leave it out"
    advice = done if analysis.settings.robust else "Exclude that time"
    found = (
        *findings.about_remotes(ranking),
        *findings.about_result(result),
        *(Finding("doubt", f"{note}. {advice}") for note in bursts.notes),
        *(findings.about_bias(estimators) if estimators else ()),
        *(findings.about_noise(noise) if noise else ()),
        *(findings.about_sharing(canonical) if canonical else ()),
        *(Finding("doubt", text) for text in dict.fromkeys((*result.warnings, *analysis.notes))),
    )
    result = replace(result, warnings=(*result.warnings, *about_impedance(result)))

    # The samples are looked at now, since their sources may be closed by the time that the page is drawn.
    stations = {name: analysis.stations[name] for name in (local, *(one.name for one in ranking))}
    span, workers = (to_ns(stations[local].start), to_ns(stations[local].end)), analysis.workers
    outline = envelope_of(analysis, span) if analysis.from_spectra else outline_of(stations, span, workers)
    parts = result, ranking, estimators, noise, canonical, discrepancy
    return Report(found, *parts, stations, densities, outline, absent)


def _result(analysis: Analysis, ranking: RemoteRanking) -> TransferFunction:
    """The estimate that the settings ask for, with the best remote that has the channels to refer to."""
    store, settings = analysis.store, analysis.settings
    remotes = [one for one in ranking if one.usable]
    if not remotes and set(store.channels(analysis.local)) == {"hx", "hy"}:  # alone, it has nothing to show
        remotes = [one for one in ranking if one.result]
    if not remotes:  # the findings say so
        return analysis.estimate([], method=None if settings.method == "remote" else settings.method)
    pair = {settings.reference + "x", settings.reference + "y"}
    best = next((one for one in remotes if pair <= set(store.channels(one.name))), remotes[0])
    same = settings.method == "remote" and is_ranked_by(settings)  # the default may also lean on local B
    return best.result if best.result and same else analysis.estimate([best.name])
