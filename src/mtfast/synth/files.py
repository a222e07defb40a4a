"""Synthetic stations in the formats of loggers and observatories: a text file a day, or one MTH5 file."""

import gzip
import io
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from mtfast._version import __version__
from mtfast.base.errors import MtfastError, require
from mtfast.base.output import FileKind
from mtfast.base.times import NS, interval_ns, iso
from mtfast.model.station import NOMINAL_AZIMUTH, Station
from mtfast.synth.source import Real

Stamps = NDArray[np.datetime64]
Columns = dict[str, Real]

FORMATS = ("csv", "iaga2002", "lemi424", "mth5")
_RECORD = FileKind("a result")  # records are inputs, so even a synthetic one replaces no other
_MAIN_FIELD = {"hx": 22000.0, "hy": 1200.0, "hz": 42000.0}  # nT, as a fluxgate records it


def check_format(name: str, sample_rate: float, start_ns: int) -> None:
    """Refuse a format whose stamps cannot hold the times of the samples."""
    if name not in FORMATS:
        raise MtfastError(f"unknown format {name!r}: choose from {', '.join(FORMATS)}")
    interval = interval_ns(sample_rate)
    if name == "lemi424" and (interval != NS or start_ns % NS):
        raise MtfastError("a LEMI-424 samples at 1 Hz, on the whole second")
    if name == "iaga2002" and (interval % NS or start_ns % 10**6):
        raise MtfastError("IAGA-2002 needs an interval of whole seconds, and a start on a whole millisecond")


def write_station(station: Station, folder: Path, name: str, *, compress: bool = False) -> None:
    """Write a station of one run in the format `name`. `compress` gzips text files."""
    check_format(name, station.sample_rate, station.runs[0].start_ns)
    folder.mkdir(parents=True, exist_ok=True)
    if name == "mth5":
        _RECORD.write(folder / f"{station.name}.h5", _mth5(station))
        return
    for stamps, columns in _days(station):
        file, text = _TEXT[name](station, stamps, columns)
        content = text.encode()
        _RECORD.write(
            folder / (file + ".gz" * compress), gzip.compress(content, mtime=0) if compress else content
        )


def _days(station: Station) -> Iterator[tuple[Stamps, Columns]]:
    (run,) = station.runs
    offsets = np.round(np.arange(run.n_samples) * float(interval_ns(run.sample_rate)))
    stamps = run.start + offsets.astype("timedelta64[ns]")
    _, firsts = np.unique(stamps.astype("datetime64[D]"), return_index=True)
    for day in map(slice, firsts, [*firsts[1:], run.n_samples]):
        yield stamps[day], {c: run.sensors[c].data[day] + _MAIN_FIELD.get(c, 0.0) for c in run.channels}


def _compact(stamp: np.datetime64, unit: str) -> str:
    return "".join(filter(str.isdigit, str(stamp.astype(f"datetime64[{unit}]"))))


def _rows(pattern: str, times: NDArray[np.str_], *columns: Real) -> str:
    return "".join(map(pattern.__mod__, zip(times.tolist(), *(c.tolist() for c in columns), strict=True)))


def _csv(station: Station, stamps: Stamps, columns: Columns) -> tuple[str, str]:
    titles = (f"{c} [mV/km]" if c[0] == "e" else f"{c} [nT]" for c in columns)
    whole = not (stamps.astype(np.int64) % NS).any()
    times = np.datetime_as_string(stamps, "s" if whole else "ns")
    cell = ",%.3f" if station.sample_rate <= 1 else ",%.6f"
    rows = _rows("%sZ" + cell * len(columns) + "\n", times, *columns.values()).replace("nan", "")
    return f"{station.name}_{_compact(stamps[0], 'D')}.csv", f"time,{','.join(titles)}\n{rows}"


def _iaga2002(station: Station, stamps: Stamps, columns: Columns) -> tuple[str, str]:
    site, seconds = station.site, round(1 / station.sample_rate)
    facts = {
        "Format": "IAGA-2002",
        "Source of Data": "mtfast synth",
        "Station Name": "Synthetic",
        "IAGA Code": site.name,
        "Geodetic Latitude": f"{site.latitude:.3f}",
        "Geodetic Longitude": f"{site.longitude:.3f}",
        "Elevation": f"{site.elevation:.0f}",
        "Reported": "XYZF",
        "Sensor Orientation": "XYZF",
        "Digital Sampling": f"{seconds} s",
        "Data Interval Type": f"{seconds}-second",
        "Data Type": "variation",
    }
    header = [f" {key:<23}{value}" for key, value in facts.items()]
    header.append("DATE       TIME         DOY     " + "      ".join(site.name + c for c in "XYZF"))
    unrecorded = np.full(stamps.size, 88888.0)
    values = (np.nan_to_num(columns.get(c, unrecorded), nan=99999.0) for c in ("hx", "hy", "hz", "f"))
    day = stamps[0].astype("datetime64[D]").item().timetuple().tm_yday
    rows = _rows(f"%s {day:03}   {'%10.2f' * 4}\n", np.datetime_as_string(stamps, "ms"), *values)
    kind = "sec" if seconds < 60 else "min"
    file = f"{site.name.lower()}{_compact(stamps[0], 'D')}v{kind}.{kind}"
    return file, "".join(f"{line:<69}|\n" for line in header) + rows.replace("T", " ")


def _lemi424(station: Station, stamps: Stamps, columns: Columns) -> tuple[str, str]:
    """E1 is ex and E2 is ey. The logger has no mark for a gap, so a second with one is left out."""

    def angle(degrees: float, width: int, sides: str) -> str:
        whole, fraction = divmod(abs(degrees), 1)
        return f"{100 * whole + 60 * fraction:0{width}.5f} {sides[degrees < 0]}"

    site = station.site
    place = (
        f"{site.elevation:.1f} {angle(site.latitude or 0, 10, 'NS')} {angle(site.longitude or 0, 11, 'EW')}"
    )
    values = np.array([columns.get(c, np.zeros(stamps.size)) for c in ("hx", "hy", "hz", "ex", "ey")])
    present = np.isfinite(values).all(axis=0)
    times = np.datetime_as_string(stamps[present], "s")
    times = np.array([time.translate(_LEMI_STAMP) for time in times.tolist()])
    pattern = f"%s %9.3f %9.3f %9.3f  21.50  18.25 %9.3f %9.3f     0.000     0.000 12.80 {place} 12 2 0\n"
    return f"{_compact(stamps[0], 'm')}.TXT", _rows(pattern, times, *values[:, present])


_LEMI_STAMP = str.maketrans("-T:", "   ")
_TEXT: dict[str, Callable[[Station, Stamps, Columns], tuple[str, str]]] = {
    "csv": _csv,
    "iaga2002": _iaga2002,
    "lemi424": _lemi424,
}


def _mth5(station: Station) -> bytes:
    """Version 0.2.0, in field units and with no filters."""
    h5py = require("h5py", "mtfast[formats]")
    (run,), site, image = station.runs, station.site, io.BytesIO()
    last_ns = run.start_ns + round((run.n_samples - 1) * interval_ns(run.sample_rate))
    span = {"time_period.start": f"{iso(run.start_ns)}+00:00", "time_period.end": f"{iso(last_ns)}+00:00"}
    timing = span | {"sample_rate": run.sample_rate}
    place = {f"location.{key}": getattr(site, key) for key in ("latitude", "longitude", "elevation")}
    survey = "Experiment/Surveys/synthetic"
    home = f"{survey}/Stations/{site.name}"
    groups = {
        "Experiment/Reports": {"mth5_type": "Reports"},
        "Experiment/Standards": {"mth5_type": "Standards"},
        "Experiment/Surveys": {"mth5_type": "MasterSurvey"},
        survey: {"mth5_type": "Survey", "id": "synthetic"},
        f"{survey}/Reports": {"mth5_type": "Reports"},
        f"{survey}/Standards": {"mth5_type": "Standards"},
        f"{survey}/Filters": {"mth5_type": "Filters"},
        **{f"{survey}/Filters/{kind}": {} for kind in ("coefficient", "fap", "fir", "time_delay", "zpk")},
        f"{survey}/Stations": {"mth5_type": "MasterStation"},
        home: {"mth5_type": "Station", "id": site.name, "orientation.reference_frame": "geographic"}
        | place
        | span,
        f"{home}/001": {"mth5_type": "Run", "id": "001"} | timing,
    }
    with h5py.File(image, "w") as file:
        file.attrs.update({"file.type": "MTH5", "file.version": "0.2.0", "data_level": 1})
        file.attrs.update({"mth5.software.name": "mtfast", "mth5.software.version": __version__})
        for path, attributes in groups.items():
            file.create_group(path).attrs.update(attributes)
        for name, sensor in run.sensors.items():
            kind, units = (
                ("Electric", "milliVolt per kilometer") if name[0] == "e" else ("Magnetic", "nanoTesla")
            )
            channel = file.create_dataset(
                f"{home}/001/{name}", data=sensor.data[:] + _MAIN_FIELD.get(name, 0)
            )
            channel.attrs.update(timing, mth5_type=kind, type=kind.lower(), component=name, units=units)
            channel.attrs.update(
                measurement_azimuth=NOMINAL_AZIMUTH.get(name, 0.0), measurement_tilt=90.0 * (name == "hz")
            )
    return image.getvalue()
