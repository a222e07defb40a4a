"""`read`: from a path, a glob, a folder or a list of them to one station."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from mtfast.base.errors import MtfastError
from mtfast.model.hints import SITE_HINTS, apply_hints
from mtfast.model.station import Station
from mtfast.records.finding import Finder, source_items
from mtfast.records.hint_file import FOLDER_FILE, check_hints, merge_hints, read_hint_file
from mtfast.records.names import NoSuchStation, common_folder, label
from mtfast.records.registry import readers
from mtfast.records.text.text_file import stem

Source = str | os.PathLike[str]


def read(source: Source | Iterable[Source], *, hint_file: Source | bool = True, **hints: Any) -> Station:
    """Open the record of one station: a path, a glob, a folder, or a list of these. Samples are read on use.

    The format is found from the content. Hints give what the files cannot say:

    - `station` picks one of several; `format` names the reader.
    - `channels`, `sample_rate` (Hz) and `start` (UTC) describe files with no heading or stamps.
    - `day_first`, `decimal`, `missing` and `skip_bad_lines` settle how text is read.
    - `name`, `latitude`, `longitude`, `elevation`, `declination`, `clock_offset` (seconds added to the
      stamps), and per channel `units`, `azimuths`, `dipole_lengths` and `responses`, describe the site.

    Hints are also taken from mtfast.toml and NAME.toml beside the data; those given here win. `hint_file`
    names another file to use in their place, or is False for none.
    """
    items, given = source_items(source), check_hints(hints)
    finder = Finder(given.get("format"))
    parts, refusals = [], []
    try:
        files = finder.files(items)
        root = common_folder([*filter(Path.is_dir, items), *(file.parent for file in files)])
        groups: dict[tuple[Path, ...], dict[Path, str]] = {}
        for path, name in files.items():
            beside = _hint_files(path, root, given.get("station")) if hint_file is True else ()
            groups.setdefault(beside if isinstance(hint_file, bool) else (Path(hint_file),), {})[path] = name
        for hint_files, group in groups.items():
            try:
                parts.append(_read_with(hint_files, group, given))
            except NoSuchStation as refusal:
                refusals.append(refusal)
    except OSError as error:
        raise MtfastError(f"cannot read {error.filename or source}: {error.strerror or error}") from error
    if not parts:
        raise refusals[0]
    if len(found := sorted({part.name for part in parts})) > 1:
        raise MtfastError(f"{label(items)}: holds several stations ({', '.join(found)}): give one's files")
    station = Station.concat(parts) if len(parts) > 1 else parts[0]
    for run in station.runs[:1]:
        run.notes.extend(finder.notes)
    return station


def _read_with(hint_files: Sequence[Path], files: Mapping[Path, str], given: Mapping[str, Any]) -> Station:
    """Hint files count among the inputs, so that a result and a refusal both name them."""
    hints, used = merge_hints(*map(read_hint_file, hint_files), given), tuple(map(str, hint_files))
    try:
        station = _read(files, hints)
    except MtfastError as error:
        if used:
            error.args = (f"{error} (with the hints of {', '.join(used)})",)
        raise
    return replace(station, runs=tuple(replace(run, sources=run.sources + used) for run in station.runs))


def _read(files: Mapping[Path, str], hints: Mapping[str, Any]) -> Station:
    formats: dict[str, list[Path]] = {}
    for path, found in files.items():
        formats.setdefault(hints.get("format", found), []).append(path)
    if len(formats) > 1:
        listed = ", ".join(f"{name} ({paths[0]})" for name, paths in formats.items())
        raise MtfastError(
            f"the files are of several formats, {listed}: give those of one, or the format hint"
        )
    ((name, paths),) = formats.items()
    if (reader := readers().get(name)) is None:
        raise MtfastError(f"{name!r} is not a format: the formats are {', '.join(readers())}")
    taken = reader.hints
    if spare := [key for key in hints if key not in (*taken, *SITE_HINTS, "format")]:
        advice = "; to name the station, give name" if spare[0] == "station" else ""
        raise MtfastError(f"{label(paths)}: the hint {spare[0]} does not apply to the {name} format{advice}")
    station = reader.load()(paths, **{key: value for key, value in hints.items() if key in taken})
    return apply_hints(station, **{key: value for key, value in hints.items() if key in SITE_HINTS})


def _hint_files(path: Path, root: Path | None, station: str | None) -> tuple[Path, ...]:
    """Those that speak of a file, from the most general to the most particular."""
    folder = Path(os.path.abspath(path.parent))
    folders = [above for above in reversed(folder.parents) if root and above.is_relative_to(root)] + [folder]
    names = [FOLDER_FILE] + [f"{station}.toml"] * (station is not None)
    candidates = [above / name for above in folders for name in names] + [folder / f"{stem(path.name)}.toml"]
    return tuple(filter(os.path.isfile, dict.fromkeys(candidates)))
