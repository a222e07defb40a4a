"""`process`, and its two halves `spectra` and `estimate`."""

import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Unpack

from mtfast.api import arguments
from mtfast.base.errors import MtfastError, MtfastWarning
from mtfast.base.times import Time
from mtfast.base.workers import portion
from mtfast.diagnostics.review import reviewed
from mtfast.estimation.estimator import check_channels, choose_method, estimate_from_store
from mtfast.model.settings import EstimateKeywords, Method, ProcessKeywords, SpectraKeywords
from mtfast.model.station import Station
from mtfast.model.transfer_function import TransferFunction
from mtfast.spectral.cascade import compute_store
from mtfast.spectral.plan import StationInput
from mtfast.spectral.store import Spectra, Store, store_of

_SPECTRAL_SHARE = 0.8  # of the time, for the progress bar


def process(
    local: Station,
    remote: Station | Sequence[Station] | None = None,
    *,
    method: Method | str | None = None,
    robust: bool = True,
    workers: int | None = None,
    progress: Callable[[float], None] | None = None,
    **settings: Unpack[ProcessKeywords],
) -> TransferFunction:
    """Estimate a station's impedance, tipper and inter-station tensor, as far as its channels allow.

    method: "standard", "admittance", "crosspower" or "remote"; by default "remote" if there is a remote.
    robust: False gives plain least squares, with no repair unless `repair=True`.
    workers: threads; by default one per core, up to 8.
    progress: called in this thread with the fraction done.
    settings: those of `spectra` and of `estimate`; docs/reference.md lists them.

    Doubts are raised as `MtfastWarning` and kept in the result's `warnings` and `flags`.
    """
    chosen = arguments.resolve_settings(
        settings, method=method, robust=robust, workers=workers, progress=progress
    )
    stations = arguments.stations_by_name([local, *arguments.listed_remotes(remote)], "process")
    name, *remotes = stations
    estimating = choose_method(chosen.estimating, len(remotes))
    check_channels(name, local.channels, {other: stations[other].channels for other in remotes}, estimating)
    pairs = dict.fromkeys(remotes, (estimating.reference + "x", estimating.reference + "y"))
    store = make_store(stations, pairs, chosen, _SPECTRAL_SHARE, estimating.method == "remote")
    with Spectra(store):
        store.notes[name] += arguments.unmatched(chosen, {name: local})
        rest = portion(progress, _SPECTRAL_SHARE, 1 - _SPECTRAL_SHARE)
        result = estimate_from_store(store, name, remotes, estimating, None, chosen.workers, rest)
    result = reviewed(result, local, [stations[other] for other in remotes])
    finish(chosen, result.warnings)
    return result


def spectra(
    stations: Station | Iterable[Station],
    *,
    workers: int | None = None,
    progress: Callable[[float], None] | None = None,
    **settings: Unpack[SpectraKeywords],
) -> Spectra:
    """One pass over the data, for any number of estimates and diagnostics.

    Stations meet on the densest grid that two of them can fill, unless `grid_rate` says otherwise.
    Spikes and steps are repaired unless `repair=False`.
    """
    chosen = arguments.resolve_settings(
        settings, "spectra", arguments.SPECTRAL, workers=workers, progress=progress
    )
    named = arguments.stations_by_name(arguments.as_list(stations), "spectra", rename=False)
    if not named:
        raise MtfastError("spectra need at least one station")
    notes = arguments.unmatched(chosen, named)
    made = Spectra(with_notes(make_store(named, {}, chosen, 1.0, False), named, notes))
    finish(chosen, notes)
    return made


def estimate(
    spectra: Spectra,
    local: str | Station | None = None,
    remote: str | Station | Sequence[str | Station] | None = None,
    *,
    method: Method | str | None = None,
    robust: bool = True,
    start: Time | None = None,
    end: Time | None = None,
    workers: int | None = None,
    progress: Callable[[float], None] | None = None,
    **settings: Unpack[EstimateKeywords],
) -> TransferFunction:
    """Estimate from `spectra`, picking stations by name. `local` is the first by default.

    Only windows that lie wholly between `start` and `end` count. The rest is as in `process`.
    """
    named = {"method": method, "robust": robust, "workers": workers, "progress": progress}
    chosen = arguments.resolve_settings(settings | named, "estimate", has_spectra=True)
    store, span = store_of(spectra), None if start is end is None else arguments.span_between(start, end)
    name, *remotes = stations = arguments.stations_in(store, local, arguments.listed_remotes(remote))
    store = with_notes(store, [name], arguments.unmatched(chosen, {name: stations[name]}))
    result = estimate_from_store(store, name, remotes, chosen.estimating, span, chosen.workers, progress)
    result = reviewed(result, stations[name], [stations[other] for other in remotes])
    finish(chosen, result.warnings)
    return result


def make_store(
    stations: Mapping[str, Station],
    remote_channels: Mapping[str, tuple[str, ...]],
    chosen: arguments.Settings,
    share: float,
    referenced: bool,
) -> Store:
    """The pass over the samples, which is `share` of the work. `saturation` does not apply to a remote."""
    inputs = [
        StationInput(station, name, remote_channels[name], {})
        if name in remote_channels
        else StationInput(station, name, station.channels, chosen.saturation)
        for name, station in stations.items()
    ]
    progress = portion(chosen.progress, 0, share)
    return compute_store(inputs, chosen.spectral, chosen.workers, progress, referenced)


def with_notes(store: Store, names: Iterable[str], notes: list[str]) -> Store:
    """The same coefficients, with more notes for these stations' results. The original may be in use elsewhere."""
    return replace(store, notes=store.notes | {name: store.notes[name] + notes for name in names})


def finish(chosen: arguments.Settings, notes: Iterable[str]) -> None:
    """End a public function: complete its progress, and raise its warnings at the line that called it."""
    if chosen.progress:
        chosen.progress(1.0)
    for text in notes:
        warnings.warn(text, MtfastWarning, stacklevel=3)
