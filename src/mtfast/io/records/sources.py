"""`read`: from a path, a glob, a folder or a list of them to one station."""

import glob
import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from mtfast.io.records.hint_file import FOLDER_FILE, check_hints, merge_hints, read_hint_file
from mtfast.io.records.names import NoSuchStation, label, natural_order
from mtfast.io.records.registry import LAST_RESORT, find_reader, readers
from mtfast.io.records.text_file import stem
from mtfast.model.errors import MtfastError
from mtfast.model.hints import SITE_HINTS, apply_hints
from mtfast.model.station import Station

Source = str | os.PathLike[str]


def read(source: Source | Iterable[Source], *, hint_file: Source | bool = True, **hints: Any) -> Station:
    """Open the record of one station: a path, a glob, a folder, or a list of these. Samples are read on use.

    The format is found from the content. Hints give what the files cannot say:

    - `station` picks one of several; `format` names the reader.
    - `channels`, `sample_rate` (Hz) and `start` (UTC) describe files with no heading or stamps.
    - `day_first`, `decimal`, `missing` and `skip_bad_lines` settle how text is read.
    - `name`, `latitude`, `longitude`, `elevation`, `declination`, `clock_offset` (seconds added to the stamps),
      and per channel `units`, `azimuths`, `dipole_lengths` and `responses`, describe the site.

    Hints are also taken from mtfast.toml and NAME.toml beside the data; those given here win. `hint_file` names
    another file to use in their place, or is False for none.
    """
    items, given = _items(source), check_hints(hints)
    notes: list[str] = []
    try:
        files = _find(items, given.get("format"), notes)
        root = _root(items, files)
        groups: dict[tuple[Path, ...], list[Path]] = {}
        for path in files:
            beside = _hint_files(path, root, given.get("station")) if hint_file is True else ()
            groups.setdefault(beside if isinstance(hint_file, bool) else (Path(hint_file),), []).append(path)
        parts, refusals = [], []
        for hint_files, paths in groups.items():
            merged = merge_hints(*map(read_hint_file, hint_files), given)
            try:
                parts.append(_read({path: files[path] for path in paths}, merged))
            except NoSuchStation as refusal:
                refusals.append(refusal)
    except OSError as error:
        raise MtfastError(f"cannot read {error.filename or source}: {error.strerror or error}") from error
    if not parts:
        raise refusals[0]
    if len(found := sorted({part.name for part in parts})) > 1:
        raise MtfastError(
            f"{label(list(files))}: holds several stations ({', '.join(found)}): give the files of one"
        )
    station = Station.concat(parts) if len(parts) > 1 else parts[0]
    for run in station.runs[:1]:
        run.notes.extend(notes)
    return station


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


def _items(source: Any) -> list[Path]:
    items = list(source) if isinstance(source, Iterable) and not isinstance(source, str | bytes) else [source]
    if not items or not all(isinstance(item, str | os.PathLike) and os.fspath(item) for item in items):
        raise MtfastError(
            f"the source must be a path, a glob, a folder or a list of them, not {source!r:.80}"
        )
    return [Path(os.path.expanduser(item)) for item in items]


def _find(items: Sequence[Path], wanted: str | None, notes: list[str]) -> dict[Path, str]:
    """Each file of the source once, with its format."""
    found: dict[Path, str] = {}
    for item in items:
        if item.is_file():
            if len(items) > 1 and (item.suffix.lower() == ".toml" or _is_blank(item)):
                notes += [f"{item} is empty, and is left out"] * _is_blank(item)
            elif name := wanted or _format(item):
                found[item] = name
            else:
                raise MtfastError(
                    f"{item} is empty" if _is_blank(item) else _unknown(f"{item} is not a record")
                )
        elif item.exists() and not item.is_dir():
            raise MtfastError(f"{item} is not a regular file: save its content to one")
        elif (
            matches := [item]
            if item.is_dir()
            else [Path(match) for match in glob.glob(str(item), recursive=True)]
        ):
            if not (records := _records(matches, wanted, notes, set())):
                raise MtfastError(_unknown(f"{item} holds no record"))
            found |= records
        else:
            raise MtfastError(
                f"no file matches {item}" if glob.has_magic(str(item)) else f"{item} does not exist"
            )
    if not found:
        raise MtfastError(_unknown(f"{label(items)}: no record"))
    once = {os.path.realpath(path): path for path in reversed(found)}
    return {path: found[path] for path in reversed(once.values())}


def _records(
    entries: Sequence[Path], wanted: str | None, notes: list[str], seen: set[str]
) -> dict[Path, str]:
    """The records among the entries of a folder or, if there are none, in its folders."""
    entries = sorted(entries, key=natural_order)
    files = [path for path in entries if path.is_file() and path.suffix.lower() != ".toml"]
    formats = {path: _format(path) for path in files}
    usable = {wanted} if wanted else set(formats.values()) - {None, LAST_RESORT}
    found = {path: name for path, name in formats.items() if name and name in usable}
    if not found:
        for folder in entries:
            if folder.is_dir() and (real := os.path.realpath(folder)) not in seen:
                inside = [
                    path for path in folder.iterdir() if not path.name.startswith((".", "~$", "__MACOSX"))
                ]
                found |= _records(inside, wanted, notes, seen | {real})
        found = {path: name for path, name in found.items() if name != LAST_RESORT} or found
    if set(found.values()) <= {LAST_RESORT} and wanted in (None, "columns", LAST_RESORT):
        tables = {path: LAST_RESORT for path, name in formats.items() if name == LAST_RESORT}
        found = _bulk(tables) or found
    suffixes = {path.suffix.lower() for path in found if path in formats}
    for path in files:
        if path not in found and path.suffix.lower() in suffixes and formats[path] in (None, LAST_RESORT):
            notes.append(
                f"{path} is {'empty' if _is_blank(path) else 'not a record like the others'}, and is left out"
            )
    return found


def _bulk(tables: Mapping[Path, str]) -> dict[Path, str]:
    """Bare tables may be responses or settings too: the record is of the kind that takes the most room."""
    sizes: dict[str, int] = {}
    for path in tables:
        sizes[path.suffix] = sizes.get(path.suffix, 0) + path.stat().st_size
    return {path: name for path, name in tables.items() if 20 * sizes[path.suffix] > max(sizes.values())}


def _format(path: Path) -> str | None:
    reader = find_reader(path)
    return reader.name if reader else None


def _is_blank(path: Path) -> bool:
    with path.open("rb") as file:
        return not file.read(4096).strip(b"\0 \t\r\n")


def _unknown(fault: str) -> str:
    return f"{fault} in a known format ({', '.join(name for name in readers() if name != LAST_RESORT)})"


def _root(items: Sequence[Path], files: Iterable[Path]) -> Path | None:
    """The folder that holds all that was asked for."""
    folders = [
        os.path.abspath(path) for path in (*filter(Path.is_dir, items), *(file.parent for file in files))
    ]
    return (
        Path(os.path.commonpath(folders)) if len({Path(folder).anchor for folder in folders}) == 1 else None
    )


def _hint_files(path: Path, root: Path | None, station: str | None) -> tuple[Path, ...]:
    """Those that speak of a file, from the most general to the most particular."""
    folder = Path(os.path.abspath(path.parent))
    folders = [above for above in reversed(folder.parents) if root and above.is_relative_to(root)] + [folder]
    names = [FOLDER_FILE] + [f"{station}.toml"] * (station is not None)
    candidates = [above / name for above in folders for name in names] + [folder / f"{stem(path.name)}.toml"]
    return tuple(filter(os.path.isfile, dict.fromkeys(candidates)))
