"""A track's differences on a level's grid, whatever its rate and wherever its samples fall."""

from fractions import Fraction
from functools import lru_cache
from math import ceil, floor

import numpy as np

from mtfast.base.times import Span
from mtfast.kernels.lanes import WIDTH
from mtfast.kernels.layout import Doubles, Singles
from mtfast.kernels.spectral import resample
from mtfast.spectral.conditioning import Allocate, Conditioner, Differences, merge_gaps
from mtfast.spectral.plan import Level

# Kaiser's β for 90 dB, and the output samples on each side that the filter then needs to fall from the kept
# harmonics, under 1/4 of the new rate, to their aliases above 3/4.
_BETA, _SINC_REACH = 9.0, 6
_PHASES = 256  # filters per output interval: a straight line between two of them errs by about 10⁻⁵
_READ_AT_ONCE = 2**16  # of the track's samples, so that memory does not grow with the ratio of the rates


def low_pass(offsets: Doubles, reach: float, beta: float) -> Doubles:
    """A Kaiser-windowed sinc whose zeros are one unit of `offsets` apart, with unit sum along the last axis."""
    inside = np.maximum(1 - (offsets / reach) ** 2, 0)
    taps = np.sinc(offsets) * np.i0(beta * np.sqrt(inside)) * (inside > 0)
    return np.asarray(taps / taps.sum(axis=-1, keepdims=True))


@lru_cache(maxsize=16)
def resampling_table(ratio: float) -> tuple[Singles, int]:
    """For the kernel `resample`; and how many samples the filter's centre lies after its start.

    `ratio` is the new interval over the old. It is also the filter's gain, so that a difference spans the new one.
    """
    reach = ceil(_SINC_REACH * ratio)
    fractions = np.linspace(0, 1, ceil(_PHASES / ratio) + 1)
    offsets = np.arange(ceil((2 * reach + 2) / WIDTH) * WIDTH) - reach - fractions[:, None]
    return (ratio * low_pass(offsets / ratio, _SINC_REACH, _BETA)).astype(np.float32), reach


def read_resampled(
    conditioner: Conditioner, level: Level, top_interval: Fraction, samples: Span, allocate: Allocate
) -> Differences:
    """A range of the level's samples, low-passed from the track's own."""
    track, (start, stop) = conditioner.track, samples
    ratio = level.interval / track.interval
    table, reach = resampling_table(float(ratio))
    # A difference lags by half of the interval that it spans; all stations take the lag of the top level.
    lag = (top_interval - track.interval) / 2
    zero = (level.origin - lag - track.phase) / track.interval - reach
    out, step = np.empty((len(track.sensors), stop - start), np.float32), max(1, floor(_READ_AT_ONCE / ratio))
    gaps = []
    for done in range(start, stop, step):
        part, position = out[:, done - start : done - start + step], zero + done * ratio
        needed = ceil(position + part.shape[1] * ratio) + table.shape[1]
        own = conditioner.read(floor(position), needed, allocate)
        gaps.append(own.gaps)
        for row, target in zip(own.values, part, strict=True):
            resample(row, float(position - own.first), float(ratio), table, target)
    return Differences(out, start, merge_gaps(gaps))
