"""The activity at each window: how strong the source is then, judged without the window's own noise.

It is read from the power of E, which holds none of the noise in B. A station with no dipole has to use B.
All is worked out a piece at a time, as a month at 150 Hz has six million windows in a band.
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from mtfast.base.times import NS
from mtfast.estimation.values import Job, Windows
from mtfast.kernels.layout import TILE, Doubles, Mask, Singles
from mtfast.spectral.plan import Band

_FOR_MEDIAN = 1000  # windows: enough for a scale
_FOR_QUANTILES = 2**18  # windows: the most active sixty-fourth of them are still thousands
_SHORTER = 3  # times: the shorter windows of such a band let in next to nothing of this one's frequencies
_LOUDEST = 1e6  # times the median power: more would swamp a running sum, and change no u


class Power(NamedTuple):
    """Per window of a band."""

    band: Band
    windows: Windows
    total: Singles  # over the channels that are usable there, each in units of its median
    usable: Sequence[Mask]  # per channel

    def part(self, start: int, stop: int) -> Singles:
        """[2, window]: the total, and the number of channels in it. Both are zero beyond the record's ends."""
        both = np.zeros((2, stop - start), np.float32)
        own = slice(max(start, 0), max(stop, 0))
        total, count = both[:, own.start - start :][:, : self.total[own].size]
        total[:] = self.total[own]
        for usable in self.usable:
            count += usable[own]
        return both

    def around(self, start: int, stop: int) -> Singles:
        """The mean power in the nearest window on each side that does not overlap this one."""
        apart = -(-self.band.level.window // self.band.level.hop)
        both = self.part(start - apart, stop + apart)
        return _mean(*(both[:, : -2 * apart] + both[:, 2 * apart :]))

    def centres(self, start: int, stop: int) -> Doubles:
        """In seconds since the epoch."""
        level = self.band.level
        numbers = self.windows.level.numbers(self.windows.first_tile * TILE + np.arange(start, stop))
        return np.asarray(
            float(level.origin) / NS + (numbers * (level.hop / level.window) + 0.5) * level.seconds
        )

    def between(self, times: Doubles) -> Singles:
        """The mean power in the windows whose centres lie between times[0] and times[1], each of which rises."""
        near = self.windows.level.touching((int(times[0, 0] * NS), int(times[1, -1] * NS)))
        low, high = np.clip(
            np.array([near.start, near.stop]) - self.windows.first_tile * TILE, 0, self.total.size
        ).tolist()
        start, stop = self.centres(low, high).searchsorted(times)
        summed = np.zeros((2, high - low + 1))
        np.cumsum(np.minimum(self.part(low, high), _LOUDEST), axis=1, dtype=np.float64, out=summed[:, 1:])
        return _mean(*np.maximum(summed[:, stop] - summed[:, start], 0).astype(np.float32))


def leading(job: Job) -> list[int]:
    """The places of ex and ey among the outputs; or of hz, if it is the only one."""
    return [i for i, name in enumerate(job.outputs) if name != "hz"] or [0]


def power_around(job: Job, band: Band, windows: Windows) -> Singles:
    return job.shelf.made(windows.usable.shape[1], _power_of(job, band, windows).around)


def activities(job: Job, windows: Sequence[Windows]) -> list[Singles]:
    """Per band, u = a / (1 + a) of each window: from 0 to 1, and a half at the median. No loud event can then lead.

    a is the geometric mean of the power `around` the window, and of that during it at a shorter period. The second
    follows the source where windows are so long that it changes from one to the next.
    """
    powers = [_power_of(job, band, own) for band, own in zip(job.bands, windows, strict=True)]

    def activity(power: Power, shorter: Sequence[Power], start: int, stop: int) -> Singles:
        a = power.around(start, stop)
        for other in shorter[-1:]:  # over the middle half of the window, which has most of its weight
            middle = power.centres(start, stop) + np.array([[-0.25], [0.25]]) * power.band.level.seconds
            a = np.sqrt(a) * np.sqrt(other.between(middle))
        return (1 - 1 / (1 + a)).astype(np.float32, copy=False)

    def shorter_than(band: Band) -> list[Power]:
        above = (other for other in powers if other.band.level.seconds < band.level.seconds)
        return [other for other in above if other.band.period <= band.period / _SHORTER]

    return [job.shelf.made(own.total.size, partial(activity, own, shorter_than(own.band))) for own in powers]


def some_of(job: Job, values: Singles, windows: Windows) -> Singles:
    """The values of the usable windows; or of very many, an even choice."""
    return _evenly(job, values, np.asarray(windows.usable.any(axis=0)), _FOR_QUANTILES)


def _evenly(job: Job, values: Singles, usable: Mask, most: int) -> Singles:
    step, passed, parts = 1 + np.count_nonzero(usable) // most, 0, []
    for start, stop in job.shelf.pieces(values.size):
        own = values[start:stop][usable[start:stop]]
        parts.append(own[-passed % step :: step].copy())
        passed += own.size
    return np.concatenate(parts)


def _power_of(job: Job, band: Band, windows: Windows) -> Power:
    channels = [(windows.rows[2 + i], windows.usable[i]) for i in leading(job)]
    if list(job.outputs) == ["hz"]:
        channels = [(row, windows.usable[0]) for row in job.inputs]
    size, terms = windows.usable.shape[1], []
    for row, usable in channels:
        own = job.shelf.made(size, partial(_squared, band, windows, row))
        if (some := np.sort(_evenly(job, own, usable, _FOR_MEDIAN))).size:
            terms.append((own, usable, some[some.size // 2] + 1e-20))

    def total(start: int, stop: int) -> Singles:
        summed = np.zeros(stop - start, np.float32)
        for own, usable, median in terms:
            summed += np.where(usable[start:stop], own[start:stop], 0) / median
        return summed

    return Power(band, windows, job.shelf.made(size, total), [usable for _, usable in channels])


def _squared(band: Band, windows: Windows, row: int, start: int, stop: int) -> Singles:
    """The power of one of the store's rows, in a range of whole tiles."""
    level, first = windows.level, windows.first_tile + start // TILE
    harmonics = slice(band.first - level.harmonics.start, band.last + 1 - level.harmonics.start)
    power = np.empty(((stop - start) // TILE, TILE), np.float32)
    for low, high in level.slabs(first, first + len(power)):
        part = level.buffer.view()[row, low:high, harmonics]
        np.einsum("thcw,thcw->tw", part, part, out=power[low - first : high - first])
    return power.ravel()


def _mean(total: Singles, count: Singles) -> Singles:
    """Where there is nothing to go by, the median power stands in."""
    return np.asarray(np.divide(total, count, out=np.ones(total.shape, total.dtype), where=count > 0))
