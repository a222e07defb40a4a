"""The one seam to the FFT library: FFTW when pyFFTW is installed, scipy.fft when it is not."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from mtfast.kernels.lanes import WIDTH
from mtfast.kernels.layout import Singles


@cache
def _pyfftw() -> Any:
    try:
        import pyfftw
    except ImportError:
        return None
    return pyfftw


class Transform:
    """`execute` turns the real rows of `windows` into `packed`, as `kernels.spectral.collect` expects it.

    Pairs of samples go in as complex numbers: FFTW does that three times faster than its own real transform,
    and only the few harmonics that are kept need unpacking. One thread at a time may use a Transform.
    """

    def __init__(self, length: int, batch: int) -> None:
        library = _pyfftw()
        zeros = library.zeros_aligned if library else np.zeros
        self.windows: Singles = zeros((batch, length), np.float32)
        # Padded: rows that lie a power of two apart would compete for the same lines of the cache.
        self.packed: Singles = zeros((length // 2, 2 * (batch + WIDTH)), np.float32)
        pairs, terms = self.windows.view(np.complex64), self.packed.view(np.complex64)[:, :batch].T
        self.execute: Callable[[], None]
        if library:
            # pyFFTW holds a lock of its own while it plans. An estimated plan is the same on every run.
            self.execute = library.FFTW(pairs, terms, flags=("FFTW_ESTIMATE",), threads=1).execute
        else:
            from scipy.fft import fft

            self.execute = lambda: np.copyto(terms, fft(pairs))
