"""The diagnostics, as users call them: each takes stations, or `Spectra` and then names in them."""

import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from mtfast import api
from mtfast.diagnostics.canonical import CONFIDENCE, CanonicalCoherences, canonical_of
from mtfast.diagnostics.comparison import BandDiscrepancy, EstimatorComparison, comparison_of, discrepancy_of
from mtfast.diagnostics.noise import NoiseAnalysis, noise_of
from mtfast.diagnostics.ranking import Candidate, RemoteRanking, overlap_of, ranking_of
from mtfast.estimation.settings import EstimateSettings
from mtfast.model.errors import MtfastError, MtfastWarning
from mtfast.model.station import Station
from mtfast.spectral.job import compute_store, describe_spans
from mtfast.spectral.settings import check_number
from mtfast.spectral.store import Spectra, Store, store_of
from mtfast.spectral.tracks import Request, union
from mtfast.spectral.workers import count_workers

Local = Station | str | None
Remotes = Station | str | Sequence[Station | str] | None
_UNWEIGHTED = frozenset({"slope"})
_WEIGHTED = api._ESTIMATE - {"method", "reference"}


def canonical_coherences(
    stations: Iterable[Station] | Spectra,
    *,
    confidence: float = CONFIDENCE,
    slope: bool = True,
    workers: int | None = None,
    **settings: Any,
) -> CanonicalCoherences:
    """Each of two or more stations against all the others, over the time that they all share.

    confidence: of the significance level, and so of the dimension.
    slope: False leaves in the change of Z across a band, which passes for two more dimensions.
    settings: those of `spectra`.
    """
    check_number("confidence", confidence, 0.5, 0.99999)
    EstimateSettings(slope=slope)
    threads = count_workers(workers)

    def analyse(store: Store) -> CanonicalCoherences:
        return canonical_of(store, {n: store.channels(n) for n in store.stations}, threads, confidence, slope)

    if isinstance(stations, Spectra):
        api._check_names(settings, frozenset(), "canonical_coherences of spectra")
        result = analyse(store_of(stations))
    else:
        api._check_names(settings, api._SPECTRAL, "canonical_coherences")
        if len(given := api._stations(stations, "stations")) < 2:
            raise MtfastError(f"canonical coherences need at least two stations, not {len(given)}")
        with api.spectra(given, workers=workers, **settings) as spectra:
            result = analyse(store_of(spectra))
            read = [note for notes in store_of(spectra).notes.values() for note in notes]
            result = replace(result, warnings=(*read, *result.warnings))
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
    job = _Job.of("noise_analysis", given, local, remote, settings, _UNWEIGHTED, workers, needs_remote=True)
    with job.store() as store:
        result = noise_of(store, job.local, job.remotes, job.workers, job.estimating.slope)
        result = replace(result, warnings=(*job.notes(store), *result.warnings))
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
    job = _Job.of("rank_remotes", given, local, candidates, settings, _WEIGHTED, workers, needs_remote=True)
    refused = job.set_aside()
    if not job.remotes:
        return RemoteRanking(
            job.local, np.empty(0), tuple(Candidate(n, False, (w,)) for n, w in refused.items())
        )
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
    job = _Job.of("compare_estimators", given, local, remote, settings, _WEIGHTED, workers)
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
    job = _Job.of("band_discrepancy", given, local, remote, settings, _WEIGHTED | {"method"}, workers)
    if not job.spectral.keys() & {"scheme", "band_file", "bands_per_decade"}:
        job.spectral["scheme"] = "schmucker"
    with job.store() as store:
        _announce(job.notes(store))
        return discrepancy_of(store, job.local, job.remotes, job.estimating, job.workers)


@dataclass
class _Job:
    """A local station and its remotes, in spectra that exist or that are yet to be made."""

    local: str
    remotes: list[str]
    estimating: EstimateSettings
    workers: int
    spectra: Spectra | None = None
    stations: dict[str, Station] = field(default_factory=dict)
    spectral: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        function: str,
        given: tuple[Any, ...],
        local: Any,
        remote: Any,
        settings: dict[str, Any],
        estimating: frozenset[str],
        workers: int | None,
        needs_remote: bool = False,
    ) -> "_Job":
        rest = list(given)
        spectra = rest.pop(0) if rest and isinstance(rest[0], Spectra) else None
        local = rest.pop(0) if rest and local is None else local
        remote = rest.pop(0) if rest and remote is None else remote
        if rest or (local is None and spectra is None):
            raise MtfastError(f"{function} takes a local station, then a remote or a list of them")
        api._check_names(settings, estimating if spectra else estimating | api._SPECTRAL, function)
        spectral = {} if spectra else {name: settings[name] for name in settings.keys() & api._SPECTRAL}
        own = EstimateSettings(**{name: settings[name] for name in settings.keys() - spectral.keys()})
        others = [] if remote is None else list(remote) if _is_list(remote) else [remote]
        stations: dict[str, Station] = {}
        if spectra:
            chosen = (spectra.stations[0] if local is None else local, *others)
            names = [one.name if isinstance(one, Station) else one for one in chosen]
            if remote is None and needs_remote:
                names += [name for name in spectra.stations if name != names[0]]
            for name in names:
                store_of(spectra).channels(name)
                if names.count(name) > 1:
                    raise MtfastError(f"a station can take only one part, but {name} is given twice")
        else:
            for station in api._stations([local, *others], function):
                name = station.name
                while name in stations:  # unnamed stations all have one name
                    name += " (remote)"
                stations[name] = station
            names = list(stations)
        if needs_remote and len(names) < 2:
            raise MtfastError(
                f"{function} needs at least one station beside {names[0]}, to serve as its remote"
            )
        return cls(names[0], names[1:], own, count_workers(workers), spectra, stations, spectral)

    def set_aside(self) -> dict[str, str]:
        """Take out the remotes that could not even go through the pass, and say why of each."""
        stations = store_of(self.spectra).stations if self.spectra else self.stations
        local, refused = stations[self.local], {}
        if lacking := [channel for channel in ("hx", "hy") if channel not in local.channels]:
            raise MtfastError(f"{self.local} has no {' or '.join(lacking)}: a transfer function needs both")
        for name in self.remotes:
            if lacking := [channel for channel in ("hx", "hy") if channel not in _calibrated(stations[name])]:
                refused[name] = f"{name} has no calibrated {' or '.join(lacking)}"
            elif not overlap_of(local, stations[name]):
                spans = {
                    n: union((r.start_ns, r.end_ns) for r in stations[n].runs) for n in (self.local, name)
                }
                refused[name] = "the stations share no time: " + "; ".join(
                    describe_spans(*s) for s in spans.items()
                )
        self.remotes = [name for name in self.remotes if name not in refused]
        return refused

    @contextmanager
    def store(self) -> Iterator[Store]:
        if self.spectra:
            yield store_of(self.spectra)
            return
        spectral = api._spectral_settings(self.spectral, self.estimating.robust)
        local = self.stations[self.local]
        requests = [Request(local, self.local, local.channels, spectral.saturation_levels)]
        for name in self.remotes:  # a remote's other channels help, but it can serve without them
            station = self.stations[name]
            channels = tuple(c for c in station.channels if c in ("hx", "hy", *_calibrated(station)))
            requests.append(Request(station, name, channels, {}))
        with Spectra(store := compute_store(requests, spectral, self.workers, None, bool(self.remotes))):
            yield store

    def notes(self, store: Store) -> list[str]:
        return list(dict.fromkeys(note for name in (self.local, *self.remotes) for note in store.notes[name]))


def _is_list(given: object) -> bool:
    return isinstance(given, Iterable) and not isinstance(given, str)


def _calibrated(station: Station) -> set[str]:
    channels = set(station.channels)
    for run in station.runs:
        for name, sensor in run.sensors.items():
            try:
                sensor.require_calibrated(name)
            except MtfastError:
                channels.discard(name)
    return channels


def _announce(texts: Iterable[str]) -> None:
    for text in texts:
        warnings.warn(text, MtfastWarning, stacklevel=3)
