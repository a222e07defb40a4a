"""What the readers of binary files share: samples that are fetched on use, and the checks of a header's sizes.

Files are read, not mapped: mapped pages pile up in memory, and kill the process if the file shrinks under them.
"""

import os
import threading
from array import array
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from io import FileIO
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from mtfast.base.errors import MtfastError
from mtfast.model.channel import LazyChannel
from mtfast.records.listed import Listed, changed, unreadable
from mtfast.records.reading import bytes_at, filled, taking_turns

MAX_SAMPLES = 2**36  # of a channel in one file: a month at 24 kHz
MAX_SIDE_BYTES = 2**24  # of a header, a table or a side file, which is held in memory whole
_MAX_OVERCLAIM = 1000  # a header that claims over this many times what is there is taken as damaged
_SHARED_BYTES = 2**23  # of records that a thread keeps for the other channels; more than a chunk of the pass
_SHARED_READS = 64  # the most that it keeps, however small

_Item = TypeVar("_Item")
_Part = TypeVar("_Part")


class Extent(NamedTuple):
    """Records that lie end to end in a file."""

    file: Listed
    offset: int  # bytes
    records: int


class Extents:
    """A list of extents, kept in columns. That takes a fifth of the room, and a month may have 60 000."""

    def __init__(self, extents: Iterable[Extent] = ()) -> None:
        self._paths: list[str] = []
        self._numbers = array("q")  # four for each; a stamp of 0 is none, and the file is then checked by content
        self.firsts = array("q", [0])  # the records before each, and then all of them
        for extent in extents:
            self.append(extent)

    def append(self, extent: Extent) -> None:
        file = extent.file
        self._paths.append(file.path)
        self._numbers.extend((file.size, file.stamp or 0, file.ends, extent.offset))
        self.firsts.append(self.firsts[-1] + extent.records)

    def __getitem__(self, k: int) -> Extent:
        path = self._paths[k]
        size, stamp, ends, offset = self._numbers[4 * k : 4 * k + 4]
        return Extent(Listed(path, size, stamp or None, ends), offset, self.firsts[k + 1] - self.firsts[k])


@dataclass(frozen=True)
class Column:
    """Where one channel lies in a record. A sample is the stored number × scale + shift."""

    first: int  # the byte of its first sample
    stride: int  # bytes from one sample to the next, if a record has several
    dtype: str  # NumPy's code with its byte order, as "<f4"; "<i3", ">i3", "<u3" and ">u3" are 24-bit
    scale: float = 1.0
    shift: float = 0.0


_DOUBLES = Column(0, 0, np.dtype(float).str)


class Records:
    """Records of `size` bytes with `scans` samples of each channel, as one series over any number of files.

    It keeps no file open, so it can be pickled and read from several threads. The channels are asked for the same
    span in turn, which may cross several series, so a thread keeps its reads of it for the others.
    """

    _last = threading.local()

    def __init__(self, extents: Extents | Iterable[Extent], size: int, scans: int = 1) -> None:
        self._extents = extents if isinstance(extents, Extents) else Extents(extents)
        self._firsts, self._size, self._scans = self._extents.firsts, size, scans

    def __len__(self) -> int:
        """In samples."""
        return self._firsts[-1] * self._scans

    def channel(self, column: Column) -> LazyChannel:
        return LazyChannel(_Samples(self, column), len(self))

    def channel_of_extent(self, column: Column, k: int) -> LazyChannel:
        first, stop = (self._scans * records for records in self._firsts[k : k + 2])
        return LazyChannel(_SamplesFrom(self, column, first), stop - first)

    def samples(self, column: Column, start: int, stop: int) -> NDArray[np.float64]:
        if self._size == 8 and column == _DOUBLES:  # the bytes are the samples
            return self._read(start, stop)[1:-1].view(np.float64)
        low, high = start // self._scans, -(-stop // self._scans)
        values, at_once = np.empty((high - low, self._scans)), max(_SHARED_BYTES // self._size, 1)
        # 24 bits are taken as the upper three bytes of 32, so that a shift keeps the sign.
        short = column.dtype[2:] == "3"
        dtype = column.dtype[:2] + "4" if short else column.dtype
        begin = 1 + column.first - (short and dtype[0] == "<")
        alone = self._size < 2 * self._scans * int(column.dtype[2:])  # no room for another channel
        for first in range(low, high, at_once):
            part = values[first - low :][:at_once]
            span = first, first + len(part)
            buffer = self._read(*span) if alone else self._shared(*span, column.first)
            stored: NDArray[Any] = np.ndarray(part.shape, dtype, buffer, begin, (self._size, column.stride))
            _decode(stored, 8 * short, column, part)
        return values.ravel()[start - low * self._scans : stop - low * self._scans]

    def _shared(self, start: int, stop: int, place: int) -> NDArray[np.uint8]:
        """A channel that asks twice gets the bytes anew, and so sees a changed file."""
        reads: dict[Any, tuple[NDArray[np.uint8], set[int]]] = vars(self._last).setdefault("reads", {})
        buffer, served = reads.pop((self, start, stop), (None, set()))
        if buffer is None or place in served:
            room = _SHARED_BYTES - (stop - start) * self._size
            for key, (earlier, channels) in reversed(list(reads.items())):
                room -= max(earlier.size, _SHARED_BYTES // _SHARED_READS)
                if room < 0 or len(channels) > 1:  # what has served a second channel is of the span before
                    del reads[key]
            buffer, served = self._read(start, stop), set()
        reads[self, start, stop] = buffer, served | {place}
        return buffer

    def _read(self, start: int, stop: int) -> NDArray[np.uint8]:
        """With spare bytes at each end; from byte 8 on, so that whole words stay aligned."""
        buffer = np.empty((stop - start) * self._size + 9, np.uint8)[7:]
        for k in range(bisect_right(self._firsts, start) - 1, bisect_left(self._firsts, stop)):
            low, high = max(start, self._firsts[k]), min(stop, self._firsts[k + 1])
            target = buffer[1:][(low - start) * self._size : (high - start) * self._size]
            file, offset, _ = self._extents[k]
            _fill(target, file, offset + (low - self._firsts[k]) * self._size)
        return buffer


@dataclass(frozen=True, slots=True)
class _Samples:
    """What a `partial` would do, in a fifth of its room."""

    records: Records
    column: Column

    def __call__(self, start: int, stop: int) -> NDArray[np.float64]:
        return self.records.samples(self.column, start, stop)


@dataclass(frozen=True, slots=True)
class _SamplesFrom(_Samples):
    first: int

    def __call__(self, start: int, stop: int) -> NDArray[np.float64]:
        return self.records.samples(self.column, self.first + start, self.first + stop)


def file_samples(path: Path, offset: int, count: int, dtype: str, scale: float = 1.0) -> LazyChannel:
    """`count` numbers that follow each other from byte `offset` on, as a `Sensor`'s data."""
    records = Records([Extent(Listed.now(path), offset, count)], int(dtype[2:]))
    return records.channel(Column(0, 0, dtype, scale))


def _decode(stored: NDArray[Any], spare: int, column: Column, out: NDArray[np.float64]) -> None:
    """The lowest `spare` bits of each stored number belong to its neighbour."""
    kind = stored.dtype
    if kind.kind in "iu" and kind.itemsize == 4 and not stored.flags.c_contiguous and taking_turns():
        from mtfast.kernels.decoding import decode

        form = not kind.isnative, kind.kind == "i", spare, float(column.scale), float(column.shift)
        return decode(stored.view(np.uint32), *form, out)
    with np.errstate(invalid="ignore", over="ignore"):
        out[:] = stored >> spare if spare else stored
        if column.scale != 1:
            out *= column.scale
        if column.shift:
            out += column.shift


def _fill(target: NDArray[np.uint8], listed: Listed, offset: int) -> None:
    """With the bytes from `offset` on of a file that must be as it was listed."""
    try:
        with listed.unchanged(), FileIO(listed.path) as file:
            if not filled(target, file, offset):
                raise changed(listed.path)
    except OSError as error:
        raise unreadable(listed.path, error) from error


def whole_records(
    path: Path, offset: int, size: int, claimed: int | None = None, *, what: str = "samples"
) -> tuple[int, list[str]]:
    """How many records of `size` bytes can be read from byte `offset` on, with a note if the file is cut short.

    `claimed` is the header's count, if it has one; what follows that many records is the caller's to judge.
    Refused are a file with no whole record, a count past the limit, and a claim that no cut explains.
    """
    room = os.path.getsize(path) - offset
    if offset < 0 or size <= 0 or room < 0:
        raise MtfastError(f"{path}: is cut short within its header, or the header is damaged")
    held, spare = divmod(room, size)
    count = held if claimed is None else claimed
    if count < 0 or count > MAX_SAMPLES:
        raise MtfastError(f"{path}: has a count of {count} {what}, and the limit is {MAX_SAMPLES}")
    if count > _MAX_OVERCLAIM * held:
        raise MtfastError(f"{path}: its header claims {count} {what}, but the file holds {held}")
    if not count:
        raise MtfastError(f"{path}: holds no {what}")
    if count > held:
        return held, [f"{path} is cut short: {held} of its {count} {what} are whole, and are used"]
    if claimed is None and spare:
        return held, [f"{path} is cut short: {held} {what} are whole, and are used"]
    return count, []


def read_bytes(path: Path, offset: int = 0, size: int | None = None, *, what: str = "header") -> bytes:
    """Exactly `size` bytes, or all to the end. For a header, a table or a side file, of which a part is no use."""
    with FileIO(path) as file:
        length = os.fstat(file.fileno()).st_size
        size = length - offset if size is None else size
        if offset < 0 or size < 0 or offset + size > length:
            raise MtfastError(f"{path}: its {what} needs {offset + size} bytes, but the file holds {length}")
        if size > MAX_SIDE_BYTES:
            raise MtfastError(f"{path}: its {what} takes {size} bytes, and the limit is {MAX_SIDE_BYTES}")
        return bytes_at(file, offset, size)


def readable(items: Iterable[_Item], read: Callable[[_Item], _Part]) -> tuple[list[_Part], list[str]]:
    """`read` of each file, and a note for each that it refuses. If it refuses all, the first refusal is raised."""
    parts, refusals = [], []
    for item in items:
        try:
            parts.append(read(item))
        except MtfastError as refusal:
            refusals.append(refusal)
    if refusals and not parts:
        raise refusals[0]
    return parts, [f"{refusal}; the file is left out" for refusal in refusals]
