"""Find spikes and steps in first differences, and tell them from signal.

A real field change shows in both E and B. An event that only one field sees is a fault of that sensor.
"""

import numpy as np

from mtfast.kernels.jit import inner_kernel, lane_kernel
from mtfast.kernels.lanes import WIDTH, greater, largest, load, magnitude, splat, total
from mtfast.kernels.layout import Bytes, Doubles, Singles

BLOCK = 64  # samples that share one scale: enough to know it to a tenth, few enough to follow a storm's onset
# At each end, where nothing is decided: an event and the search for its decay reach this far.
MARGIN = 3 * BLOCK
NOTHING, SPIKE, STEP = 0, 1, 2
# Sizes are in standard deviations of the neighbouring differences.
_TRIGGER = 8.0  # Gaussian noise never gets there, and the field's own heavier tails seldom do
_LONE_TRIGGER = 16.0  # twice that where the other field is absent, or may be too noisy to show a real change
_MAGNETIC_STEP = 200.0  # B steps by nature, and E answers less plainly, so only a huge step is surely a fault
_EDGE = 4.0  # beside a trigger, this much belongs to the event: noise gets there once in 16 000 samples
# Another channel shows the event: noise does that once in 2000 samples, so few faults are excused.
_SEEN = 3.5
_LINK = 6  # samples between parts of one event: a logger's filter rings, and passes through zero on the way
# In differences. A line over more would cost most of the shortest window; a slower jump is as likely the field's own;
# and with one field to go by, only the sharpest spikes are surely not signal.
_LONGEST_SPIKE, _LONGEST_STEP, _LONGEST_LONE = 48, 8, 4
_SIGMA = 1.2533  # √(π/2): standard deviation over mean magnitude, for Gaussian noise


@lane_kernel
def block_scales(series: Singles, scales: Singles) -> None:
    """Per channel and block: scales[c, 0] the mean magnitude, [c, 1] the peak, [c, 2] a robust deviation."""
    channels, length = series.shape
    blocks = scales.shape[2]
    for c in range(channels):
        for block in range(blocks):
            summed, peak = splat(0), splat(0)
            for j in range(0, BLOCK, WIDTH):
                value = magnitude(load(series, c * length + block * BLOCK + j))
                summed, peak = summed + value, greater(peak, value)
            scales[c, 0, block] = total(summed) * np.float32(1 / BLOCK)
            scales[c, 1, block] = largest(peak)
        means, deviations = scales[c, 0], scales[c, 2, 2:]
        for i in range(blocks - 4):  # the median of five blocks, as one event can spoil two
            p, q, own, r, s = means[i], means[i + 1], means[i + 2], means[i + 3], means[i + 4]
            low, high = max(min(p, q), min(r, s)), min(max(p, q), max(r, s))
            deviations[i] = _SIGMA * max(min(low, high), min(max(low, high), own))


@inner_kernel
def _deviation_beside(row: Singles, start: int) -> float:
    """Of 36 samples: the middle of three estimates, and no less than the digitiser's step.

    It follows a burst of signal too short for the blocks to show; another event nearby spoils only one of the three.
    """
    smallest, low, high, summed = np.inf, np.inf, 0.0, 0.0
    for part in range(3):
        mean = 0.0
        for i in range(start + 12 * part, start + 12 * part + 12):
            value = abs(np.float64(row[i]))
            mean += value / 12
            if 0 < value < smallest:
                smallest = value
        summed += mean
        low, high = min(low, mean), max(high, mean)
    return max(_SIGMA * (summed - low - high), smallest if smallest < np.inf else 0.0)


@inner_kernel
def _extent(row: Singles, trigger: int, edge: float) -> tuple[int, int]:
    """The large differences that follow each other closely, and any farther on that bring the level back."""
    start, stop = trigger, trigger + 1
    for i in range(trigger - 1, trigger - _LONGEST_SPIKE - 2, -1):
        if start - i <= _LINK and abs(row[i]) > edge:
            start = i
    level, peak = 0.0, 0.0
    for i in range(start, trigger + _LONGEST_SPIKE + _LINK + 1):
        # The level is still off by half its peak, and this difference undoes over half of that.
        back = abs(level) > 0.5 * peak and row[i] / level < -0.5 and i - start < _LONGEST_SPIKE
        if i >= stop and abs(row[i]) > edge and (i - stop < _LINK or back):
            stop = i + 1
        level += row[i]
        peak = max(peak, abs(level))
    return start, stop


@inner_kernel
def _decays(row: Singles, stop: int, net: float, ceiling: float) -> bool:
    """Whether the level creeps back after a jump. Removing such an onset would leave its decay behind.

    It does if 0.3 of the jump is undone within 128 samples, the longest default window. It is looked at every 32
    samples, so that noise has few chances to pass for a decay. Differences above `ceiling` are other events.
    """
    moved = 0.0
    for i in range(128):
        if abs(row[stop + i]) < ceiling:
            moved += row[stop + i]
        if i % 32 == 31 and moved / net < -0.3:
            return True
    return False


@inner_kernel
def _classify(series: Singles, scales: Singles, electric: Bytes, c: int, start: int, stop: int) -> int:
    """SPIKE or STEP if series[c, start:stop] is surely a fault of that sensor, and NOTHING in any doubt."""
    row, block = series[c], start // BLOCK
    beside = max(_deviation_beside(row, start - 37), _deviation_beside(row, stop + 1))
    deviation = max(np.float64(scales[c, 2, block]), beside)
    peak, net = 0.0, 0.0
    for i in range(start, stop):
        peak = max(peak, abs(np.float64(row[i])))
        net += row[i]
    size, length = peak / deviation, stop - start
    if not size > _TRIGGER or length > _LONGEST_SPIKE:
        return NOTHING

    other_field, same_field = -1.0, 0.0
    for other in range(series.shape[0]):
        if other != c and scales[other, 2, block] > 0:
            seen = 0.0
            for i in range(start - 2, stop + 2):
                seen = max(seen, np.float64(abs(series[other, i]) / scales[other, 2, block]))
            if electric[other] == electric[c]:
                same_field = max(same_field, seen)
            else:
                other_field = max(other_field, seen)
    if not electric[c] and size < _LONE_TRIGGER:  # E may be too noisy to have shown it
        return NOTHING
    lone = other_field < 0
    # Beside a huge fault, a twentieth of it may be crosstalk; but what would trigger by itself is signal.
    if (same_field if lone else other_field) > max(_SEEN, min(0.05 * size, _TRIGGER)):
        return NOTHING
    returns = length > 1 and abs(net) < 0.25 * peak  # the level ends much nearer its start than its peak
    if lone:
        return SPIKE if returns and length <= _LONGEST_LONE and size > _LONE_TRIGGER else NOTHING
    if not electric[c] and length > _LONGEST_STEP and size < _MAGNETIC_STEP:
        return NOTHING
    # The net change is one that the field's own random walk could make, and well short of the jump.
    if length > 1 and abs(net) < min(5 * deviation * np.sqrt(length), 0.6 * peak):
        return SPIKE
    abrupt = length <= _LONGEST_STEP and (electric[c] or size > _MAGNETIC_STEP)
    if abrupt and not _decays(row, stop, net, max(_TRIGGER * deviation, 0.5 * abs(net))):
        return STEP
    return SPIKE if returns else NOTHING


@inner_kernel
def find_events(series: Singles, scales: Singles, electric: Bytes, events: Doubles) -> int:
    """List events as rows of channel, start, stop, kind, deviation, as many as fit; return how many there are."""
    found, blocks = 0, scales.shape[2]
    for c in range(series.shape[0]):
        row, stop = series[c], 0
        for block in range(MARGIN // BLOCK, blocks - MARGIN // BLOCK - 1):
            deviation = scales[c, 2, block]
            if not scales[c, 1, block] > _TRIGGER * deviation:
                continue
            for i in range(block * BLOCK, (block + 1) * BLOCK):
                if i < stop or not abs(row[i]) > _TRIGGER * deviation:
                    continue
                start, stop = _extent(row, i, _EDGE * deviation)
                kind = _classify(series, scales, electric, c, start, stop)
                if kind == SPIKE and stop - start > 3 and abs(row[stop - 1]) < 2 * _EDGE * deviation:
                    stop += (stop - start) // 2  # it fades into the noise: take its tail too
                if kind != NOTHING and found < events.shape[0]:
                    events[found, 0], events[found, 1], events[found, 2] = c, start, stop
                    events[found, 3], events[found, 4] = kind, deviation
                found += kind != NOTHING
    return found
