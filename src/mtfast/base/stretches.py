"""Stretches of adjoining bands, windows or samples in which something is found."""

import numpy as np
from numpy.typing import NDArray

Mask = NDArray[np.bool_]


def edges_of(found: Mask) -> NDArray[np.intp]:
    """A row for each stretch: its first place, and the one after its last."""
    return np.flatnonzero(np.diff(found, prepend=False, append=False)).reshape(-1, 2)


def runs(found: Mask, least: int = 1) -> list[slice]:
    """Stretches of at least `least` adjoining bands."""
    if np.count_nonzero(found) < least:
        return []
    return [slice(start, stop) for start, stop in edges_of(found).tolist() if stop - start >= least]


def sustained(found: Mask, least: int = 2) -> Mask:
    """Without the lone bands that any test marks by chance."""
    kept = np.zeros_like(found)
    for run in runs(found, least):
        kept[run] = True
    return kept
