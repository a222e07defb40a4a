"""IAGA-2002, the text format of geomagnetic observatories."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path

import numpy as np

from mtfast.base.errors import MtfastError
from mtfast.model.station import Sensor, Site, Station
from mtfast.records import names
from mtfast.records.text import cells
from mtfast.records.text.blocks import stamped_blocks
from mtfast.records.text.lazy import text_runs
from mtfast.records.text.rows import TOP_ROWS, Layout, Table, Values, is_comment
from mtfast.records.text.text_file import MAX_HEADER_LINES, Line, TextFile, text_files

_HEADING = re.compile(r"\s*date\s+time\s+doy\s", re.IGNORECASE)
_MISSING = 88888  # "not recorded"; 99999 is "missing"
_RADIANS_PER_MINUTE = math.pi / 10800
_LEAST_FIELD = 5000  # nT; smaller values are variations with no baseline


def recognises(path: Path) -> bool:
    return any(_header(file.head()) for file in text_files([path]))


def read(
    paths: list[Path],
    *,
    station: str | None = None,
    sample_rate: float | None = None,
    skip_bad_lines: bool = False,
    declination: float | None = None,
    azimuths: Mapping[str, float] | None = None,
) -> Station:
    stations = []
    for file in text_files(paths):
        if header := _header(lines := file.head()):
            top = list(islice((line for line in lines if not is_comment(line.text)), TOP_ROWS))
            stations.append((_fact(header, "iaga code").upper(), (file, header, top)))
    if not stations:
        raise MtfastError(f"{names.label(paths)}: not IAGA-2002, since no line begins with DATE TIME DOY")
    code, files = names.choose(stations, station, names.label(paths))
    oriented = declination is not None or any(key[0].lower() != "e" for key in azimuths or ())
    # A day may begin with a gap, so the size of its values is also judged by the days with the same columns.
    alike: dict[str, list[Line]] = {}
    for _, header, top in files:
        alike.setdefault(header[-1].text, []).extend(top)
    tables = [
        _table(file, header, top, alike[header[-1].text], oriented) for file, header, top in files if top
    ]
    for table in tables:
        table.skip_bad_lines = skip_bad_lines
    runs = text_runs(tables, stamped_blocks(tables, sample_rate), files[0][0])
    runs[0].notes.extend(f"{file} holds no rows, and is left out" for file, _, top in files if not top)
    file, header, _ = files[0]
    return Station(_site(code or _fact(header, "station name") or file.stem, header), runs)


def _header(lines: Iterator[Line]) -> list[Line]:
    """The lines down to the names of the columns; none if this is another format."""
    header = []
    for line in islice(lines, MAX_HEADER_LINES):
        header.append(line)
        if _HEADING.match(line.text):
            return header
        if len(header) > 5 and all(line.text.lstrip(" -")[:1].isdigit() for line in header[-5:]):
            break
    return []


def _fact(header: Sequence[Line], key: str) -> str:
    pattern = re.compile(rf"[\s#]*{key.replace(' ', r'[ _]+')}\b[\s:=]*([^|]*)", re.IGNORECASE)
    return next((match[1].strip() for line in header if (match := pattern.match(line.text))), "")


def _number(header: Sequence[Line], key: str, limit: float) -> float | None:
    match = re.match(r"([+-]?\d+(?:[.,]\d+)?)[\s°]*([SW]\b)?", cells.plain(_fact(header, key)))
    value = float(match[1].replace(",", ".")) * (-1 if match[2] else 1) if match else math.inf
    return value if abs(value) <= limit else None


def _site(name: str, header: Sequence[Line]) -> Site:
    longitude = _number(header, "geodetic longitude", 360)
    if longitude is not None and longitude > 180:
        longitude = round(longitude - 360, 12)
    return Site(name, _number(header, "geodetic latitude", 90), longitude, _number(header, "elevation", 2e4))


@dataclass(frozen=True)
class _Components:
    """Turns the columns that `letters` names into hx, hy and hz, as far as they go."""

    letters: str
    baseline: float = 0.0  # minutes of arc, added to D

    def __call__(self, values: Values) -> Values:
        extremes = values.min(axis=1, initial=np.inf), values.max(axis=1, initial=-np.inf)
        for column, least, most in zip(values, *extremes, strict=True):
            if least >= _MISSING:
                column[:] = np.nan
            elif not (least > -_MISSING and most < _MISSING):
                column[np.abs(column) >= _MISSING] = np.nan
        if "I" in self.letters:
            dip = values[2] * _RADIANS_PER_MINUTE
            values[0] *= np.cos(dip) if "F" in self.letters else 1
            values[2] = values[0] * np.tan(dip)
        if "D" in self.letters:
            angle = (values[1] + self.baseline) * _RADIANS_PER_MINUTE
            np.multiply(values[0], np.sin(angle), out=values[1])
            values[0] *= np.cos(angle)
        return values


def _table(file: TextFile, header: list[Line], top: list[Line], alike: list[Line], oriented: bool) -> Table:
    titles = header[-1].text.upper().replace("|", " ").split()
    prefix = re.escape(_fact(header, "iaga code").upper())
    found = {
        m[2]: k
        for k, title in enumerate(titles[3:], 3)
        if (m := re.fullmatch(rf"({prefix}|\w{{3}}|)(\w)", title))
    }
    forms = ("XYZ", "HDZ", "HEZ", "UVW", "HDI", "FDI", "XY", "HD", "HE", "UV", "Z")
    letters = next((form for form in forms if set(form) <= set(found)), None)
    if letters is None:
        raise MtfastError(
            f"{file}: its columns ({' '.join(titles[3:])}) hold no pair of horizontal components"
        )
    point = "," if "," in top[0].text[24:] else "."
    layout = Layout(len(titles), tuple(found[letter] for letter in letters), (0, 1), point=point)
    # Values are looked at only where the header leaves the frame in doubt.
    in_doubt = "D" in letters or "H" in _fact(header, "sensor orientation").upper()
    rows = (values for _, values in layout.rows(chain(top, alike) if in_doubt else ()))
    typical = next((values for values in rows if all(abs(value) < _MISSING for value in values)), None)
    azimuth, baseline, doubt = _frame(file, header, letters, typical)
    sensors = {
        "hx": Sensor((), unit="nT", azimuth=azimuth),
        "hy": Sensor((), unit="nT", azimuth=None if azimuth is None else azimuth + 90),
    }
    sensors = (sensors if letters != "Z" else {}) | (
        {"hz": Sensor((), unit="nT")} if len(letters) != 2 else {}
    )
    table = Table(file, layout, header, top, sensors, _Components(letters, baseline))
    if doubt and not oriented:
        table.notes.append(
            f"{_fact(header, 'iaga code') or file.stem}: {doubt}, so the direction of hx is not known and is "
            "taken as north; give declination or azimuths"
        )
    return table


def _frame(
    file: TextFile, header: Sequence[Line], letters: str, typical: Sequence[float] | None
) -> tuple[float | None, float, str]:
    """The azimuth of hx, the minutes of arc to add to D, and the reason if the azimuth is unknown."""
    tenths = _number(header, "decbas", 216_000)
    baseline = ((tenths or 0) / 10 + 10800) % 21600 - 10800
    variation = _fact(header, "data type").lower()[:1] in ("v", "r")  # "variation", "reported" or "raw"
    weak = typical is not None and len(letters) == 3 and math.hypot(typical[0], typical[2]) < _LEAST_FIELD
    if "D" in letters:
        if weak and "I" not in letters:
            raise MtfastError(f"{file}: H and Z have no baseline, so the angle D cannot be turned into nT")
        if tenths is None and variation and (typical is None or abs(typical[1]) < 120):
            return None, 0.0, "D is a small variation with no DECBAS"
        absolute = not variation and (typical is None or abs(typical[1] - baseline) < abs(typical[1]))
        return 0.0, 0.0 if absolute else baseline, ""
    if "E" in letters:
        return (None, 0.0, "H and E come with no DECBAS") if tenths is None else (baseline / 60, 0.0, "")
    if "U" in letters:
        return None, 0.0, "U, V and W are the sensor's own axes"
    if weak and "H" in _fact(header, "sensor orientation").upper():
        return None, 0.0, "X and Y have no baseline and come from a sensor along H"
    return 0.0, 0.0, ""
