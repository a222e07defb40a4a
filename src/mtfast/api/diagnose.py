"""The diagnostics, as users call them: each takes stations, or `Spectra` and then names in them."""

import warnings
from collections.abc import Iterable, Sequence
from contextlib import nullcontext
from dataclasses import replace
from typing import Any

import numpy as np

from mtfast.api import arguments
from mtfast.api import process as api
from mtfast.api.roles import Roles
from mtfast.base.errors import MtfastError, MtfastWarning
from mtfast.diagnostics.bursts import find_bursts
from mtfast.diagnostics.candidate import Candidate
from mtfast.diagnostics.canonical import CONFIDENCE, CanonicalCoherences, canonical_of
from mtfast.diagnostics.comparison import BandDiscrepancy, EstimatorComparison, comparison_of, discrepancy_of
from mtfast.diagnostics.noise import NoiseAnalysis, noise_of
from mtfast.diagnostics.ranking import RemoteRanking, ranking_of
from mtfast.diagnostics.report import Report, report_of
from mtfast.model.station import Station
from mtfast.spectral.store import Spectra, store_of

Local = Station | str | None
Remotes = Station | str | Sequence[Station | str] | None
_UNWEIGHTED = frozenset({"slope", "exclude"})
_WEIGHTED = arguments.ESTIMATE


def canonical_coherences(
    stations: Iterable[Station] | Spectra,
    *,
    confidence: float = CONFIDENCE,
    workers: int | None = None,
    **settings: Any,
) -> CanonicalCoherences:
    """Each of two or more stations against all the others, over the time that they all share.

    confidence: of the significance level, and so of the dimension.
    settings: those of `spectra`; `exclude` applies to `Spectra` too. `slope=False` gives the textbook values, in
        which the change of Z across a band passes for two more dimensions.
    """
    arguments.check_number("confidence", confidence, 0.5, 0.99999)
    known, ready = _UNWEIGHTED | arguments.SPECTRAL, isinstance(stations, Spectra)
    chosen = arguments.resolve_settings(settings, "canonical_coherences", known, ready, workers=workers)
    own, threads = chosen.estimating, chosen.workers
    settings.pop("slope", None)
    with (
        nullcontext(stations)
        if isinstance(stations, Spectra)
        else _pass(stations, workers, settings) as spectra
    ):
        store = store_of(spectra)
        result = canonical_of(
            store, {name: store.channels(name) for name in store.stations}, own, threads, confidence
        )
    result = replace(
        result, warnings=(*(note for notes in store.notes.values() for note in notes), *result.warnings)
    )
    _announce(result.warnings)
    return result


def noise_analysis(
    *given: Spectra | Remotes,
    local: Local = None,
    remote: Remotes = None,
    workers: int | None = None,
    **settings: Any,
) -> NoiseAnalysis:
    """`noise_analysis(local, remote)` or `(spectra, local, remote)`: local signal and noise, separated.

    The remote must be much quieter than the local site. A second one, in a list, checks that it is; otherwise
    local E does, where the noise allows. settings: those of `spectra`, and `slope`.
    """
    job = Roles.of("noise_analysis", given, local, remote, settings, _UNWEIGHTED, workers, needs_remote=True)
    with job.store() as store:
        result = noise_of(store, job.local, job.remotes, job.estimating, job.workers)
        bursts = find_bursts(store, [job.local, *job.remotes], job.estimating.exclude)
        loud = [f"{note}, which this analysis mostly describes: exclude that time" for note in bursts.notes]
        result = replace(result, warnings=(*job.notes(store), *loud, *result.warnings))
    _announce(result.warnings)
    return result


def rank_remotes(
    *given: Spectra | Remotes,
    local: Local = None,
    candidates: Remotes = None,
    workers: int | None = None,
    **settings: Any,
) -> RemoteRanking:
    """`rank_remotes(local, candidates)` or `(spectra, local, candidates)`: the best remote first, with reasons.

    A candidate that cannot serve at all comes last, with `usable` False. settings: those of `process`.
    """
    job = Roles.of("rank_remotes", given, local, candidates, settings, _WEIGHTED, workers, needs_remote=True)
    refused = job.set_aside()
    if not job.remotes:
        nothing = tuple(Candidate(name, False, (why,), (why,)) for name, why in refused.items())
        return RemoteRanking(job.local, np.empty(0), nothing)
    with job.store() as store:
        return ranking_of(store, job.local, job.remotes, refused, job.estimating, job.workers)


def compare_estimators(
    *given: Spectra | Remotes,
    local: Local = None,
    remote: Remotes = None,
    workers: int | None = None,
    **settings: Any,
) -> EstimatorComparison:
    """`compare_estimators(local, remote)` or `(spectra, local, remote)`: all four, or three with no remote.

    settings: those of `process`. `robust=False` gives the estimators as they were published.
    """
    job = Roles.of("compare_estimators", given, local, remote, settings, _WEIGHTED, workers)
    with job.store() as store:
        _announce(job.notes(store))
        return comparison_of(store, job.local, job.remotes, job.estimating, job.workers)


def band_discrepancy(
    *given: Spectra | Remotes,
    local: Local = None,
    remote: Remotes = None,
    workers: int | None = None,
    **settings: Any,
) -> BandDiscrepancy:
    """`band_discrepancy(local, remote)` or `(spectra, local, remote)`: how two estimates of one period differ.

    The default bands do not overlap, so the scheme here is "schmucker" unless a `band_file` is given.
    """
    job = Roles.of("band_discrepancy", given, local, remote, settings, _WEIGHTED | {"method"}, workers)
    if not job.spectral.keys() & {"scheme", "band_file", "bands_per_decade"}:
        job.spectral["scheme"] = "schmucker"
    with job.store() as store:
        _announce(job.notes(store))
        return discrepancy_of(store, job.local, job.remotes, job.estimating, job.workers)


def check(
    *given: Spectra | Remotes,
    local: Local = None,
    remote: Remotes = None,
    workers: int | None = None,
    **settings: Any,
) -> Report:
    """`check(local, remotes)` or `(spectra, local, remotes)`: every diagnostic from one pass, with findings in words.

    `.write("report.html")` makes the page. settings: those of `process`.
    """
    job = Roles.of("check", given, local, remote, settings, _WEIGHTED, workers)
    stations = {name: job.stations[name] for name in (job.local, *job.remotes)}
    refused = job.set_aside()
    with job.store() as store:
        ranking = ranking_of(store, job.local, job.remotes, refused, job.estimating, job.workers)
        return report_of(store, stations, ranking, job.estimating, job.workers)


def _pass(stations: Iterable[Station], workers: int | None, settings: dict[str, Any]) -> Spectra:
    if len(given := arguments.as_list(stations)) < 2:
        raise MtfastError(f"canonical coherences need at least two stations, not {len(given)}")
    return api.spectra(given, workers=workers, **settings)


def _announce(texts: Iterable[str]) -> None:
    for text in texts:
        warnings.warn(text, MtfastWarning, stacklevel=3)
