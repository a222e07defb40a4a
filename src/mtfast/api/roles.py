"""The arguments of a diagnostic: which station is local, which are remotes, and where their spectra come from."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from mtfast.api import arguments
from mtfast.base.errors import MtfastError
from mtfast.base.times import NS, describe_spans, union
from mtfast.diagnostics.candidate import overlap_of
from mtfast.model.settings import EstimateSettings
from mtfast.model.station import Station
from mtfast.spectral.cascade import compute_store
from mtfast.spectral.plan import StationInput
from mtfast.spectral.store import Spectra, Store, store_of

_FEWEST_SHARED = 224  # samples, for the four windows that one period needs


@dataclass
class Roles:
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
    ) -> "Roles":
        rest = list(given)
        spectra = rest.pop(0) if rest and isinstance(rest[0], Spectra) else None
        local = rest.pop(0) if rest and local is None else local
        remote = rest.pop(0) if rest and remote is None else remote
        if rest or (local is None and spectra is None):
            raise MtfastError(f"{function} takes a local station, then a remote or a list of them")
        known = estimating | arguments.SPECTRAL
        chosen = arguments.resolve_settings(settings, function, known, bool(spectra), workers=workers)
        others = arguments.as_list(remote)
        if spectra:
            stations = arguments.stations_in(store_of(spectra), local, others)
            if remote is None and needs_remote:
                stations |= store_of(spectra).stations
        else:
            stations = arguments.stations_by_name([local, *others], function)
        names = list(stations)
        if needs_remote and len(names) < 2:
            raise MtfastError(
                f"{function} needs at least one station beside {names[0]}, to serve as its remote"
            )
        return cls(names[0], names[1:], chosen.estimating, chosen.workers, spectra, stations, dict(settings))

    def set_aside(self) -> dict[str, str]:
        """Take out the remotes that could not even go through the pass, and say why of each."""
        stations = self.stations
        local, refused = stations[self.local], {}
        if lacking := [channel for channel in ("hx", "hy") if channel not in local.channels]:
            raise MtfastError(f"{self.local} has no {' or '.join(lacking)}: a transfer function needs both")
        for name in self.remotes:
            if lacking := [channel for channel in ("hx", "hy") if channel not in _calibrated(stations[name])]:
                refused[name] = f"{name} has no calibrated {' or '.join(lacking)}"
            elif (samples := _shared_samples(local, stations[name])) < _FEWEST_SHARED:
                spans = {
                    n: union((r.start_ns, r.end_ns) for r in stations[n].runs) for n in (self.local, name)
                }
                share = f"only {samples} samples, and {_FEWEST_SHARED} are needed" if samples else "no time"
                refused[name] = f"the stations share {share}: " + "; ".join(
                    describe_spans(*s) for s in spans.items()
                )
        self.remotes = [name for name in self.remotes if name not in refused]
        return refused

    @contextmanager
    def store(self) -> Iterator[Store]:
        if self.spectra:
            yield store_of(self.spectra)
            return
        chosen = arguments.resolve_settings(self.spectral)
        local = self.stations[self.local]
        inputs = [StationInput(local, self.local, local.channels, chosen.saturation)]
        for name in self.remotes:  # a remote's other channels help, but it can serve without them
            station = self.stations[name]
            channels = tuple(c for c in station.channels if c in ("hx", "hy", *_calibrated(station)))
            inputs.append(StationInput(station, name, channels, {}))
        with Spectra(store := compute_store(inputs, chosen.spectral, self.workers, None, bool(self.remotes))):
            yield store

    def notes(self, store: Store) -> list[str]:
        return list(dict.fromkeys(note for name in (self.local, *self.remotes) for note in store.notes[name]))


def _shared_samples(local: Station, remote: Station) -> int:
    """At the rate on which the two would meet."""
    seconds = sum(b - a for a, b in union((run.start_ns, run.end_ns) for run in local.runs)) / NS
    rate = min(max(run.sample_rate for run in station.runs) for station in (local, remote))
    return round(overlap_of(local, remote) * seconds * rate)


def _calibrated(station: Station) -> set[str]:
    channels = set(station.channels)
    for run in station.runs:
        for name, sensor in run.sensors.items():
            try:
                sensor.require_calibrated(name)
            except MtfastError:
                channels.discard(name)
    return channels
