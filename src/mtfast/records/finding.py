"""The files that a source stands for, and the format of each."""

import glob
import os
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

from mtfast.base.errors import MtfastError
from mtfast.records.names import label, natural_order
from mtfast.records.registry import LAST_RESORT, find_reader, is_stationxml, readers

Found = dict[str, str]  # the format of each path. A Path takes five times the room, and there may be 60 000
_HIDDEN = (".", "~$", "__MACOSX")


def source_items(source: Any) -> list[Path]:
    items = list(source) if isinstance(source, Iterable) and not isinstance(source, str | bytes) else [source]
    if not items or not all(isinstance(item, str | os.PathLike) and os.fspath(item) for item in items):
        raise MtfastError(f"give a path, a glob, a folder or a list of them to read, not {source!r:.80}")
    return [Path(os.path.expanduser(item)) for item in items]


@dataclass
class Finder:
    wanted: str | None  # the format hint
    notes: list[str] = field(default_factory=list)
    _faults: dict[Path, MtfastError] = field(default_factory=dict)

    def files(self, items: Sequence[Path]) -> Found:
        """Each file once."""
        found: Found = {}
        refused: dict[Path, MtfastError] = {}
        for item in items:
            try:
                found |= self._named(item, len(items) > 1) if item.is_file() else self._gathered(item)
            except MtfastError as refusal:
                refused[item] = refusal
        # A shell's wildcard also brings a logger's side files, and some of those look like tables of samples.
        formats = set(found.values())
        for item, refusal_of_item in refused.items():
            if item.is_dir() and any(readers()[name].side_file for name in formats & set(readers())):
                if not any(_is_side_file(path, formats) for path in item.iterdir()):
                    self.notes.append(f"{item} holds no records, and is passed over")
            elif not _is_side_file(item, formats):
                raise refusal_of_item
        found = {path: name for path, name in found.items() if not self._only_describes(path, name, formats)}
        if not found:
            raise _no_record(label(items))
        real_folder = cache(os.path.realpath)  # which is slow, and a record may have thousands of files

        def real(path: str) -> str:
            folder, name = os.path.split(path)
            return os.path.realpath(path) if os.path.islink(path) else os.path.join(real_folder(folder), name)

        once = {real(path): path for path in reversed(found)}
        return {path: found[path] for path in reversed(once.values())}

    def _only_describes(self, path: str, name: str, formats: set[str]) -> bool:
        """A file that is known as a logger's own record is no side file, whatever its name."""
        known = not self.wanted and readers()[name].side_file
        return not known and _is_side_file(Path(path), formats)

    def _named(self, path: Path, among_others: bool) -> Found:
        """A shell's wildcard also brings hint files, and files that a logger only opened."""
        if among_others and path.suffix.lower() == ".toml":
            return {}
        if _is_blank(path):
            if not among_others:
                raise MtfastError(f"{path} is empty")
            self.notes.append(f"{path} is empty, and is left out")
            return {}
        if name := self.wanted or self._format(path) or ("miniseed" if is_stationxml(path) else None):
            return {str(path): name}
        raise self._faults.get(path) or _no_record(path)

    def _gathered(self, item: Path) -> Found:
        if item.exists() and not item.is_dir():
            raise MtfastError(f"{item} is not a regular file: save its content to one")
        matches = [item] if item.is_dir() else list(map(Path, glob.glob(str(item), recursive=True)))
        if not matches:
            pattern = glob.has_magic(str(item))
            raise MtfastError(f"no file matches {item}" if pattern else f"{item} does not exist")
        if found := self._records(matches, set()):
            return found
        raise next(iter(self._faults.values()), _no_record(item))

    def _records(self, entries: Sequence[Path], seen: set[str]) -> Found:
        """The records among the entries of a folder or, if there are none, in its folders."""
        entries = sorted(entries, key=natural_order)
        formats = {str(p): self._format(p) for p in entries if p.is_file() and p.suffix.lower() != ".toml"}
        usable = {self.wanted} if self.wanted else set(formats.values()) - {LAST_RESORT}
        found = {path: name for path, name in formats.items() if name and name in usable}
        if all(_is_side_file(Path(path), readers()) for path in found):
            below = self._below(entries, seen)
            if all(_is_side_file(Path(path), set(below.values())) for path in found):
                found = below
        if set(found.values()) <= {LAST_RESORT} and self.wanted in (None, "columns", LAST_RESORT):
            found = _bulk(formats) or found
        suffixes = {path.suffix.lower() for path in entries if str(path) in found}
        self.notes += [
            f"{path} is not read as hints: their file must end in .toml, in lower case"
            for path in entries
            if path.name.lower().endswith((".toml", ".toml.txt")) and not path.with_suffix(".toml").exists()
        ]
        unknown = [Path(p) for p, name in formats.items() if p not in found and name in (None, LAST_RESORT)]
        for path in unknown:
            if path.suffix.lower() in suffixes:
                if all(_is_side_file(Path(each), readers()) for each in (str(path), *found)):
                    continue
                kind = "empty" if _is_blank(path) else "not a record like the others"
                self.notes.append(f"{self._faults.get(path) or f'{path} is {kind}'}; the file is left out")
        return found

    def _below(self, entries: Sequence[Path], seen: set[str]) -> Found:
        found: Found = {}
        for folder in entries:
            if folder.is_dir() and (real := os.path.realpath(folder)) not in seen:
                inside = [path for path in folder.iterdir() if not path.name.startswith(_HIDDEN)]
                found |= self._records(inside, seen | {real})
        return {path: name for path, name in found.items() if name != LAST_RESORT} or found

    def _format(self, path: Path) -> str | None:
        """A folder may hold anything, so a file's fault counts only if that file turns out to matter."""
        readers()  # a plug-in's fault is not the file's
        try:
            reader = find_reader(path)
        except MtfastError as fault:
            self._faults[path] = fault
            return None
        return reader.name if reader else None


def _is_side_file(path: Path, formats: Iterable[str]) -> bool:
    """Whether it describes records of any of these formats."""
    tests = [reader.side_file for name, reader in readers().items() if reader.side_file and name in formats]
    return bool(tests) and path.is_file() and any(test(path) for test in tests)


def _bulk(formats: Mapping[str, str | None]) -> Found:
    """Bare tables may be responses or settings too; those take far less room than a record."""
    tables = [Path(path) for path, name in formats.items() if name == LAST_RESORT]
    sizes = Counter[str]()
    for path in tables:
        sizes[path.suffix] += path.stat().st_size
    return {str(path): LAST_RESORT for path in tables if 20 * sizes[path.suffix] > max(sizes.values())}


def _is_blank(path: Path) -> bool:
    with path.open("rb") as file:
        return not file.read(2**16).strip(b"\0 \t\r\n")


def _no_record(owner: object) -> MtfastError:
    known = ", ".join(name for name in readers() if name != LAST_RESORT)
    return MtfastError(f"{owner} holds no samples in a known format ({known})")
