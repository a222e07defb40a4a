"""`read`: from a path, a glob, a folder or a list of them to one station."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any

from mtfast.base.errors import MtfastError
from mtfast.model.hints import SITE_HINTS, apply_hints
from mtfast.model.positions import other_positions
from mtfast.model.station import Station, combined
from mtfast.records.finding import Finder, Found, source_items
from mtfast.records.hint_file import FOLDER_FILE, check_hints, merge_hints, read_hint_file
from mtfast.records.names import NoSuchStation, common_folder, label, stem
from mtfast.records.picking import picked
from mtfast.records.registry import readers

Source = str | os.PathLike[str]


def read(source: Source | Iterable[Source], *, hint_file: Source | bool = True, **hints: Any) -> Station:
    """Open the record of one station. The format is found from the content, and samples are read on use.

    Hints give what the files cannot say, and replace what they do say. They are also taken from mtfast.toml
    and NAME.toml beside the data; those given here win. A hint that the format has no use for is refused.

    Parameters
    ----------
    source : path, or list of paths
        Each is a file, a folder or a glob. Text may be packed as .gz, .bz2, .xz or .zip.
    hint_file : path or bool, default True
        A TOML file of hints to use in place of those beside the data, or False for none.
    **hints
        Those below, and any that an added reader takes.

    Other Parameters
    ----------------
    station : str
        Picks one of several stations.
    runs : list of str or int
        Picks some runs, by their names in the files or by their numbers in `mtfast info`, which count from 1.
    format : str
        iaga2002, lemi424, columns, plain-columns, channel-files, mth5, imagcdf, miniseed, npy,
        lims, iaf, imf, wdc, orange-box, metronix-ats, metronix-atss, phoenix-mtu5c, phoenix-mtu5a, nims,
        lemi417, lemi423, z3d, or an added one.
    channels : list of str, or mapping
        What the columns hold, in order, with "-" for an unwanted one; or the file's own names for
        channels, as in ``{"ex": "e3"}``.
    sample_rate : float or str
        Hz, as a number or as "1/60", for files with no stamps.
    start : str, datetime or numpy.datetime64
        The first sample's time, for files with no stamps: UTC, unless it carries a zone.
    day_first : bool
        Whether 01/02/2024 is in February, if no date in the files settles it.
    decimal : {".", ","}
        The decimal mark, if 1,234 could be read either way.
    missing : float or list of float
        Numbers that mark a gap in column text or LEMI-424 files, such as -9999.
    skip_bad_lines : bool
        Makes unreadable lines gaps, with a note, in place of an error.
    name : str
        The station's name in results.
    latitude, longitude : float
        Degrees north and east.
    elevation : float
        Metres.
    declination : float
        Degrees east. It turns the sensors that have no geographic azimuth, which are taken to lie along
        magnetic north and east.
    clock_offset : float, or mapping of channel to float
        Seconds added to every stamp.
    clock_drift : float, or mapping of channel to float
        In ppm: microseconds added to the stamps per second since the first sample. A clock that gains needs a
        negative one.
    units : mapping of channel to str
        Of the stored numbers, such as "mV", "V/m", "pT" or "counts". With none, mV/km and nT.
    azimuths : mapping of channel to float
        Degrees clockwise from geographic north.
    dipole_lengths : mapping of channel to float
        Metres. They divide voltages only.
    responses : mapping of channel to Response
        Or to anything that `Response` takes as a part, such as a gain or the path of a table.

    Returns
    -------
    Station
        What was assumed or left out is in the `notes` of its runs.

    Examples
    --------
    >>> import numpy as np
    >>> np.savetxt("S01.txt", [[20871.4, 0.25], [20871.6, 0.50]])
    >>> station = read(
    ...     "S01.txt", channels=["hx", "ex"], sample_rate=1, start="2024-05-10",
    ...     units={"ex": "mV"}, dipole_lengths={"ex": 50},
    ... )
    >>> station
    <Station S01: ex hx at 1 Hz, 2024-05-10T00:00:00 to 2024-05-10T00:00:02, 1 run>
    >>> station.samples("ex")
    array([ 5., 10.])
    """
    items, given = source_items(source), check_hints(hints)
    finder = Finder(given.get("format"))
    parts: dict[tuple[str, ...] | None, list[Station]] = {}  # by the runs hint that holds for them
    refusals = []
    try:
        files = finder.files(items)
        folders = {path: os.path.dirname(path) for path in files}
        root = common_folder([*filter(Path.is_dir, items), *map(Path, set(folders.values()))])
        groups: dict[tuple[Path, ...], Found] = {}
        of_folder = cache(partial(_folder_hint_files, root, given.get("station")))
        has_toml = cache(_has_toml)
        for path, name in files.items():
            beside = of_folder(folders[path]) if hint_file is True else ()
            beside = _hint_files(path, beside) if hint_file is True and has_toml(folders[path]) else beside
            groups.setdefault(beside if isinstance(hint_file, bool) else (Path(hint_file),), {})[path] = name
        for hint_files, group in groups.items():
            try:
                part, runs = _read_with(hint_files, group, given)
                parts.setdefault(runs, []).append(part)
            except NoSuchStation as refusal:
                refusals.append(refusal)
    except OSError as error:
        raise MtfastError(f"cannot read {error.filename or source}: {error.strerror or error}") from error
    if not parts:
        raise refusals[0]
    if len(found := sorted({part.name for own in parts.values() for part in own})) > 1:
        raise MtfastError(f"{label(items)}: holds several stations ({', '.join(found)}): give one's files")
    station = _joined([picked(_joined(own), runs) for runs, own in parts.items()])
    for run in station.runs[:1]:
        run.notes.extend(finder.notes)
        run.notes.extend(other_positions(station.site, (part.site for own in parts.values() for part in own)))
    return station


def _joined(parts: Sequence[Station]) -> Station:
    return combined(parts) if len(parts) > 1 else parts[0]


def _read_with(
    hint_files: Sequence[Path], files: Found, given: Mapping[str, Any]
) -> tuple[Station, tuple[str, ...] | None]:
    """The record, and its runs hint. Hint files count among the inputs, so that a result and a refusal name them."""
    hints, used = merge_hints(*map(read_hint_file, hint_files), given), tuple(map(str, hint_files))
    try:
        station = _read(files, hints)
    except MtfastError as error:
        if used:
            error.args = (f"{error} (with the hints of {', '.join(used)})",)
        raise
    runs = tuple(replace(run, sources=run.sources + used) for run in station.runs)
    return replace(station, runs=runs), hints.get("runs")


def _read(files: Found, hints: Mapping[str, Any]) -> Station:
    formats: dict[str, list[Path]] = {}
    for path, found in files.items():
        formats.setdefault(hints.get("format", found), []).append(Path(path))
    if len(formats) > 1:
        listed = ", ".join(f"{name} ({paths[0]})" for name, paths in formats.items())
        raise MtfastError(
            f"the files are of several formats, {listed}: give those of one, or the format hint"
        )
    ((name, paths),) = formats.items()
    if (reader := readers().get(name)) is None:
        raise MtfastError(f"{name!r} is not a format: the formats are {', '.join(readers())}")
    # A reader may pass over the runs that are not wanted, unless a drift is to count from the first of them all.
    taken = [key for key in reader.hints if key != "runs" or "clock_drift" not in hints]
    if spare := [key for key in hints if key not in (*taken, *SITE_HINTS, "format", "runs")]:
        advice = "; to name the station, give name" if spare[0] == "station" else ""
        raise MtfastError(f"{label(paths)}: the hint {spare[0]} does not apply to the {name} format{advice}")
    station = reader.load()(paths, **{key: value for key, value in hints.items() if key in taken})
    return apply_hints(station, **{key: value for key, value in hints.items() if key in SITE_HINTS})


def _hint_files(path: str, general: Sequence[Path]) -> tuple[Path, ...]:
    """Those that speak of a file, from the most general to the most particular."""
    own = os.path.join(os.path.dirname(path), f"{stem(path)}.toml")
    return tuple(dict.fromkeys([*general, Path(os.path.abspath(own))] if os.path.isfile(own) else general))


def _folder_hint_files(root: Path | None, station: str | None, where: str) -> tuple[Path, ...]:
    folder = Path(os.path.abspath(where))
    folders = [above for above in reversed(folder.parents) if root and above.is_relative_to(root)] + [folder]
    names = [FOLDER_FILE] + [f"{station}.toml"] * (station is not None)
    return tuple(dict.fromkeys(filter(os.path.isfile, (above / name for above in folders for name in names))))


def _has_toml(folder: str) -> bool:
    try:
        return any(name.lower().endswith(".toml") for name in os.listdir(folder or "."))
    except OSError:  # a folder may let its files be opened, but not listed
        return True
