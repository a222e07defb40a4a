"""Scratch arrays and FFT plans, lent to one task at a time and kept for the next."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from mtfast.kernels.layout import TILE, Singles
from mtfast.spectral.fft import Transform

_BATCH_SAMPLES = 2**16
_KEPT_BYTES = 8 * 2**20
_KEPT_WORKSPACES = 8


class Workspace:
    def __init__(self) -> None:
        self._series = np.empty(0, np.float32)
        self._transforms: dict[tuple[int, int], Transform] = {}

    def series(self, channels: int, length: int) -> Singles:
        """Uninitialised, and valid until the next call."""
        if self._series.size < channels * length:
            self._series = np.empty(channels * length, np.float32)
        return self._series[: channels * length].reshape(channels, length)

    def transform(self, length: int, windows: int) -> Transform:
        """One for this many windows, or for as many as fit in the cache."""
        batch = max(8, min(1 << (max(windows, TILE) - 1).bit_length(), _BATCH_SAMPLES // length // 8 * 8))
        if (length, batch) not in self._transforms:
            self._transforms[length, batch] = Transform(length, batch)
        return self._transforms[length, batch]

    @property
    def nbytes(self) -> int:
        return self._series.nbytes + sum(8 * length * batch for length, batch in self._transforms)


_idle: list[Workspace] = []  # pop and append are atomic, so there is no lock for a fork to leave held


@contextmanager
def borrow_workspace() -> Iterator[Workspace]:
    try:
        workspace = _idle.pop()
    except IndexError:
        workspace = Workspace()
    yield workspace
    if workspace.nbytes <= _KEPT_BYTES and len(_idle) < _KEPT_WORKSPACES:
        _idle.append(workspace)
