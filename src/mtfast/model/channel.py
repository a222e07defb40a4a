"""The stored numbers of one channel: an array, or a `LazyChannel` that fetches them when it is sliced."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from mtfast.base.errors import MtfastError


class Sliceable(Protocol):
    """One channel's stored numbers. Slices lie inside the data, and may be taken from several threads."""

    def __len__(self) -> int: ...
    def __getitem__(self, index: slice, /) -> Any: ...


@dataclass(frozen=True, eq=False, slots=True)
class LazyChannel:
    """`length` samples, of which `read(start, stop)` fetches a part, with NaN for those that are missing.

    `read` is only asked for 0 ≤ start < stop ≤ length. It is called from several threads at once, and is
    pickled when a station goes to another process: use a `functools.partial` of a module's function, or
    a method, and hold no file open between calls. If it hands over an array that it keeps, that must be
    read-only: slicing then copies it.
    """

    read: Callable[[int, int], NDArray[Any]]
    length: int

    def __len__(self) -> int:
        return self.length

    def __getitem__(self, index: slice, /) -> NDArray[Any]:
        start, stop, stride = index.indices(self.length)
        if stride < 0:
            return self[:][index]
        return np.require(self.read(start, stop), requirements="W")[::stride] if start < stop else np.empty(0)


def borrowed(data: Sliceable, start: int, stop: int) -> Any:
    """`data[start:stop]`, to be read only: a reader may hand over what it keeps, with no copy."""
    return (
        data.read(start, stop)
        if isinstance(data, LazyChannel) and 0 <= start < stop <= len(data)
        else data[start:stop]
    )


def section(data: Sliceable, first: int, stop: int) -> Sliceable:
    """`data[first:stop]`, with nothing read. An array gives a view, which is pickled without the rest."""
    if isinstance(data, np.ndarray):
        return data[first:stop]
    return LazyChannel(partial(_read_from, data, first), stop - first)


def _read_from(source: Any, first: int, start: int, stop: int) -> NDArray[Any]:
    """A plain array from any sliceable object, with NaN for what is masked."""
    part = source[first + start : first + stop]
    if type(part) is np.ndarray:
        return part
    return np.asarray(np.ma.filled(np.ma.asarray(part, dtype=np.float64), np.nan))


def as_sliceable(data: Any, label: str) -> Sliceable:
    """Check a user's array by its shape and type alone. Only lists and tuples are copied."""
    if isinstance(data, list | tuple | range):
        try:
            data = np.array(data, dtype=np.float64)
        except (TypeError, ValueError) as error:
            raise MtfastError(f"{label} must hold numbers: {error}") from None
    if isinstance(data, str | bytes | dict) or not hasattr(data, "__getitem__"):
        raise MtfastError(f"{label} must be a 1-D array, not {type(data).__name__}")
    shape: Any = getattr(data, "shape", None)
    if shape is None:
        shape = [len(data)] if hasattr(data, "__len__") else []
    if len(shape) != 1:
        raise MtfastError(f"{label} must be a 1-D array, but its shape is {tuple(shape)}")
    if getattr(getattr(data, "dtype", None), "kind", "f") not in "fiu":
        raise MtfastError(f"{label} must hold real numbers, not {data.dtype}")
    if type(data) in (np.ndarray, np.memmap):
        array: Sliceable = data
        return array
    return LazyChannel(partial(_read_from, getattr(data, "iloc", data), 0), int(shape[0]))
