"""What the names of files and folders say: whose record it is, and when it begins."""

import os
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

from mtfast.base.errors import MtfastError
from mtfast.base.times import to_ns

if TYPE_CHECKING:
    from mtfast.records.text.text_file import TextFile

T = TypeVar("T")

_LOGGER_TIME = re.compile(r"(?<=_)\d{12}(?!\d)")  # the Earth Data Logger's yymmddHHMMSS
_DATE = re.compile(
    r"(?<!\d)((?:19|20)\d\d)([-_.]?)(\d\d)\2(\d\d)"
    r"(?:[-_T ]?(\d\d)(?:[-_:]?(\d\d)(?:[-_:]?(\d\d))?)?Z?)?(?!\d)"
)
_SUFFIXES = re.compile(r"(\.[a-z]\w{0,3})?(\.(gz|bz2|xz|zip))?$", re.IGNORECASE)
_SEQUENCE = re.compile(r"\d{6,}|(?<![a-z])(part|day|run|chunk|file)[-_ ]?\d+|\(\d+\)|\bcopy\b", re.IGNORECASE)


class SeveralStations(MtfastError):
    """The files hold all of `names`, and no hint picks one."""

    def __init__(self, text: str, names: Sequence[str] = ()) -> None:
        super().__init__(text)
        self.names = names


class NoSuchStation(MtfastError):
    """These files are of other stations than the one asked for."""


def stem(name: str) -> str:
    """A file's name without the suffixes of its format and its packing."""
    return _SUFFIXES.sub("", os.path.basename(name), count=1)


def station_name(stem: str) -> str:
    """A file's stem without its date or serial number; it may be empty."""
    return _SEQUENCE.sub("", _DATE.sub("", stem)).strip("-_. ")


def common_folder(folders: Iterable[Path]) -> Path | None:
    """The folder that holds all of these; none if they lie on several drives."""
    with suppress(ValueError):
        return Path(os.path.commonpath([os.path.abspath(folder) for folder in folders]))
    return None


def folder_name(files: Sequence[Path]) -> str:
    folder = common_folder(file.parent for file in files) or files[0].absolute().parent
    return station_name(folder.name) or station_name(folder.parent.name) or "station"


def natural_order(name: object) -> str:
    """A key that puts part2 before part10."""
    parts = re.split(r"(\d+)", str(name))
    parts[1::2] = [digits.zfill(24) for digits in parts[1::2]]
    return "\0".join(parts)  # which sorts as the list would, in a third of its room


def logger_time(file: "TextFile") -> int | None:
    if match := _LOGGER_TIME.search(file.stem):
        with suppress(ValueError):
            return to_ns(datetime.strptime(match[0], "%y%m%d%H%M%S"))
    return None


def named_time(file: "TextFile") -> int | None:
    """The date in the name of a file or, failing that, of its folder."""
    for name in (file.stem, Path(file.member or os.path.abspath(file.path)).parent.name):
        if match := _DATE.search(name):
            year, month, day, hour, minute, second = (int(match[k] or 0) for k in (1, 3, 4, 5, 6, 7))
            with suppress(ValueError):
                return to_ns(datetime(year, month, day, hour, minute, second))
    return None


def choose(found: Iterable[tuple[str, T]], wanted: str | None, owner: object) -> tuple[str, list[T]]:
    """Of things under the names of their stations, those of the one that the hint names, or of the only one."""
    stations: dict[str, list[T]] = {}
    for name, thing in found:
        stations.setdefault(name, []).append(thing)
    names = [name for name in stations if wanted is None or name == wanted]
    names = names or [name for name in stations if name.lower() == str(wanted).lower()]
    if len(names) == 1:
        return names[0], stations[names[0]]
    listed = ", ".join(sorted(name or "(no name)" for name in stations))
    if names:
        text = f"{owner}: holds several stations; choose one of {listed} with the station hint"
        raise SeveralStations(text, sorted(names))
    raise NoSuchStation(f"{owner}: has no station {wanted!r}, only {listed}")


def label(paths: Sequence[Path]) -> str:
    return str(paths[0]) if len(paths) == 1 else f"{paths[0]} and {len(paths) - 1} more"
