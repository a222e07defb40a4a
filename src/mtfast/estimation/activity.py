"""The activity at each window: how strong the source is then, judged without the window's own noise.

It is read from the power of E, which holds none of the noise in B. A station with no dipole has to use B.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mtfast.base.times import NS
from mtfast.estimation.values import Job, Windows
from mtfast.kernels.layout import TILE, Doubles, Singles
from mtfast.spectral.plan import Band

_FOR_MEDIAN = 1000  # windows: enough for a scale
_SHORTER = 3  # times: the shorter windows of such a band let in next to nothing of this one's frequencies
_LOUDEST = 1e6  # times the median power: more would swamp a running sum, and change no u


class Power(NamedTuple):
    """Per window of a band."""

    total: Singles  # over the channels that are usable there, each in units of its median
    channels: Singles  # their number


def leading(job: Job) -> list[int]:
    """The places of ex and ey among the outputs; or of hz, if it is the only one."""
    return [i for i, name in enumerate(job.outputs) if name != "hz"] or [0]


def power_of(job: Job, band: Band, windows: Windows) -> Power:
    channels = [(windows.rows[2 + i], windows.usable[i]) for i in leading(job)]
    if list(job.outputs) == ["hz"]:
        channels = [(row, windows.usable[0]) for row in job.inputs]
    level, first, size = windows.level, windows.first_tile, windows.usable.shape[1]
    harmonics = slice(band.first - level.harmonics.start, band.last + 1 - level.harmonics.start)
    total, count, own = np.zeros((3, size), np.float32)
    for row, usable in channels:
        for start, stop in level.slabs(first, first + size // TILE):
            part = level.buffer.view()[row, start:stop, harmonics]
            np.einsum("thcw,thcw->tw", part, part, out=own.reshape(-1, TILE)[start - first : stop - first])
        if (values := own[usable]).size:
            some = np.sort(values[:: 1 + values.size // _FOR_MEDIAN])
            total += np.where(usable, own, 0) / (some[some.size // 2] + 1e-20)
            count += usable
    return Power(total, count)


def around(band: Band, power: Power) -> Singles:
    """The mean power in the nearest window on each side that does not overlap this one."""
    apart = -(-band.level.window // band.level.hop)
    both = np.zeros((2, power.total.size), np.float32)
    for sums, values in zip(both, power, strict=True):
        sums[apart:] = values[:-apart]
        sums[:-apart] += values[apart:]
    return _mean(*both)


def activities(job: Job, windows: Sequence[Windows]) -> list[Singles]:
    """Per band, u = a / (1 + a) of each window: from 0 to 1, and a half at the median. No loud event can then lead.

    a is the geometric mean of the power `around` the window, and of that during it at a shorter period. The second
    follows the source where windows are so long that it changes from one to the next.
    """
    powers = [power_of(job, band, own) for band, own in zip(job.bands, windows, strict=True)]
    times = {band.level: own for band, own in zip(job.bands, windows, strict=True)}
    centres = {level: _centres(own) for level, own in times.items()}
    activity = []
    for band, power in zip(job.bands, powers, strict=True):
        a, level = around(band, power), band.level
        shorter = [
            k
            for k, other in enumerate(job.bands)
            if other.period <= band.period / _SHORTER and other.level.seconds < level.seconds
        ]
        for k in shorter[-1:]:  # over the middle half of the window, which has most of its weight
            middle = centres[level] + np.array([[-0.25], [0.25]]) * level.seconds
            start, stop = centres[job.bands[k].level].searchsorted(middle)
            summed = np.zeros((2, powers[k].total.size + 1))
            np.cumsum(np.minimum(powers[k], _LOUDEST), axis=1, dtype=np.float64, out=summed[:, 1:])
            during = _mean(*np.maximum(summed[:, stop] - summed[:, start], 0).astype(np.float32))
            a = np.sqrt(a) * np.sqrt(during)
        activity.append((1 - 1 / (1 + a)).astype(np.float32, copy=False))
    return activity


def _mean(total: Singles, count: Singles) -> Singles:
    """Where there is nothing to go by, the median power stands in."""
    return np.asarray(np.divide(total, count, out=np.ones(total.shape, total.dtype), where=count > 0))


def _centres(windows: Windows) -> Doubles:
    """In seconds since the epoch."""
    level = windows.level.level
    numbers = windows.level.numbers(windows.first_tile * TILE + np.arange(windows.usable.shape[1]))
    return np.asarray(float(level.origin) / NS + (numbers * (level.hop / level.window) + 0.5) * level.seconds)
