"""What a result depends on, as short digests. Files count by path, size and time of change; no record is opened."""

import glob
import hashlib
import json
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from mtfast._version import __version__
from mtfast.base.errors import MtfastError
from mtfast.records.hint_file import read_hint_file
from mtfast.survey.survey_file import Entry

_NO_EFFECT = ("workers", "memory", "chunk")  # on the numbers


def input_files(entry: Entry, survey: Path, output: Path) -> set[str]:
    """A station's records, and the hint files and response tables that may apply."""
    found = {os.path.abspath(path) for item in entry.files for path in _matches(item)}
    files = _files_under(found, os.path.realpath(output))
    folders = {os.path.dirname(path) for path in files}
    with suppress(ValueError):  # no files, or several drives
        root = os.path.commonpath(folders | (found - files))
        folders |= {str(up) for folder in folders for up in Path(folder).parents if up.is_relative_to(root)}
    hint_files = {
        path for folder in folders for path in glob.glob(os.path.join(glob.escape(folder), "*.toml"))
    }
    if isinstance(named := entry.hints.get("hint_file"), str):
        hint_files.add(named)
    hint_files -= {os.path.abspath(survey)}
    tables = set(_texts(entry.hints.get("responses")))
    for path in hint_files:
        with suppress(MtfastError):  # another program's file, or a fault that reading the station reports
            tables.update(_texts(read_hint_file(Path(path)).get("responses")))
    return (files | hint_files | tables) - {os.path.abspath(survey)}


def inputs_digest(entry: Entry, files: Iterable[str]) -> str:
    """Of a station's hints and its `input_files`."""
    return _digest(entry.name, entry.hints, _stamps(files))


def job_digest(entry: Entry, inputs: Sequence[str]) -> str:
    """Of a station's result, given the digests of its own inputs and those of its remotes."""
    settings = {key: value for key, value in entry.settings.items() if key not in _NO_EFFECT}
    settings |= {"shares_exclude": True} if entry.shares_exclude else {}  # it decides on a warning
    return _digest(entry.auto, settings, _stamps(_texts(settings.get("band_file"))), inputs)


def _matches(item: str) -> list[str]:
    return [item] if os.path.exists(item) else glob.glob(item, recursive=True)


def _files_under(paths: Iterable[str], output: str) -> set[str]:
    files: set[str] = set()
    seen, waiting = {output}, sorted(paths)
    while waiting:
        if not os.path.isdir(path := waiting.pop()):
            files.add(path)
        elif (real := os.path.realpath(path)) not in seen:
            seen.add(real)
            waiting += sorted(glob.glob(os.path.join(glob.escape(path), "*")))
    return files


def _texts(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, Mapping | list):
        for item in value.values() if isinstance(value, Mapping) else value:
            yield from _texts(item)


def _stamps(paths: Iterable[str]) -> list[tuple[str, int, int]]:
    stamps = []
    for path in sorted(paths):
        with suppress(OSError, ValueError):
            facts = os.stat(path)
            stamps.append((path, facts.st_size, facts.st_mtime_ns))
    return stamps


def _digest(*facts: Any) -> str:
    text = json.dumps([__version__, *facts], sort_keys=True, default=str)
    return hashlib.sha256(text.encode()).hexdigest()[:32]
