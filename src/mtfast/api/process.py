"""`process`, and its two halves `spectra` and `estimate`."""

import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Unpack

from mtfast.api import arguments
from mtfast.base.errors import MtfastError, MtfastWarning
from mtfast.base.progress import portion
from mtfast.base.times import Span, Time, to_ns
from mtfast.diagnostics.analysis import Analysis
from mtfast.diagnostics.review import reviewed
from mtfast.estimation.estimator import estimate_from_store
from mtfast.estimation.selection import check_channels, choose_method
from mtfast.kernels.team import team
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
    start: Time | None = None,
    end: Time | None = None,
    workers: int | None = None,
    progress: Callable[[float], None] | None = None,
    **settings: Unpack[ProcessKeywords],
) -> TransferFunction:
    """Estimate a station's impedance, tipper and inter-station tensor, as far as its channels allow.

    Parameters
    ----------
    local : Station
        With hx and hy; ex and ey give the impedance, and hz the tipper. Runs at several rates give one sounding.
        Rates that were recorded side by side are processed apart, and each period comes from the one with fewer
        flags there, or else smaller errors; `provenance["joined"]` records it.
    remote : Station or list of Station, optional
        Recorded at the same time, far enough away not to share the local noise.
    method : {"standard", "admittance", "crosspower", "remote", "contrast"}, default None
        None gives each period the best mix of "standard", "contrast" and, if there is a remote, "remote";
        `provenance["blend"]` records it. With `robust=False` it is just "remote", or else "standard".
    robust : bool, default True
        Weight each window by its residuals. False gives plain least squares, and turns `repair`, `notch` and
        `align` off unless they are given.
    start, end : str, datetime or datetime64, default None
        Use only the samples from `start` until before `end`. They are in UTC unless they carry a zone.
    workers : int, default None
        Threads. None is one per core, up to 8. It does not change the result.
    progress : callable, default None
        Called in this thread with the fraction done, from 0 to 1.
    **settings
        Those below. From `min_period` to `chunk` they are the settings of `spectra`, and from `high_breakdown` on
        those of `estimate`. Both take `exclude`.

    Other Parameters
    ----------------
    min_period, max_period : float, default None
        The range of periods, in seconds. None is all that the record supports.
    bands_per_decade : float, default None
        Periods per decade, from 1 to 50. None is 6.6. More lengthen the window, unless that is set.
    window : int, default None
        Samples in a window on every decimation level: a multiple of 16, from 64 up. None is 64, or 128 on a level
        with many windows.
    overlap : float, default None
        The fraction by which windows overlap, from 0 to 0.875. None is 0.5, or what the `scheme` has.
    taper : {"hann", "hamming", "cosine", "boxcar"}, default None
        None is "hann", or what the `scheme` has.
    prewhiten : bool, default None
        Transform first differences, which leak less. None is True, or what the `scheme` has.
    scheme : {"default", "schmucker", "gamble"}, default "default"
        A preset of windows and bands. Give only one of `scheme`, `bands_per_decade` and `band_file`.
    band_file : str or path-like, default None
        An EMTF band file, for windows of 128 samples.
    grid_rate : float, default None
        The rate in Hz at which the stations are brought together. None is the densest that two of them can fill.
    repair : bool, default None
        Repair spikes and steps in the samples. None is as `robust`.
    notch : bool, default None
        Find periodic interference and tides, and take them out of every channel. None is as `robust`.
    align : bool, default None
        Correct a clock that drifts or jumps: that of E against B, or a remote's against the local one. The lag at
        the record's start is taken as right. None is as `robust`.
    bridge : bool, default True
        Bridge short gaps, where otherwise every window that holds one is lost.
    saturation : float or mapping of str to float, default None
        The magnitude from which local samples count as missing, in the units of `Station.samples` (mV/km and nT):
        one number for ex and ey, or one per channel.
    memory : float, default 128.0
        Megabytes of Fourier coefficients and their bookkeeping to hold. The rest goes to temporary files.
    chunk : int, default 131072
        Samples read at a time.
    exclude : list of (start, end), default ()
        Spans of time, as ISO strings, datetimes or datetime64, in UTC unless they carry a zone. No window that
        touches one is used. A span that matches nothing in the local record gets a warning.
    high_breakdown : bool, default True
        Start the robust fit from the best-fitting quarter of the windows.
    bounded_influence : bool, default True
        Cap the leverage of any one window.
    magnetic_weights : bool, default True
        Weight windows by how well the local and remote magnetic fields agree.
    local_reference : bool, default True
        With a remote and no `method`, lean on local B where it is shown to be clean.
    bursts : bool, default True
        Keep bursts of signal in a band that is mostly noise, and let them lead. Off with `robust=False`.
    one_state : bool, default True
        Where a channel dies, changes its gain or sign, or is turned or exchanged, use only its first sound state.
        `provenance["changes"]` records each change. Off with `robust=False`.
    quiet_hours : bool, default True
        Where cultural noise comes in spells, use only the time between. Off with `robust=False`.
    slope : bool, default True
        Allow for the change of the transfer function across a band.
    reference : {"h", "e"}, default "h"
        The remote's field to refer to: magnetic or electric.
    errors : {"jackknife", "blocks"}, default "jackknife"
        "blocks" is Gamble's scatter of interleaved blocks.
    min_coherence : float, default 0.0
        Drop stretches of time in which local B explains less than this share of the power of ex or ey: 0 to 1.
    pool : bool, default True
        Pool a period that occurs on two decimation levels. False keeps both estimates.

    Returns
    -------
    TransferFunction
        Periods in seconds and the impedance in mV/km/nT, with x north and y east.

    Raises
    ------
    MtfastError
        For a bad setting, or records that can give no estimate.

    Warns
    -----
    MtfastWarning
        For each doubt about the record, which the result's `warnings` keep too. Doubts about single periods are in
        its `reasons` and `flags`.

    Examples
    --------
    >>> import mtfast
    >>> from mtfast import synth
    >>> record = synth.generate(days=0.5, earth=synth.Earth((100.0,)))
    >>> tf = mtfast.process(record.local, record.remote, max_period=100)
    >>> print(f"{tf.rho[0, 0, 1]:.0f} ohm m, {tf.phase[0, 0, 1]:.0f} degrees")
    100 ohm m, 45 degrees
    """
    chosen = arguments.resolve_settings(
        settings, method=method, robust=robust, workers=workers, progress=progress
    )
    stations = arguments.stations_by_name([local, *arguments.listed_remotes(remote)], "process")
    result, _ = processed(stations, chosen, arguments.unmatched(chosen, [local]), start, end)
    finish(chosen, result.warnings)
    return _plain(result)


def spectra(
    stations: Station | Iterable[Station],
    *,
    workers: int | None = None,
    progress: Callable[[float], None] | None = None,
    **settings: Unpack[SpectraKeywords],
) -> Spectra:
    """Make the Fourier coefficients of some stations in one pass, for any number of estimates and diagnostics.

    Nothing that takes the result reads a sample again, so the stations' files may be closed once it returns.

    Parameters
    ----------
    stations : Station or list of Station
        Each with a name of its own. They meet on the densest grid that two of them can fill.
    workers : int, optional
        Threads; by default one per core, up to 8.
    progress : callable, optional
        Called in this thread with the fraction done, from 0 to 1.
    **settings
        `min_period`, `max_period` (s), `bands_per_decade`, `window` (samples), `overlap`, `taper`, `prewhiten`,
        `scheme`, `band_file`, `grid_rate` (Hz), `repair`, `notch`, `align`, `bridge`, `saturation`, `memory` (MB),
        `chunk` (samples) and `exclude`, as in `process`. Here `repair`, `notch` and `align` are on by default,
        `saturation` applies to every station, and an excluded span needs to match only one of them.

    Returns
    -------
    Spectra
        Use it in a `with` block to free its memory and disk space at once.

    Examples
    --------
    >>> import mtfast
    >>> from mtfast import synth
    >>> record = synth.generate(days=0.5)
    >>> with mtfast.spectra([record.local, record.remote]) as both:
    ...     both.stations
    ('LOC', 'RM1')
    """
    chosen = arguments.resolve_settings(settings, "spectra", workers=workers, progress=progress)
    named = arguments.stations_by_name(stations, "spectra", rename=False)
    if not named:
        raise MtfastError("spectra need at least one station")
    notes = arguments.unmatched(chosen, named.values())
    store = with_notes(make_store(named, {}, chosen, 1.0, referenced=False), named, notes)
    finish(chosen, notes)
    return Spectra(store)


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
    """Estimate a transfer function from `Spectra`, without reading a sample.

    Parameters
    ----------
    spectra : Spectra
        From `mtfast.spectra`.
    local : str or Station, optional
        A station of the spectra, by name; by default the first.
    remote : str or Station, or a list of them, optional
        Likewise; by default none.
    method, robust, workers, progress
        As in `process`. `robust=False` does not undo the repairs, notches and alignment of the pass.
    start, end : str, datetime or datetime64, optional
        Only windows that lie wholly between these times count. They are in UTC unless they carry a zone.
    **settings
        `exclude`, `high_breakdown`, `bounded_influence`, `magnetic_weights`, `local_reference`, `bursts`,
        `one_state`, `quiet_hours`, `slope`, `reference`, `errors`, `min_coherence` and `pool`, as in `process`.
        What the spectra exclude stays out.

    Returns
    -------
    TransferFunction
        As from `process`, and with the same warnings.

    Examples
    --------
    >>> import mtfast
    >>> from mtfast import synth
    >>> record = synth.generate(days=0.5)
    >>> with mtfast.spectra([record.local, record.remote]) as both:
    ...     referenced = mtfast.estimate(both, "LOC", "RM1")
    ...     early = mtfast.estimate(both, "LOC", end="2024-01-01T06:00")
    >>> referenced.provenance["method"], early.provenance["method"]
    ('remote', 'standard')
    """
    named = {"method": method, "robust": robust, "workers": workers, "progress": progress}
    chosen = arguments.resolve_settings(settings | named, "estimate", has_spectra=True)
    store, span = store_of(spectra), None if start is end is None else arguments.span_between(start, end)
    name, *remotes = stations = arguments.stations_in(store, local, arguments.listed_remotes(remote))
    store = with_notes(store, [name], arguments.unmatched(chosen, [stations[name]]))
    result = estimate_from_store(store, name, remotes, chosen.estimating, span, chosen.workers, progress)
    result = reviewed(result, Analysis(store, stations, chosen.estimating, chosen.workers, from_spectra=True))
    finish(chosen, result.warnings)
    return _plain(result)


def _plain(result: TransferFunction) -> TransferFunction:
    """With warnings that are strings and no more, as YAML and HDF5 need them."""
    return replace(result, warnings=tuple(map(str, result.warnings))) if result.warnings else result


def processed(
    stations: Mapping[str, Station],
    chosen: arguments.Settings,
    notes: list[str],
    start: Time | None = None,
    end: Time | None = None,
) -> tuple[TransferFunction, list[str]]:
    """The result of `process`, for `check` too; and those of its warnings that came before the estimate."""
    local = next(iter(stations.values()))
    if len({run.sample_rate for run in local.runs}) < 2:
        return _on_one_grid(stations, chosen, notes, start, end)
    from mtfast.api.rates import at_several_rates  # few stations need it

    recorded = arguments.within(local, start, end)
    return at_several_rates(stations, recorded, chosen, partial(_on_one_grid, start=start, end=end), notes)


def _on_one_grid(
    stations: Mapping[str, Station],
    chosen: arguments.Settings,
    notes: list[str],
    start: Time | None,
    end: Time | None,
) -> tuple[TransferFunction, list[str]]:
    name, local = next(iter(stations.items()))
    result, early = _once({**stations, name: arguments.within(local, start, end)}, chosen, notes, None)
    drifts = any(fault["station"] == fault["against"] for fault in result.provenance["clocks"])
    if drifts and start is not None and to_ns(start) > to_ns(local.start):
        # E's clock was right when the record began, and by `start` it had drifted: so align from the beginning.
        again, span = (
            chosen._replace(progress=portion(chosen.progress, 1, 0)),
            arguments.span_between(start, end),
        )
        return _once({**stations, name: arguments.within(local, None, end)}, again, notes, span)
    return result, early


@team()
def _once(
    stations: Mapping[str, Station], chosen: arguments.Settings, notes: list[str], span: Span | None
) -> tuple[TransferFunction, list[str]]:
    name, *remotes = stations
    estimating = choose_method(chosen.estimating, len(remotes))
    check_channels(
        name, stations[name].channels, {other: stations[other].channels for other in remotes}, estimating
    )
    pairs = dict.fromkeys(remotes, (estimating.reference + "x", estimating.reference + "y"))
    store = make_store(stations, pairs, chosen, _SPECTRAL_SHARE, estimating.method == "remote")
    with Spectra(store):
        store.notes[name] += notes
        rest = portion(chosen.progress, _SPECTRAL_SHARE, 1 - _SPECTRAL_SHARE)
        result = estimate_from_store(store, name, remotes, chosen.estimating, span, chosen.workers, rest)
        result = reviewed(result, Analysis(store, stations, estimating, chosen.workers, from_spectra=False))
    return result, [note for own in store.notes.values() for note in own]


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
