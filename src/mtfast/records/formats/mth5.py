"""MTH5 archives, versions 0.1.0 and 0.2.0. Listing one reads attributes only."""

import json
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mtfast.base.checks import finite, positive
from mtfast.base.errors import MtfastError, prefixed
from mtfast.base.times import to_ns
from mtfast.base.units import is_unit, parse_unit
from mtfast.model.channel import LazyChannel
from mtfast.model.response import Response
from mtfast.model.station import NOMINAL_AZIMUTH, Run, Sensor, Site, Station
from mtfast.model.traces import Trace, join
from mtfast.records import names
from mtfast.records.hdf5 import DatasetReader, Opened, is_marked, open_hdf5, version_of
from mtfast.records.metadata import Channels, channel_aliases, number, require_renamed, text

_UNSET_START = to_ns("1980-01-01")
_TYPES = ("coefficient", "zpk", "fap", "time_delay", "fir")
_FIELDS = ("electric", "magnetic")
_Listed = tuple[tuple[str, bool], ...]


def read(
    paths: list[Path],
    *,
    station: str | None = None,
    channels: Channels = None,
    declination: float | None = None,
) -> Station:
    """`station` is a name, or survey/name. `channels` renames components, as in {"ex": "e3"}."""
    aliases = channel_aliases(channels)
    chosen = _choose(paths, station)
    parts, skipped = [], []
    for path, place in chosen:
        version = version_of(path)
        with open_hdf5(path) as file:
            part, empty = _station(Opened(path, version, file), file[place], aliases)
        parts.append(part)
        skipped += empty
    result = Station.concat(parts)
    if not result.runs:
        raise MtfastError(f"{chosen[0][0]}: station {result.name} holds no samples of E or B, only metadata")
    require_renamed(channels, result.channels, str(chosen[0][0]))
    notes = result.runs[0].notes
    notes.extend(
        f"{path} is open for writing, or was never closed: what is not yet saved in it is not seen"
        for path, _ in chosen
        if is_marked(path)
    )
    if skipped:
        notes.append(f"{result.name}: runs with no samples are skipped: {', '.join(skipped)}")
    by_compass = any(sensor.bearing is not None for sensor in result.runs[0].sensors.values())
    if by_compass and declination is None and result.site.declination is None:
        notes.append(
            f"{result.name}: the file's axes are geomagnetic; give declination to make them geographic"
        )
    return result


def _choose(paths: list[Path], wanted: str | None) -> list[tuple[Path, str]]:
    """The files and groups that hold the one station that is meant."""
    found = []
    for path in paths:
        with open_hdf5(path) as file:
            found += [(survey, name, (path, place)) for survey, name, place in _stations(path, file)]
    if not found:
        raise MtfastError(f"{names.label(paths)}: holds no stations")
    uses = Counter(name for _, name in {(survey, name) for survey, name, _ in found})
    labelled = [
        (f"{survey}/{name}" if uses[name] > 1 or "/" in (wanted or "") else name, place)
        for survey, name, place in found
    ]
    return names.choose(labelled, wanted, names.label(paths))[1]


def _stations(path: Path, file: Any) -> Iterator[tuple[str, str, str]]:
    if "Survey/Stations" in file:
        surveys = {"": "Survey"}
    elif "Experiment/Surveys" in file:
        surveys = {name: f"Experiment/Surveys/{name}" for name in file["Experiment/Surveys"]}
    else:
        raise MtfastError(f"{path}: HDF5, but not MTH5; give its datasets to Station.from_arrays")
    for survey, place in surveys.items():
        for name, _ in _groups(file.get(f"{place}/Stations", {}), "station"):
            yield survey, name, f"{place}/Stations/{name}"


def _groups(parent: Any, mth5_type: str) -> Iterator[tuple[str, Any]]:
    for name, child in parent.items():
        if hasattr(child, "keys") and text(child.attrs.get("mth5_type")).lower() == mth5_type:
            yield name, child


def _station(file: Opened, group: Any, aliases: Mapping[str, str]) -> tuple[Station, list[str]]:
    """The station, and the names of its runs that are empty."""
    site = _site(group)
    filters = _Filters(group.parent.parent.get("Filters"))
    by_compass = text(group.attrs.get("orientation.reference_frame")).lower() == "geomagnetic"
    runs: list[Run] = []
    empty = []
    for name, run in _groups(group, "run"):
        doubts: list[str] = []
        traces = _traces(file, run, aliases, filters, doubts)
        sensors = _oriented({channel: trace.sensors[channel] for channel, trace in traces.items()}, doubts)
        if by_compass:
            sensors = _from_compass(sensors, site.declination, doubts)
        notes = [f"{site.name}: {doubt}" for doubt in doubts]
        runs += join(replace(trace, sensors={c: sensors[c]}, notes=notes) for c, trace in traces.items())
        if not traces:
            empty.append(name)
    return Station(site, tuple(runs)), empty


def _site(group: Any) -> Site:
    keys = ("latitude", "longitude", "elevation", "declination.value")
    latitude, longitude, elevation, declination = (number(group.attrs.get(f"location.{key}")) for key in keys)
    if not latitude and not longitude:  # zeros are what an unset position holds
        latitude, longitude, elevation = None, None, elevation or None
    if longitude is not None and longitude > 180:
        longitude -= 360
    name = text(group.attrs.get("id")) or group.name.rpartition("/")[2]
    return Site(name, latitude, longitude, elevation, declination or None)


def _traces(
    file: Opened, run: Any, aliases: Mapping[str, str], filters: "_Filters", doubts: list[str]
) -> dict[str, Trace]:
    traces: dict[str, Trace] = {}
    components: dict[str, str] = {}
    for name, dataset in run.items():
        shape: tuple[int, ...] = getattr(dataset, "shape", None) or ()
        if len(shape) != 1 or shape[0] < 2:  # a channel with no data is stored as one placeholder
            continue
        attrs = dataset.attrs
        component = (text(attrs.get("component")) or name).lower()
        if (channel := aliases.get(component)) is None:
            continue
        label = f"{file.path}: {dataset.name}"
        if channel in traces:
            raise MtfastError(
                f"{label}: both {components[channel]} and {component} could be {channel}; "
                f"choose with the channels hint, as in {channel}={component}"
            )
        if dataset.dtype.kind not in "fiu":
            raise MtfastError(f"{label}: holds {dataset.dtype}, not real numbers")
        rate = number(attrs.get("sample_rate")) or number(run.attrs.get("sample_rate"))
        if not rate or rate < 0:
            raise MtfastError(f"{label}: has no sample rate")
        with prefixed(f"{label}: its start"):
            start_ns = _start(attrs, run)
        sensor = _sensor(channel, file, dataset, filters, doubts)
        traces[channel], components[channel] = (
            Trace({channel: sensor}, rate, start_ns, (str(file.path),)),
            component,
        )
    return traces


def _start(attrs: Any, run: Any) -> int:
    own = text(attrs.get("time_period.start"))
    if own and (start_ns := to_ns(own)) != _UNSET_START:
        return start_ns
    return to_ns(text(run.attrs.get("time_period.start")) or own)


def _sensor(channel: str, file: Opened, dataset: Any, filters: "_Filters", doubts: list[str]) -> Sensor:
    attrs, count = dataset.attrs, len(dataset)
    length = abs(number(attrs.get("dipole_length")) or 0) or None if channel[0] == "e" else None
    sensor, found = filters.sensor(attrs, length, integers=dataset.dtype.kind != "f")
    doubts += [f"{channel} {doubt}" for doubt in found]
    if channel == "hz" and (number(attrs.get("measurement_tilt")) or 0) < -45:
        doubts.append("the file says that hz points up, so its sign is reversed")
        sensor = replace(sensor, instrument=Response(sensor.instrument or 1.0, gain=-1.0))
    azimuth = None if channel == "hz" else number(attrs.get("measurement_azimuth"))
    return replace(sensor, data=LazyChannel(DatasetReader(file, dataset).read, count), azimuth=azimuth)


def _oriented(sensors: dict[str, Sensor], doubts: list[str]) -> dict[str, Sensor]:
    """An azimuth that was never set reads 0, which shows only on the y channel of a pair."""
    for x, y in (("ex", "ey"), ("hx", "hy")):
        if y in sensors and sensors[y].azimuth == 0:
            partner = sensors[x].azimuth if x in sensors else None
            if not partner:
                sensors = sensors | {k: replace(sensors[k], azimuth=None) for k in (x, y) if k in sensors}
            elif abs(partner % 180 - 90) > 45:
                doubts.append(f"the file puts {x} at {partner:g}° and {y} at 0°, which may be an unset value")
    return sensors


def _from_compass(
    sensors: dict[str, Sensor], declination: float | None, doubts: list[str]
) -> dict[str, Sensor]:
    """In the geomagnetic frame, azimuths count from magnetic north."""
    north = sensors["hx"].azimuth if "hx" in sensors else None
    if declination and north and abs((north - declination + 180) % 360 - 180) < 0.5:
        doubts.append(
            "the file's frame is geomagnetic, but hx lies at the declination, so it is taken as geographic"
        )
        return sensors
    turned = dict(sensors)
    for channel, nominal in NOMINAL_AZIMUTH.items():
        if sensor := sensors.get(channel):
            bearing = nominal if sensor.azimuth is None else sensor.azimuth
            turned[channel] = replace(sensor, bearing=bearing, azimuth=bearing + (declination or 0))
    return turned


class _Filter(NamedTuple):
    name: str
    response: Response
    units_in: str
    units_out: str


def _listed_filters(attrs: Any) -> _Listed:
    """The name of each filter of a channel, in order, and its `applied` flag."""
    if listing := text(attrs.get("filters")):
        try:
            entries = [entry.get("applied_filter", entry) for entry in json.loads(listing)]
            pairs = [(entry["name"], entry.get("applied", True)) for entry in entries]
        except (ValueError, TypeError, KeyError, AttributeError):
            raise MtfastError(f"its list of filters cannot be read: {listing[:60]!r}") from None
    else:
        prefix = "filter" if "filter.name" in attrs else "filtered"
        names = _items(attrs.get(f"{prefix}.name", ()))
        flags = _items(attrs.get(f"{prefix}.applied", True)) or [True]
        if len(flags) not in (1, len(names)) and any(map(text, names)):
            raise MtfastError(f"it lists {len(names)} filters but {len(flags)} 'applied' flags")
        pairs = list(zip(names, flags * len(names) if len(flags) == 1 else flags, strict=False))
    return tuple((text(name), text(flag).lower() in ("true", "1")) for name, flag in pairs if text(name))


def _items(value: Any) -> list[Any]:
    if isinstance(value, str | bytes):
        return [item.strip(" '\"") for item in text(value).strip("[]").split(",")]
    return list(np.atleast_1d(value))


class _Filters:
    """One survey's filters, and which of them are still in a channel's numbers."""

    def __init__(self, group: Any) -> None:
        kinds = [kind for kind in _TYPES if group is not None and kind in group]
        self._group = group
        self._places = {name.lower(): (kind, name) for kind in kinds for name in group[kind]}
        self._known: dict[tuple[Any, ...], tuple[Sensor, list[str]]] = {}

    def sensor(self, attrs: Any, length: float | None, integers: bool) -> tuple[Sensor, list[str]]:
        """A channel's calibration, with no data yet, and what the user should know of how it was chosen."""
        unit = text(attrs.get("units"))
        try:
            listed = _listed_filters(attrs)
            if (key := (listed, unit, length, integers)) not in self._known:
                stages, doubts = self._still_in_data(listed, unit, integers), list[str]()
                self._known[key] = _calibrated(stages, unit, length, listed, doubts), doubts
            return self._known[key]
        except MtfastError as error:
            fault = f"cannot be calibrated from its file ({error}): give responses, or units"
            return Sensor((), unit=unit if is_unit(unit) else None, fault=fault), []

    def _still_in_data(self, listed: _Listed, unit: str, integers: bool) -> list[_Filter]:
        if any(applied for _, applied in listed):
            return [self._load(name) for name, applied in listed if applied]
        if _kind(unit) in _FIELDS and not integers:
            return []
        # Older files say false on raw numbers, and some label raw integers with the field's unit.
        stages = [self._load(name) for name, _ in listed]
        raw = _kind(unit) not in _FIELDS or any(_kind(stage.units_out) == "counts" for stage in stages)
        return stages if raw else []

    def _load(self, name: str) -> _Filter:
        place = self._places.get(name.replace("/", " per ").lower())
        if place is None:
            raise MtfastError(f"its filter {name!r} is not there")
        group = self._group[place[0]][place[1]]
        try:
            response = _response(place[0], group)
        except (MtfastError, KeyError, ValueError, TypeError) as error:
            raise MtfastError(f"filter {name!r}: {error}") from None
        return _Filter(name, response, text(group.attrs.get("units_in")), text(group.attrs.get("units_out")))


def _kind(unit: str) -> str | None:
    return parse_unit(unit).kind if is_unit(unit) else None


def _calibrated(
    stages: list[_Filter], unit: str, length: float | None, listed: _Listed, doubts: list[str]
) -> Sensor:
    if not stages:
        if unit:
            parse_unit(unit)
        else:
            doubts.append(
                "has no unit in the file, and is taken as mV/km or nT unless the units hint gives one"
            )
        return Sensor((), unit=unit or None, dipole_length=length)
    chain = Response([stage.response for stage in stages])
    source = next(
        (stage.units_in for stage in stages if _kind(stage.units_in) in _FIELDS), stages[0].units_in
    )
    end = next((stage.units_out for stage in reversed(stages) if stage.units_out), "")
    if _kind(unit) in _FIELDS and _kind(source) not in _FIELDS and source.lower() == end.lower():
        # What calibration leaves behind, such as a delay.
        return Sensor((), unit=unit, instrument=chain, dipole_length=length)
    if _kind(unit) not in _FIELDS and len({applied for _, applied in listed}) > 1:
        left_out = ", ".join(name for name, applied in listed if not applied)
        doubts.append(f"is raw, but the file marks {left_out} as not in the data, so that is not divided out")
    if not source:
        doubts.append("has filters that name no input unit; they are taken to start from mV/km or nT")
        return Sensor((), unit=unit if is_unit(unit) else None, instrument=chain)
    if _kind(unit) in _FIELDS and _kind(end) in ("counts", "voltage"):
        doubts.append(
            f"is labelled {unit}, but its filters end in {end} and are divided out; "
            "if it is calibrated already, say so with the units hint"
        )
        unit = end
    unit = unit if is_unit(unit) else end if is_unit(end) else "counts"
    if parse_unit(source).kind == "voltage" and any(map(_is_dipole, stages)):
        raise MtfastError(f"its filters hold a dipole, yet start from {source} and not from the field")
    if (implied := _dipole_length(stages, length)) is None:
        return Sensor((), unit=unit, instrument=Response(chain, units_in=source), dipole_length=length)
    if length and abs(implied / length - 1) > 0.01:
        doubts.append(
            f"has a dipole of {implied:g} m in its filters, which counts, but {length:g} m beside them"
        )
    # With the dipole taken out of the chain, a hint can replace its length.
    logger = Response(chain, gain=1000 / (implied * parse_unit(source).size), units_in="mV")
    return Sensor((), unit=unit, instrument=logger, dipole_length=implied)


def _is_dipole(stage: _Filter) -> bool:
    return "dipole" in stage.name.lower() or _kind(stage.units_out) == "electric"


def _dipole_length(stages: list[_Filter], stated: float | None) -> float | None:
    """The length in the stage that turns a field into a voltage, if that stage is the dipole alone."""
    for stage in stages:
        if (_kind(stage.units_in), _kind(stage.units_out)) == ("electric", "voltage"):
            sizes = parse_unit(stage.units_out).size / parse_unit(stage.units_in).size
            length = abs(stage.response.gain) * sizes * 1000
            if _is_dipole(stage) or (stated and abs(length / stated - 1) < 0.01):
                return length
    return None


def _response(kind: str, group: Any) -> Response:
    attrs = group.attrs
    if kind == "time_delay":
        return Response(delay=attrs["delay"])
    gain = attrs["gain"] if kind == "coefficient" else attrs.get("gain", 1.0)
    if kind == "zpk":
        zeros, poles = (_roots(group, name) for name in ("zeros", "poles"))
        normalization = attrs.get("normalization_factor", 1.0)
        return Response(gain=gain, zeros=zeros, poles=poles, normalization=normalization)
    if kind == "fap":
        rows = group["fap_table"][()]
        table = np.column_stack([rows["frequency"], rows["amplitude"], np.degrees(rows["phase"])])
        return Response(gain=gain, table=table)
    return _fir(group, finite(gain, "gain")) if kind == "fir" else Response(gain=gain)


def _roots(group: Any, name: str) -> list[complex]:
    values: Any = group[name][()] if name in group else np.empty(0)
    if values.dtype.names:
        values = values[values.dtype.names[0]] + 1j * values[values.dtype.names[1]]
    return list(values)


def _fir(group: Any, gain: float) -> Response:
    """A symmetric filter is stored as its first half, with the middle tap once if there is one."""
    taps = np.asarray(group["coefficients"][()], dtype=np.float64)
    mirror = {"even": taps[::-1], "odd": taps[-2::-1]}.get(
        text(group.attrs.get("symmetry")).lower(), taps[:0]
    )
    taps = np.concatenate([taps, mirror])
    rate = positive(group.attrs["decimation_input_sample_rate"], "decimation_input_sample_rate")
    hertz = number(group.attrs.get("gain_frequency")) or 0.0
    level = abs(Response(fir=taps, fir_rate=rate)(hertz)) if hertz else taps.sum()
    if level == 0:
        raise MtfastError("it passes nothing at its gain_frequency")
    return Response(gain=gain, fir=taps / level, fir_rate=rate)
