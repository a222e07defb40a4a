"""`process`, and its two halves `spectra` and `estimate`."""

import warnings
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from mtfast.api.arguments import ESTIMATE, SPECTRAL, as_stations, check_names, spectral_settings
from mtfast.base.errors import MtfastError, MtfastWarning
from mtfast.base.times import Time, to_ns
from mtfast.base.workers import count_workers, portion
from mtfast.diagnostics.review import reviewed
from mtfast.estimation.estimator import check_channels, choose_method, estimate_from_store
from mtfast.model.settings import EstimateSettings
from mtfast.model.station import Station
from mtfast.model.transfer_function import TransferFunction
from mtfast.spectral.job import compute_store
from mtfast.spectral.store import Spectra, store_of
from mtfast.spectral.tracks import Request

_SPECTRAL_SHARE = 0.8  # of the time, for the progress bar


def process(
    local: Station,
    remote: Station | Sequence[Station] | None = None,
    *,
    method: str | None = None,
    robust: bool = True,
    workers: int | None = None,
    progress: Callable[[float], None] | None = None,
    **settings: Any,
) -> TransferFunction:
    """Estimate a station's impedance, tipper and inter-station tensor, as far as its channels allow.

    method: "standard", "admittance", "crosspower" or "remote"; by default "remote" if there is a remote.
    robust: False gives plain least squares, with no repair unless `repair=True`.
    workers: threads; by default one per core, up to 8.
    progress: called in this thread with the fraction done.
    settings: those of `spectra` and of `estimate`; docs/reference.md lists them.

    Doubts are raised as `MtfastWarning` and kept in the result's `warnings` and `flags`.
    """
    check_names(settings, SPECTRAL | ESTIMATE, "process")
    remotes = [] if remote is None else as_stations(remote, "remote")
    if remote is not None and not remotes:
        raise MtfastError("the list of remotes is empty: pass remote=None for a single-site estimate")
    if not isinstance(local, Station):
        raise MtfastError(
            f"local must be a Station, from mtfast.read or Station.from_arrays, not {type(local).__name__}"
        )
    own = {name: value for name, value in settings.items() if name not in SPECTRAL}
    estimating = choose_method(EstimateSettings(method=method, robust=robust, **own), len(remotes))
    spectral = spectral_settings({name: settings[name] for name in settings.keys() - own.keys()}, robust)

    pair = estimating.reference + "x", estimating.reference + "y"
    requests = [Request(local, local.name, local.channels, spectral.saturation_levels)]
    for station in remotes:
        name = station.name
        while any(request.name == name for request in requests):  # unnamed stations all have one name
            name += " (remote)"
        requests.append(Request(station, name, pair, {}))
    names = [request.name for request in requests[1:]]
    check_channels(local.name, local.channels, {r.name: r.station.channels for r in requests[1:]}, estimating)
    threads = count_workers(workers)
    first, second = (
        portion(progress, 0, _SPECTRAL_SHARE),
        portion(progress, _SPECTRAL_SHARE, 1 - _SPECTRAL_SHARE),
    )
    with Spectra(store := compute_store(requests, spectral, threads, first, estimating.method == "remote")):
        result = estimate_from_store(store, local.name, names, estimating, None, threads, second)
    if progress:
        progress(1.0)
    return _announced(reviewed(result, local, remotes))


def spectra(
    stations: Station | Iterable[Station],
    *,
    workers: int | None = None,
    progress: Callable[[float], None] | None = None,
    **settings: Any,
) -> Spectra:
    """One pass over the data, for any number of estimates and diagnostics.

    Stations meet on the densest grid that two of them can fill, unless `grid_rate` says otherwise.
    Spikes and steps are repaired unless `repair=False`.
    """
    check_names(settings, SPECTRAL, "spectra")
    spectral, given = spectral_settings(settings, True), as_stations(stations, "stations")
    names = [station.name for station in given]
    if not names:
        raise MtfastError("spectra need at least one station")
    if repeated := [name for name in names if names.count(name) > 1]:
        raise MtfastError(f"two stations are named {repeated[0]!r}: give each its own with the `name` hint")
    requests = [
        Request(station, station.name, station.channels, spectral.saturation_levels) for station in given
    ]
    return Spectra(compute_store(requests, spectral, count_workers(workers), progress))


def estimate(
    spectra: Spectra,
    local: str | Station | None = None,
    remote: str | Station | Sequence[str | Station] | None = None,
    *,
    method: str | None = None,
    robust: bool = True,
    start: Time | None = None,
    end: Time | None = None,
    workers: int | None = None,
    **settings: Any,
) -> TransferFunction:
    """Estimate from `spectra`, picking stations by name. `local` is the first by default.

    Only windows that lie wholly between `start` and `end` count. The rest is as in `process`.
    """
    check_names(settings, ESTIMATE, "estimate")
    store = store_of(spectra)
    remotes = [] if remote is None else [remote] if isinstance(remote, str | Station) else list(remote)
    if remote is not None and not remotes:
        raise MtfastError("the list of remotes is empty: pass remote=None for a single-site estimate")
    name, *names = (
        s.name if isinstance(s, Station) else s
        for s in (spectra.stations[0] if local is None else local, *remotes)
    )
    span = None
    if start is not None or end is not None:
        span = -(2**63) if start is None else to_ns(start), 2**63 if end is None else to_ns(end)
        if span[0] >= span[1]:
            raise MtfastError(f"the span from {start} to {end} does not end after it starts")
    estimating = EstimateSettings(method=method, robust=robust, **settings)
    result = estimate_from_store(store, name, names, estimating, span, count_workers(workers))
    return _announced(reviewed(result, store.stations[name], [store.stations[other] for other in names]))


def _announced(result: TransferFunction) -> TransferFunction:
    for text in result.warnings:
        warnings.warn(text, MtfastWarning, stacklevel=3)
    return result
