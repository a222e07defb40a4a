"""Window shapes, and what each implies for the statistics of neighbouring harmonics."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True, eq=False)
class Taper:
    """`spread` is the variance, in harmonics², of the frequencies that leak into one harmonic.

    `leak` · (C[k+1] − C[k−1]) is coefficient C[k] with each frequency weighted by its distance from k.
    Both are zero for tapers whose leakage is not local enough for that.
    """

    values: NDArray[np.float64]
    correlation: NDArray[np.float64]  # squared, between harmonics 0, 1, 2... apart
    spread: float
    leak: float


@lru_cache(maxsize=64)
def make_taper(name: str, length: int) -> Taper:
    i = np.arange(length)
    if name == "hann":
        values = 0.5 - 0.5 * np.cos(2 * np.pi * i / length)
    elif name == "hamming":  # symmetric, as Schmucker's scheme has it
        values = 0.54 - 0.46 * np.cos(2 * np.pi * i / (length - 1))
    elif name == "cosine":  # a bell over a tenth of each end
        values = 0.5 - 0.5 * np.cos(np.pi * np.minimum(np.minimum(i, length - i) / (0.1 * length), 1))
    else:
        values = np.ones(length)
    correlation = np.abs(np.fft.fft(values**2) / np.sum(values**2)) ** 2
    # Hann's transform is the kernel (−1/4, 1/2, −1/4) over harmonics, from which both numbers follow.
    spread, leak = (1 / 3, -0.5) if name == "hann" else (0.0, 0.0)
    return Taper(values, correlation, spread, leak)


@lru_cache(maxsize=1024)
def independent_harmonics(taper: Taper, count: int) -> float:
    """How many independent coefficients `count` adjacent harmonics of one window are worth."""
    lags = np.arange(1, count)
    return float(count**2 / (count + 2 * np.sum((count - lags) * taper.correlation[lags])))
