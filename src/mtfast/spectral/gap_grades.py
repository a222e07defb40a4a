"""A window's gap grade: how much of its signal the bridged gaps have cost, from 0 for no gap up to MISSING.

A straight line over g samples loses g(g+1)(g+2)/12 · ω² of a wave's sum over the window, so the same gap
ruins a short period and is nothing to a long one. The grade is a logarithm of the fractional loss at harmonic 1,
in one byte. Harmonic k loses k² times as much, so each band can set its own limit.
"""

from functools import lru_cache
from math import log2

import numpy as np

from mtfast.base.times import Span
from mtfast.kernels.layout import MISSING, Bytes, Integers
from mtfast.spectral.conditioning import Conditioner
from mtfast.spectral.plan import Level

# Grade = 220 + 4 log₂(loss): steps of 19 %, down to a loss of 2⁻⁵⁵, which no harmonic of any window can notice.
_PER_OCTAVE, _UNIT_LOSS = 4, 220
_RUINED = 0.5  # a window that loses this much at harmonic 1 is of no use to any band


@lru_cache(maxsize=1024)
def worst_grade(loss: float, harmonic: int) -> int:
    """The highest grade whose fractional loss at this harmonic is no more than `loss`."""
    return int(_UNIT_LOSS + _PER_OCTAVE * log2(loss / harmonic**2))


def grade_windows(gaps: Integers, conditioner: Conditioner, level: Level, windows: Span) -> Bytes:
    """The grades of a range of a level's windows, from one channel's gaps in the track's own samples."""
    track, longest_bridge = conditioner.track, conditioner.longest_bridge
    ratio = float(level.interval / track.interval)
    hop, length, count = level.hop * ratio, level.window * ratio, windows[1] - windows[0]
    start = float((level.origin + windows[0] * level.hop * level.interval - track.phase) / track.interval)
    end = start + count * hop + length
    gaps = gaps[gaps[:, 1].searchsorted(start, "right") : gaps[:, 0].searchsorted(end)]
    if not len(gaps):
        return np.zeros(count, np.uint8)
    size = (gaps[:, 1] - gaps[:, 0]).astype(np.float64)
    each = size * (size + 1) * (size + 2) / 12 * (2 * np.pi / length) ** 2 / length
    summed = np.concatenate(([0], np.cumsum(np.where(size > longest_bridge, 1, np.minimum(each, 1)))))
    begins = start + hop * np.arange(count)
    first, stop = gaps[:, 1].searchsorted(begins, "right"), gaps[:, 0].searchsorted(begins + length)
    loss = summed[stop] - summed[first]
    grades = np.clip(np.ceil(_UNIT_LOSS + _PER_OCTAVE * np.log2(np.maximum(loss, 1e-30))), 1, MISSING)
    return np.where(stop == first, 0, np.where(loss > _RUINED, MISSING, grades)).astype(np.uint8)
