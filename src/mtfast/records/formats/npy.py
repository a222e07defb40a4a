"""NumPy's .npy: a table with a column or a row per channel, named fields, or one channel a file."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from tokenize import TokenError
from typing import Any

import numpy as np

from mtfast.base.errors import MtfastError, prefixed
from mtfast.base.times import Time
from mtfast.model.channel import LazyChannel
from mtfast.model.station import Station
from mtfast.records.binary import Column, Extent, Records
from mtfast.records.listed import Listed
from mtfast.records.metadata import ALIASES, SKIPPED, Channels


@dataclass(frozen=True)
class _Column:
    file: Listed
    key: Any
    length: int

    @property
    def path(self) -> Path:
        return Path(self.file.path)

    def samples(self, tables: dict[Listed, Records]) -> LazyChannel:
        """Read as a logger's are. The columns of a table share its records, which `tables` keeps."""
        whole = _mapped(self.path)
        own = whole[self.key]
        place = own.ctypes.data - whole.ctypes.data
        if own.flags.c_contiguous:
            records = Records([Extent(self.file, whole.offset + place, self.length)], own.itemsize)
            return records.channel(Column(0, 0, own.dtype.str))
        rows = Records([Extent(self.file, whole.offset, self.length)], own.strides[0])
        return tables.setdefault(self.file, rows).channel(Column(place, 0, own.dtype.str))


def read(
    paths: list[Path],
    *,
    channels: Channels = None,
    sample_rate: float | None = None,
    start: Time | None = None,
) -> Station:
    """`channels` names the columns, rows, fields or files in order; "-" skips one."""
    if sample_rate is None or start is None:
        raise MtfastError(f"{paths[0]}: a .npy file holds no times: give the sample_rate and start hints")
    if isinstance(channels, Mapping):
        raise MtfastError(f"{paths[0]}: for .npy, the channels hint is a list in the order of the columns")
    listed = channels.split(",") if isinstance(channels, str) else channels
    names = None if listed is None else [str(name).strip().lower() for name in listed]
    columns = [column for path in paths for column in _columns(path.absolute(), len(names or ()))]
    if names is None:
        names = [_own_name(column) for column in columns]
        unnamed = [
            c for c, name in zip(columns, names, strict=True) if not name and not isinstance(c.key, str)
        ]
        if unnamed:
            raise MtfastError(f"{unnamed[0].path}: give the channels hint, such as hx,hy,hz,ex,ey")
    if len(names) != len(columns):
        raise MtfastError(f"{paths[0]}: {len(columns)} columns, but the channels hint names {len(names)}")
    kept = [(name, column) for name, column in zip(names, columns, strict=True) if name not in SKIPPED]
    if len(dict(kept)) < len(kept):
        raise MtfastError(f"{paths[0]}: a channel comes twice; read each run alone and use Station.concat")
    for name, column in kept:
        if (own := _own_name(column)) and column.key is ... and own != ALIASES.get(name):
            raise MtfastError(
                f"{column.path}: is named for {own}, but its place in the channels hint says {name}"
            )
        if (array := _mapped(column.path)[column.key]).dtype.kind not in "fiu" or array.ndim != 1:
            raise MtfastError(f"{column.path}: {name} must hold one real number a sample, not {array.dtype}")
    site = paths[0].stem if len(paths) == 1 else paths[0].absolute().parent.name
    with prefixed(str(paths[0])):
        tables: dict[Listed, Records] = {}
        data = {name: column.samples(tables) for name, column in kept}
        station = Station.from_arrays(data, sample_rate, start, name=site or None)
    return replace(station, runs=(replace(station.runs[0], sources=tuple(map(str, paths))),))


def _mapped(path: Path) -> "np.memmap[Any, Any]":
    """Mapping refuses Python objects, so nothing is ever unpickled."""
    try:
        array: np.memmap[Any, Any] = np.lib.format.open_memmap(path, mode="r")
    except (OSError, ValueError, OverflowError, SyntaxError, TypeError, TokenError) as error:
        raise MtfastError(f"{path}: not a whole .npy file of numbers: {error}") from error
    return array


def _columns(path: Path, named: int) -> list[_Column]:
    file, array = Listed.now(path), _mapped(path)
    if array.ndim == 1:
        return [_Column(file, key, len(array)) for key in array.dtype.names or [...]]
    if array.ndim != 2:
        raise MtfastError(f"{path}: its shape is {array.shape}, but a record has one or two dimensions")
    rows, columns = array.shape
    if columns == named or (rows != named and columns <= rows):
        return [_Column(file, (..., k), rows) for k in range(columns)]
    return [_Column(file, (k,), columns) for k in range(rows)]


def _own_name(column: _Column) -> str:
    """The channel that a field or a one-column file is named for, if any."""
    if isinstance(column.key, str):
        return ALIASES.get(column.key.lower(), "")
    found = re.findall("(?<![a-z])[ehb][xyz](?![a-z])", column.path.stem.lower())
    return ALIASES.get(found[0], "") if column.key is ... and len(found) == 1 else ""
