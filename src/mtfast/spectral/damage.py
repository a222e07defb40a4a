"""How much of a window's signal its bridged gaps have cost, as one byte: 0 for none, up to MISSING.

A straight line over g samples loses g(g+1)(g+2)/12 · ω² of a wave's sum over the window, so the same gap
ruins a short period and is nothing to a long one. The grade is a logarithm of the loss at harmonic 1.
"""

from math import log2

import numpy as np

from mtfast.kernels.layout import MISSING, Bytes, Integers

_PER_OCTAVE, _UNIT_LOSS = 4, 220


def worst_grade(loss: float, harmonic: int) -> int:
    """The highest grade whose fractional loss at this harmonic is no more than `loss`."""
    return int(_UNIT_LOSS + _PER_OCTAVE * log2(loss / harmonic**2))


def grade_windows(
    gaps: Integers, start: float, hop: float, length: float, longest_bridge: int, out: Bytes
) -> None:
    """Window w covers `length` samples from start + w · hop, in the samples that the gaps are counted in."""
    near = slice(
        np.searchsorted(gaps[:, 1], start, "right"),
        np.searchsorted(gaps[:, 0], start + out.size * hop + length),
    )
    gaps = gaps[near]
    if not len(gaps):
        return
    size = (gaps[:, 1] - gaps[:, 0]).astype(np.float64)
    each = size * (size + 1) * (size + 2) / 12 * (2 * np.pi / length) ** 2 / length
    summed = np.concatenate(([0], np.cumsum(np.where(size > longest_bridge, 1, np.minimum(each, 1)))))
    begins = start + hop * np.arange(out.size)
    first, stop = np.searchsorted(gaps[:, 1], begins, "right"), np.searchsorted(gaps[:, 0], begins + length)
    loss = summed[stop] - summed[first]
    grades = np.clip(np.ceil(_UNIT_LOSS + _PER_OCTAVE * np.log2(np.maximum(loss, 1e-30))), 1, MISSING)
    out[:] = np.where(stop == first, 0, np.where(loss > 0.5, MISSING, grades))
