"""Arrays that grow with the record: in memory while a budget lasts, and in nameless files after that."""

import errno
import mmap
import os
import tempfile
import threading
import weakref
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from io import FileIO
from math import inf, prod
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from mtfast.base.errors import MtfastError
from mtfast.kernels.layout import Bytes, Singles, aligned_zeros

_IN_VIEW_BYTES = 2**26  # of pages that are being read from disk: a slab for each of eight workers
PIECE = 2**15  # numbers that are worked on at a time: whole tiles, and few enough for the cache
_LEAST_SHELVED = 2**20  # bytes; smaller arrays are not worth a file

Piece = Callable[[int, int], Singles]  # gives the numbers from a start until a stop
_Item = TypeVar("_Item")
_Number = TypeVar("_Number", bound=np.generic)
_ZERO = np.float32(0)


class Budget:
    """The memory that buffers may still take."""

    def __init__(self, megabytes: float) -> None:
        self.bytes_left = megabytes * 1e6
        self._reads_from_disk = False

    def allow_for_disk(self) -> None:
        """What is read back from a file takes memory too."""
        if not self._reads_from_disk:
            self._reads_from_disk, self.bytes_left = True, self.bytes_left - _IN_VIEW_BYTES


class _FileMap(mmap.mmap):
    """Unlike those of a map with no file, its pages can be dropped and read again."""

    def release(self) -> None:
        if hasattr(mmap, "MADV_DONTNEED"):
            with suppress(OSError):  # as in a process that locks its pages
                self.madvise(mmap.MADV_DONTNEED)


class Buffer:
    """An array in memory while the budget lasts, and in a nameless file after that.

    It starts as float32 zeros, or as any `blank` that is not zero. The system removes the file when it is closed or
    the process ends.
    """

    def __init__(self, shape: tuple[int, ...], budget: Budget, blank: np.generic = _ZERO) -> None:
        self.shape, self._blank = shape, blank
        self._budget, self._bytes = budget, blank.itemsize * prod(shape)
        self._array: NDArray[Any] | None = None
        self._file: FileIO | None = None
        self._lock = threading.Lock()
        if self._bytes <= budget.bytes_left:
            with suppress(MemoryError):  # the budget is more than the system grants
                self._array = np.full(shape, blank) if blank else aligned_zeros(*shape)
                budget.bytes_left -= self._bytes
        self.spilled = self._array is None
        if self.spilled:
            budget.allow_for_disk()
            with _disk_errors():
                sizes = (min(PIECE, prod(shape) - start) for start in range(0, prod(shape), PIECE))
                self._file = _reserved_file(self._bytes, (np.full(n, blank) for n in sizes) if blank else ())

    @classmethod
    def spilling_if_large(cls, shape: tuple[int, ...], budget: Budget, blank: np.generic) -> "Buffer":
        return cls(shape, budget if blank.itemsize * prod(shape) >= _LEAST_SHELVED else Budget(inf), blank)

    def view(self) -> NDArray[Any]:
        """All of it, to be read. Take a view per piece of work: pages read from disk stay until it is dropped."""
        if self._array is not None:
            return self._array
        if self._file is None:
            raise MtfastError("these spectra are closed: use them inside their `with` block")
        with _disk_errors():
            mapped = _mapped(self._file, self._bytes)
        return np.frombuffer(mapped, self._blank.dtype).reshape(self.shape)

    @contextmanager
    def writing(self, rows: range, start: int, stop: int) -> Iterator[NDArray[Any]]:
        """The part [rows, start:stop], to be filled. If it was written before, it must be filled throughout."""
        if self._file is None:
            yield self.view()[rows.start : rows.stop, start:stop]
            return
        part = np.zeros((len(rows), stop - start, *self.shape[2:]), self._blank.dtype)
        if self._blank:
            part[:] = self._blank
        yield part
        # Writing through the map would turn a full disk into a bus error.
        with self._lock, _disk_errors():
            for row, values in zip(rows, part, strict=True):
                self._file.seek(part.itemsize * (row * self.shape[1] + start) * prod(self.shape[2:]))
                _write(self._file, values)

    def close(self) -> None:
        if self._array is not None:
            self._budget.bytes_left += self._bytes
        if self._file is not None:
            self._file.close()
        self._array = self._file = None


class Shelf:
    """Where an estimate keeps its arrays with a number for each window of a band. They are never written to again.

    One that is on disk is a map of its file, which the system removes with the last view of it. Its pages are in
    memory only from when they are read until the next `release`.
    """

    def __init__(self, budget: Budget) -> None:
        self._room = budget.bytes_left
        self._held: list[weakref.ref[NDArray[Any]]] = []
        self._maps: list[weakref.ref[_FileMap]] = []

    def kept(self, values: NDArray[_Number]) -> NDArray[_Number]:
        if self._has_room(values.nbytes):
            return self._charged(values)
        return self._on_disk(values.nbytes, [values]).view(values.dtype).reshape(values.shape)

    def made(self, size: int, *rows: Piece) -> Singles:
        """The rows end to end, each of `size` numbers. The pieces are the same in memory and on disk."""
        if size <= PIECE and len(rows) == 1:
            return rows[0](0, size)
        if not self._has_room(4 * size * len(rows)):
            parts = (piece(start, stop) for piece in rows for start, stop in self.pieces(size))
            return self._on_disk(4 * size * len(rows), parts).view(np.float32)
        values = np.empty(size * len(rows), np.float32)
        for k, piece in enumerate(rows):
            for start, stop in self.pieces(size):
                values[k * size + start : k * size + stop] = piece(start, stop)
        return self._charged(values)

    def drafted(self, size: int, fill: Callable[[Buffer], None]) -> Singles:
        """For numbers that are written in any order, or again. `fill` gets a buffer [1, size] of zeros."""
        with closing(Buffer((1, size), Budget(inf if self._has_room(4 * size) else 0))) as draft:
            fill(draft)
            values = draft.view()[0]
        if mapped := _map_under(values):
            self._maps.append(weakref.ref(mapped))
        return values if mapped else self._charged(values)

    def pieces(self, size: int) -> Iterator[tuple[int, int]]:
        """The ranges in which to go through such arrays."""
        for start in range(0, size, PIECE):
            yield start, min(start + PIECE, size)
            self.release()

    def total(self, values: Singles) -> float:
        return sum(float(values[start:stop].sum()) for start, stop in self.pieces(values.size))

    def release(self) -> None:
        """Any thread may do so at any time: a page that is still needed is read again."""
        for mapped in _alive(self._maps):
            mapped.release()

    def _has_room(self, size: int) -> bool:
        return size < _LEAST_SHELVED or size <= self._room - sum(own.nbytes for own in _alive(self._held))

    def _charged(self, values: NDArray[_Number]) -> NDArray[_Number]:
        if values.nbytes >= _LEAST_SHELVED:
            self._held.append(weakref.ref(values))
        return values

    def _on_disk(self, size: int, parts: Iterable[NDArray[Any]]) -> Bytes:
        with _disk_errors(), _reserved_file(size, parts) as file:
            mapped = _mapped(file, size)
        self._maps.append(weakref.ref(mapped))
        return np.frombuffer(mapped, np.uint8)


def in_turn(values: NDArray[_Number], rows: Iterable[int]) -> Iterator[NDArray[_Number]]:
    """Some rows of an array that may be on disk. Only the one at hand takes memory."""
    mapped = _map_under(values)
    for row in rows:
        yield values[row]
        if mapped:
            mapped.release()


def _map_under(values: NDArray[Any]) -> _FileMap | None:
    owner: Any = values
    while isinstance(owner, np.ndarray):
        owner = owner.base
    owner = owner.obj if isinstance(owner, memoryview) else owner
    return owner if isinstance(owner, _FileMap) else None


def _alive(references: list[weakref.ref[_Item]]) -> list[_Item]:
    return [item for own in references[:] if (item := own()) is not None]


def _write(file: FileIO, values: NDArray[Any]) -> None:
    left = values.reshape(-1).view(np.uint8).data
    while left:
        left = left[file.write(left) :]


def _reserved_file(size: int, parts: Iterable[NDArray[Any]]) -> FileIO:
    """A file of these parts, and then zeros."""
    with ExitStack() as on_failure:
        file = on_failure.enter_context(tempfile.TemporaryFile(prefix="mtfast-", buffering=0))
        _reserve(file, size)
        for part in parts:
            _write(file, part)
        on_failure.pop_all()
    return file


def _reserve(file: FileIO, size: int) -> None:
    """On a full tmpfs, even to read a hole through a map is a bus error."""
    try:
        file.truncate(size)
        if hasattr(os, "posix_fallocate"):
            os.posix_fallocate(file.fileno(), 0, size)
    except OSError as error:
        # These mean that the file system cannot reserve at all.
        if error.errno not in (None, errno.EINVAL, errno.EOPNOTSUPP, errno.ENOSYS):
            raise


def _mapped(file: FileIO, size: int) -> _FileMap:
    """Shared, as a private map counts against memory in full. Nothing is written to it, but for a read-only
    array Numba would compile every kernel again.
    """
    try:
        return _FileMap(file.fileno(), size, access=mmap.ACCESS_WRITE)
    except OSError:  # some file systems have only private maps
        return _FileMap(file.fileno(), size, access=mmap.ACCESS_COPY)


@contextmanager
def _disk_errors() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.errno == errno.ENOMEM:
            raise MtfastError(
                "the coefficients on disk cannot be mapped: raise this process's limit of address space "
                "(ulimit -v), or process a shorter span"
            ) from error
        if error.errno == errno.EMFILE:
            raise MtfastError(
                "cannot spill to disk: raise this process's limit of open files (ulimit -n), or the `memory` setting"
            ) from error
        raise MtfastError(
            f"cannot spill coefficients to {tempfile.tempdir or 'a temporary folder'}: {error.strerror}. "
            "Free some space, set TMPDIR to another disk, or raise the `memory` setting"
        ) from error
