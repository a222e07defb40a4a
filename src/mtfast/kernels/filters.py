"""Time-domain filters: first difference, gap bridging, decimation and resampling."""

import numpy as np

from mtfast.kernels.jit import lane_kernel
from mtfast.kernels.lanes import WIDTH, evens, load, odds, splat, store, total
from mtfast.kernels.layout import Doubles, Integers, Singles

REACH = 20  # samples that the decimation filter needs on each side
_BATCH = 256
_PHASE = _BATCH + 2 * WIDTH
DECIMATION_SCRATCH = 4 * _PHASE
DECIMATION_SLACK = 96  # how far past its last needed sample `decimate` may read


@lane_kernel
def difference(samples: Doubles, gain: float, limit: float, out: Singles) -> int:
    """out[i] = gain · (samples[i + 1] − samples[i]). Returns how many samples are NaN or not below the limit."""
    good = int(abs(samples[0]) < limit)
    later = samples[1:]
    for i in range(later.size):
        out[i] = (later[i] - samples[i]) * gain
        good += abs(later[i]) < limit
    return samples.size - good


@lane_kernel
def bridge(samples: Doubles, starts: Integers, stops: Integers, longest: int, out: Singles) -> None:
    """First differences across gaps [start, stop): a straight line over a short one, zero over any other.

    out[i] belongs to the step from sample i to sample i + 1.
    """
    for gap in range(starts.size):
        start, stop = starts[gap], stops[gap]
        slope = 0.0
        if start > 0 and stop < samples.size and stop - start <= longest:
            slope = (samples[stop] - samples[start - 1]) / (stop - start + 1)
        for i in range(max(start - 1, 0), min(stop, out.size)):
            out[i] = slope


@lane_kernel
def decimate(series: Singles, first: int, taps: Singles, phases: Singles, out: Singles) -> None:
    """out[m] = Σ taps[j] · series[first + 4m + j − REACH], for a symmetric quarter-band filter of 41 taps.

    Every fourth tap but the middle one is zero in such a filter, and is skipped.
    """
    for done in range(0, out.size, _BATCH):
        count = min(_BATCH, out.size - done)
        for m in range(0, count + 10, WIDTH):
            at = first - REACH + 4 * (done + m)
            a, b, c, d = load(series, at), load(series, at + 8), load(series, at + 16), load(series, at + 24)
            even_low, even_high, odd_low, odd_high = evens(a, b), evens(c, d), odds(a, b), odds(c, d)
            store(phases, m, evens(even_low, even_high))
            store(phases, _PHASE + m, evens(odd_low, odd_high))
            store(phases, 2 * _PHASE + m, odds(even_low, even_high))
            store(phases, 3 * _PHASE + m, odds(odd_low, odd_high))
        for m in range(0, count, WIDTH):
            one, two, three = splat(taps[REACH]) * load(phases, m + 5), splat(0), splat(0)
            for j in range(5):
                near, far = m + j, m + 9 - j
                one = one + splat(taps[4 * j + 1]) * (
                    load(phases, _PHASE + near) + load(phases, 3 * _PHASE + far)
                )
                two = two + splat(taps[4 * j + 2]) * (
                    load(phases, 2 * _PHASE + near) + load(phases, 2 * _PHASE + far)
                )
                three = three + splat(taps[4 * j + 3]) * (
                    load(phases, 3 * _PHASE + near) + load(phases, _PHASE + far)
                )
            if m + WIDTH <= count:
                store(out, done + m, one + two + three)
            else:
                store(phases, 0, one + two + three)
                for lane in range(count - m):
                    out[done + m + lane] = phases[lane]


@lane_kernel
def resample(series: Singles, first: float, step: float, table: Singles, out: Singles) -> None:
    """out[m] = Σ table(fraction)[j] · series[whole + j], where whole + fraction = first + m · step.

    Row p of the table holds the filter for the fraction p / (rows − 1); rows are interpolated.
    """
    rows, length = table.shape
    for m in range(out.size):
        position = first + m * step
        whole = int(position)
        place = (position - whole) * (rows - 1)
        row = int(place)
        lower, upper = splat(0), splat(0)
        for j in range(0, length, WIDTH):
            value = load(series, whole + j)
            lower = lower + value * load(table, row * length + j)
            upper = upper + value * load(table, (row + 1) * length + j)
        out[m] = total(lower + (upper - lower) * splat(np.float32(place - row)))
