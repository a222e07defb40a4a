"""Where a level gets a track's differences: straight from the samples, resampled, or from the level above."""

from fractions import Fraction
from functools import lru_cache
from math import ceil, floor
from typing import Protocol

import numpy as np

from mtfast.base.times import Span
from mtfast.kernels.filters import DECIMATION_SLACK, REACH, decimate, resample
from mtfast.kernels.lanes import WIDTH
from mtfast.kernels.layout import Singles
from mtfast.spectral.buffers import Budget, Buffer
from mtfast.spectral.conditioning import Conditioner, Gaps, merge_gaps
from mtfast.spectral.plan import Level
from mtfast.spectral.tracks import SAME_CLOCK, Track
from mtfast.spectral.workspace import Workspace

BEFORE, AFTER = REACH, REACH + DECIMATION_SLACK  # every feed gives this much beyond the range asked for
_SINC_REACH = 6  # in output samples
_RESAMPLED_AT_ONCE = 2**16


def _low_pass(offsets: np.ndarray, reach: float, beta: float) -> np.ndarray:
    """A Kaiser-windowed sinc whose zeros are one unit of `offsets` apart, with unit sum along the last axis."""
    inside = np.maximum(1 - (offsets / reach) ** 2, 0)
    taps = np.sinc(offsets) * np.i0(beta * np.sqrt(inside)) * (inside > 0)
    return np.asarray(taps / taps.sum(axis=-1, keepdims=True))


# Flat to 0.03 % and 70 dB down over the kept harmonics. Times 4, so that a difference spans the new interval.
DECIMATION_TAPS = 4 * _low_pass(np.arange(-REACH, REACH) / 4, REACH / 4, 7.8)
PAIRED_TAPS = np.tile(DECIMATION_TAPS.reshape(-1, 4), 2).astype(np.float32)


class Feed(Protocol):
    def read(self, start: int, stop: int, workspace: Workspace) -> tuple[Singles, int, Gaps]:
        """Differences [channel, sample] of the level, the index of the first, and gaps in the track's own samples."""


def on_grid(track: Track, level: Level) -> bool:
    place = level.position(track.phase)
    return level.index == 0 and track.interval == level.interval and abs(place - round(place)) < SAME_CLOCK


class DirectFeed:
    def __init__(self, conditioner: Conditioner, level: Level) -> None:
        self._conditioner = conditioner
        self._shift = round(level.position(conditioner.track.phase))

    def read(self, start: int, stop: int, workspace: Workspace) -> tuple[Singles, int, Gaps]:
        series, first, gaps = self._conditioner.read(
            start - self._shift - BEFORE, stop - self._shift + AFTER, workspace
        )
        return series, first + self._shift, gaps


@lru_cache(maxsize=16)
def resampling_table(ratio: float) -> tuple[Singles, int]:
    """For `kernels.filters.resample`; and how many samples the filter's centre lies after its start."""
    reach = ceil(_SINC_REACH * ratio)
    fractions = np.linspace(0, 1, ceil(256 / ratio) + 1)
    offsets = np.arange(ceil((2 * reach + 2) / WIDTH) * WIDTH) - reach - fractions[:, None]
    return (ratio * _low_pass(offsets / ratio, _SINC_REACH, 9.0)).astype(np.float32), reach


class ResampledFeed:
    """Low-passes a track onto the level's grid, whatever its rate and wherever its samples fall."""

    def __init__(self, conditioner: Conditioner, level: Level, top_interval: Fraction) -> None:
        track = conditioner.track
        self._conditioner = conditioner
        self._ratio = level.interval / track.interval
        self._table, reach = resampling_table(float(self._ratio))
        # A difference lags by half of the interval that it spans; all stations take the lag of the top level.
        lag = (top_interval - track.interval) / 2
        self._zero = (level.origin - lag - track.phase) / track.interval - reach

    def read(self, start: int, stop: int, workspace: Workspace) -> tuple[Singles, int, Gaps]:
        start, stop = start - BEFORE, stop + AFTER
        out = np.empty((len(self._conditioner.track.sensors), stop - start), np.float32)
        step = max(1, floor(_RESAMPLED_AT_ONCE / self._ratio))
        seen = []
        for done in range(start, stop, step):
            part = out[:, done - start : done - start + step]
            position = self._zero + done * self._ratio
            needed = ceil(position + part.shape[1] * self._ratio) + self._table.shape[1]
            series, first, gaps = self._conditioner.read(floor(position), needed, workspace)
            seen.append(gaps)
            for row, target in zip(series, part, strict=True):
                resample(row, float(position - first), float(self._ratio), self._table, target)
        return out, start, merge_gaps(seen)


class StoredFeed:
    """Filled by the tasks of the level above, then read by those of its own."""

    def __init__(self, channels: int, extent: Span, factor: int, budget: Budget) -> None:
        self.gaps: Gaps = {}
        self._extent, self._factor = extent, factor
        self._buffer = Buffer((channels, BEFORE + extent[1] - extent[0] + AFTER), budget)

    def fill(self, series: Singles, first: int, core: Span) -> None:
        """Take in the samples `core` of the level above, from a series that starts at its sample `first`."""
        start, stop = (-(-edge // self._factor) for edge in core)
        at, offset = BEFORE + start - self._extent[0], start * self._factor - first
        with self._buffer.writing(range(len(series)), at, at + stop - start) as part:
            if self._factor == 1:
                part[:] = series[:, offset : offset + stop - start]
            else:
                for row, target in zip(series, part, strict=True):
                    decimate(row, offset, PAIRED_TAPS, target)

    def read(self, start: int, stop: int, workspace: Workspace) -> tuple[Singles, int, Gaps]:
        return self._buffer.view(), self._extent[0] - BEFORE, self.gaps

    def close(self) -> None:
        self._buffer.close()
