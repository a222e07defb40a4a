"""MTH5 archives, versions 0.1.0 and 0.2.0. Listing one reads attributes only."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from mtfast.base.errors import MtfastError
from mtfast.base.times import to_ns
from mtfast.model.channel import LazyChannel
from mtfast.model.response import Response
from mtfast.model.station import NOMINAL_AZIMUTH, Run, Sensor, Site, Station
from mtfast.model.traces import Trace, join
from mtfast.records import names
from mtfast.records.formats.mth5_filters import Calibration, Filters, listed_filters
from mtfast.records.hdf5 import DatasetReader, is_marked, open_hdf5
from mtfast.records.metadata import Channels, channel_aliases, number, require_renamed, text

_UNSET_START = to_ns("1980-01-01")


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
        with open_hdf5(path) as file:
            part, empty = _station(path, file[place], aliases)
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
    found: dict[tuple[str, str], list[tuple[Path, str]]] = {}
    for path in paths:
        with open_hdf5(path) as file:
            for survey, name, place in _stations(path, file):
                found.setdefault((survey, name), []).append((path, place))
    if not found:
        raise MtfastError(f"{names.label(paths)}: holds no stations")
    uses = Counter(name for _, name in found)
    labelled = {
        f"{survey}/{name}" if uses[name] > 1 or "/" in (wanted or "") else name: places
        for (survey, name), places in found.items()
    }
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


def _station(path: Path, group: Any, aliases: Mapping[str, str]) -> tuple[Station, list[str]]:
    """The station, and the names of its runs that are empty."""
    site = _site(group)
    filters = Filters(group.parent.parent.get("Filters"))
    by_compass = text(group.attrs.get("orientation.reference_frame")).lower() == "geomagnetic"
    runs: list[Run] = []
    empty = []
    for name, run in _groups(group, "run"):
        doubts: list[str] = []
        traces = _traces(path, run, aliases, filters, doubts)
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
    path: Path, run: Any, aliases: Mapping[str, str], filters: Filters, doubts: list[str]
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
        label = f"{path}: {dataset.name}"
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
        try:
            start_ns = _start(attrs, run)
        except MtfastError as error:
            raise MtfastError(f"{label}: its start: {error}") from None
        data = LazyChannel(DatasetReader(path, dataset.name, shape[0]).read, shape[0])
        sensor = _sensor(channel, data, attrs, filters, dataset.dtype.kind != "f", doubts)
        traces[channel], components[channel] = (
            Trace({channel: sensor}, rate, start_ns, (str(path),)),
            component,
        )
    return traces


def _start(attrs: Any, run: Any) -> int:
    own = text(attrs.get("time_period.start"))
    if own and (start_ns := to_ns(own)) != _UNSET_START:
        return start_ns
    return to_ns(text(run.attrs.get("time_period.start")) or own)


def _sensor(
    channel: str, data: LazyChannel, attrs: Any, filters: Filters, integers: bool, doubts: list[str]
) -> Sensor:
    length = abs(number(attrs.get("dipole_length")) or 0) or None if channel[0] == "e" else None
    try:
        found = filters.calibration(listed_filters(attrs), text(attrs.get("units")), length, integers)
    except MtfastError as error:
        found = Calibration(
            None, fault=f"cannot be calibrated from its file ({error}): give responses, or units"
        )
    doubts += [f"{channel} {doubt}" for doubt in found.doubts]
    instrument = found.instrument
    if channel == "hz" and (number(attrs.get("measurement_tilt")) or 0) < -45:
        doubts.append("the file says that hz points up, so its sign is reversed")
        instrument = Response(instrument or 1.0, gain=-1.0)
    return Sensor(
        data,
        azimuth=None if channel == "hz" else number(attrs.get("measurement_azimuth")),
        unit=found.unit,
        dipole_length=found.dipole_length,
        instrument=instrument,
        electric=channel[0] == "e",
        fault=found.fault,
    )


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
