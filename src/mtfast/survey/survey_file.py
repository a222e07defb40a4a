"""The survey file, checked in full before any work. A file that one release accepts stays valid in the next."""

import glob
import os
import re
import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from mtfast.api.arguments import resolve_settings
from mtfast.base.errors import MtfastError, prefixed
from mtfast.base.times import to_ns
from mtfast.model.hints import SITE_HINTS, apply_hints
from mtfast.model.settings import FIELDS
from mtfast.model.station import Site, Station
from mtfast.records.hint_file import check_hints, hints_from_table, merge_hints, read_toml
from mtfast.records.registry import readers
from mtfast.records.sources import read

_SETTINGS = {"workers", *FIELDS}
_OWN = ("files", "remote", "defaults", "hint_file")
_NOT_SHARED = ("files", "name", "defaults")
_DEVICES = re.compile(r"(?i)^(con|prn|aux|nul|com\d|lpt\d)(?=\.|$)")  # names that Windows keeps for itself
_STEM_BYTES = 120


@dataclass(frozen=True)
class Entry:
    """One station's table, with the defaults laid under it and its paths made absolute."""

    name: str
    files: tuple[str, ...]
    hints: dict[str, Any]
    settings: dict[str, Any]
    remotes: tuple[str, ...]
    auto: bool
    shares_exclude: bool  # whether its excluded spans are the defaults, which may be meant for other stations

    @property
    def stem(self) -> str:
        """The name as a file name that every system takes, and no shell takes for an option."""
        safe = re.sub(r"[^\w.+-]+", "_", unicodedata.normalize("NFC", self.name))
        safe = safe.encode()[:_STEM_BYTES].decode(errors="ignore").lstrip(".-").rstrip(".")
        return _DEVICES.sub(r"\1_", safe) or "_"

    @property
    def reference_channels(self) -> set[str]:
        """What a station needs in order to be ranked, and then to serve, as this one's remote."""
        return {field + axis for field in ("h", self.settings.get("reference", "h")) for axis in "xy"}

    def open(self) -> Station:
        return read(self.files, **({"name": self.name} | self.hints))


def read_survey(path: Path) -> dict[str, Entry]:
    document, folder = read_toml(path), Path(os.path.abspath(path)).parent
    with prefixed(str(path)):
        for key in document:
            if key not in ("defaults", "stations"):
                advice = _closest(key, ("defaults", "stations")) or "use [defaults] and [stations.NAME]"
                raise MtfastError(f"{key!r} has no meaning at the top of a survey: {advice}")
        if not (tables := _table(document.get("stations", {}), "stations")):
            raise MtfastError("it has no station: add a table such as [stations.S01], with files = ...")
        with prefixed("[defaults]"):
            given = _table(document.get("defaults", {}), "it")
            if misplaced := [key for key in given if key in _NOT_SHARED]:
                raise MtfastError(f"{misplaced[0]} belongs in a station's own table")
            defaults = _checked(given, folder, tables)
        entries = {}
        for name, table in tables.items():
            with prefixed(f"[stations.{name}]"):
                entries[name] = _entry(name, _checked(_table(table, "it"), folder, tables), defaults)
        _check_stems(entries.values())
    return entries


def _table(value: Any, what: str) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise MtfastError(f"{what} must be a table, as in [stations.S01], not {value!r:.60}")
    return value


def _closest(word: str, known: Iterable[str]) -> str:
    lower = {name.lower(): name for name in known}
    return "".join(f"did you mean {lower[close]}?" for close in get_close_matches(word.lower(), lower, 1))


def _checked(table: Mapping[str, Any], folder: Path, stations: Mapping[str, Any]) -> dict[str, Any]:
    """One table with its keys and values checked, and its hints under the key "hints"."""
    checked = {key: value for key, value in table.items() if key in _SETTINGS or key in _OWN}
    hints = {key: value for key, value in table.items() if key not in checked}
    for key in hints:
        try:
            check_hints({key: None})
        except MtfastError:
            known = {
                *_OWN,
                *_SETTINGS,
                *SITE_HINTS,
                "format",
                *(h for r in readers().values() for h in r.hints),
            }
            advice = _closest(key, known) or "it is no hint of read and no setting of process"
            raise MtfastError(f"unknown key {key!r}: {advice}") from None
    checked["hints"] = hints = hints_from_table(hints, folder)
    apply_hints(Station(Site(), ()), **{key: hints[key] for key in hints if key in SITE_HINTS})
    if "start" in hints:
        to_ns(hints["start"])
    for key in ("hint_file", "band_file"):
        if key in checked and not (key == "hint_file" and isinstance(checked[key], bool)):
            checked[key] = os.path.join(folder, os.path.expanduser(_text(checked[key], key)))
    if "hint_file" in checked:
        hints["hint_file"] = checked.pop("hint_file")
    if "files" in checked:
        checked["files"] = tuple(_anchored(item, folder) for item in _texts(checked["files"], "files"))
    if "remote" in checked:
        checked["remote"] = _remotes(checked["remote"], stations)
    if not isinstance(checked.get("defaults", True), bool):
        raise MtfastError("defaults must be true or false")
    resolve_settings({key: value for key, value in checked.items() if key in _SETTINGS})
    return checked


def _text(value: Any, key: str) -> str:
    if not isinstance(value, str) or not value.strip():
        raise MtfastError(f"{key} must be text in quotes, not {value!r:.60}")
    if key != "remote" and any(character < " " for character in value):
        raise MtfastError(f"{key} holds a control character, {value!r:.60}: write paths with /, not \\")
    return value


def _texts(value: Any, key: str) -> tuple[str, ...]:
    return tuple(dict.fromkeys(_text(item, key) for item in (value if isinstance(value, list) else [value])))


def _anchored(item: str, folder: Path) -> str:
    """Brackets in the name of the survey's own folder are no part of a pattern."""
    item = os.path.expanduser(item)
    plain = os.path.join(folder, item)
    return (
        os.path.join(glob.escape(str(folder)), item)
        if glob.has_magic(item) and not os.path.exists(plain)
        else plain
    )


def _remotes(value: Any, stations: Mapping[str, Any]) -> tuple[str, ...] | None:
    """None stands for "auto"."""
    if value == "auto":
        if "auto" in stations:
            raise MtfastError('remote = "auto" is ambiguous: for the station of that name, write ["auto"]')
        return None
    names = _texts(value, "remote")
    for name in names:
        if name not in stations:
            advice = _closest(name, [*stations, '"auto"']) or f"add a table [stations.{name}]"
            raise MtfastError(f"the remote {name!r} is not a station of this survey: {advice}")
    return names


def _entry(name: str, own: dict[str, Any], defaults: dict[str, Any]) -> Entry:
    if not name.strip():
        raise MtfastError("a station needs a name")
    if not own.get("files"):
        raise MtfastError('files is missing: give a path, a folder or a pattern, as in files = "S01/*.TXT"')
    if name in (own.get("remote") or ()):
        raise MtfastError(f"{name} cannot be its own remote")
    merged = (defaults if own.get("defaults", True) else {}) | own
    hints = merge_hints(defaults["hints"] if own.get("defaults", True) else {}, own["hints"])
    settings = {key: value for key, value in merged.items() if key in _SETTINGS}
    resolve_settings(settings)
    remotes = merged.get("remote", ())
    others, shares_exclude = tuple(r for r in remotes or () if r != name), "exclude" in merged.keys() - own
    entry = Entry(name, own["files"], hints, settings, others, remotes is None, shares_exclude)
    if settings.get("method") == "remote" and not (entry.remotes or entry.auto):
        if "method" in own or not remotes:
            raise MtfastError("the remote method needs a remote: give one, or another method")
        return replace(entry, settings=settings | {"method": None})  # it is the default remote itself
    return entry


def _check_stems(entries: Iterable[Entry]) -> None:
    taken: dict[str, str] = {}
    for entry in entries:
        try:
            os.fsencode(entry.stem)
        except UnicodeError:
            raise MtfastError(f"this locale has no file name for {entry.name!r}: set PYTHONUTF8=1") from None
        if (other := taken.setdefault(entry.stem.casefold(), entry.name)) != entry.name:
            raise MtfastError(
                f"the stations {other!r} and {entry.name!r} would both be written to {entry.stem}.edi "
                "(some systems ignore letter case): rename one"
            )
