"""Medians of many short rows, on which NumPy's own are slow."""

import numpy as np
from numpy.typing import NDArray


def median(values: NDArray[np.float64]) -> NDArray[np.float64]:
    """Along the last axis and without the NaNs, several times faster than `np.nanmedian`."""
    ordered, size = np.sort(values), values.shape[-1]  # with NaN last
    if not np.isnan(ordered[..., -1]).any():
        return np.asarray(ordered[..., (size - 1) // 2] + ordered[..., size // 2]) / 2
    count = size - np.isnan(values).sum(axis=-1, keepdims=True)
    middle = np.concatenate(((count - 1) // 2, count // 2), axis=-1)
    return np.asarray(np.take_along_axis(ordered, middle, axis=-1).mean(axis=-1))
