"""Float32 arrays that live in memory while a budget lasts, and in nameless temporary files after that."""

import math
import mmap
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from io import FileIO

import numpy as np

from mtfast.base.errors import MtfastError
from mtfast.kernels.layout import Singles


class Budget:
    def __init__(self, megabytes: float) -> None:
        self.bytes_left = megabytes * 1e6


class Buffer:
    """Starts as zeros. The system removes a spilled buffer's file when it is closed or the process ends."""

    def __init__(self, shape: tuple[int, ...], budget: Budget) -> None:
        self.shape = shape
        self._budget, self._bytes = budget, 4 * math.prod(shape)
        self._array: Singles | None = None
        self._file: FileIO | None = None
        self._lock = threading.Lock()
        self.spilled = self._bytes > budget.bytes_left
        if self.spilled:
            with _disk_errors():
                self._file = tempfile.TemporaryFile(prefix="mtfast-", buffering=0)  # noqa: SIM115
                self._file.truncate(self._bytes)
        else:
            budget.bytes_left -= self._bytes
            self._array = np.zeros(shape, np.float32)

    def view(self) -> Singles:
        """All of it, to be read. Take a view per piece of work: pages read from disk stay until it is dropped."""
        if self._array is not None:
            return self._array
        if self._file is None:
            raise MtfastError("these spectra are closed: use them inside their `with` block")
        with _disk_errors():
            mapped = mmap.mmap(self._file.fileno(), self._bytes, access=mmap.ACCESS_COPY)
        return np.frombuffer(mapped, np.float32).reshape(self.shape)

    @contextmanager
    def writing(self, rows: range, start: int, stop: int) -> Iterator[Singles]:
        """The part [rows, start:stop], not written before, to be filled."""
        if self._file is None:
            yield self.view()[rows.start : rows.stop, start:stop]
            return
        part = np.zeros((len(rows), stop - start, *self.shape[2:]), np.float32)
        yield part
        # Writing through the map would turn a full disk into a bus error.
        with self._lock, _disk_errors():
            for row, values in zip(rows, part, strict=True):
                self._file.seek(4 * (row * self.shape[1] + start) * math.prod(self.shape[2:]))
                left = values.reshape(-1).view(np.uint8).data
                while left:
                    left = left[self._file.write(left) :]

    def close(self) -> None:
        if self._array is not None:
            self._budget.bytes_left += self._bytes
        if self._file is not None:
            self._file.close()
        self._array = self._file = None


@contextmanager
def _disk_errors() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise MtfastError(
            f"cannot spill coefficients to {tempfile.tempdir or 'a temporary folder'}: {error.strerror}. "
            "Free some space, set TMPDIR to another disk, or raise the `memory` setting"
        ) from error
