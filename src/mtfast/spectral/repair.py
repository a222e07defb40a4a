"""Repair of spikes and steps in a chunk of first differences."""

from functools import cache

import numpy as np

from mtfast.kernels.events import BLOCK, MARGIN, STEP, block_levels, mend_events
from mtfast.kernels.layout import Bytes, Doubles, Singles
from mtfast.kernels.steps import LAGS, REACH, step_equations

HALO = MARGIN + 9 * BLOCK  # a repair depends on nothing farther away


def repair(series: Singles, electric: Bytes) -> Doubles:
    """Mend `series` [channel, sample] in place. Returns a row of channel, start, stop for each event."""
    channels, length = series.shape
    levels = np.zeros((channels, 3, length // BLOCK), np.float32)
    block_levels(series, levels)
    events = np.empty((channels * length // 128, 5))
    while (found := mend_events(series, levels, electric, events)) > len(events):
        events = np.empty((found, 5))
    events = events[:found]
    steps = [
        (int(channel), int(start), int(stop), deviation)
        for channel, start, stop, kind, deviation in events.tolist()
        if kind == STEP and 2 * REACH < start < length - 2 * REACH
    ]
    changes = [_signal_under_step(series, electric, *step) for step in steps]
    for (channel, start, stop, _), change in zip(steps, changes, strict=True):
        series[channel, start:stop] = change / (stop - start)
    return events[:, :3]


@cache
def _octave_basis() -> Doubles:
    """Hat functions over lags 1 to 32, twice as wide with each octave."""
    knots = [1, 2, 4, 8, 16, LAGS + 1]
    return np.array([np.interp(np.arange(1, LAGS + 1), knots, row) for row in np.eye(6)[:5]])


def _signal_under_step(
    series: Singles, electric: Bytes, channel: int, start: int, stop: int, deviation: float
) -> float:
    """Regressed on the step's neighbours and on the other field."""
    basis, witnesses = _octave_basis(), np.flatnonzero(electric != electric[channel])
    terms = len(basis) + len(witnesses) * (2 * len(basis) + 1)
    design, normal = np.zeros((terms + 1, 2 * REACH + 1)), np.zeros((terms + 1, terms + 1))
    step_equations(series, np.array([channel, *witnesses], np.int64), start, stop, basis, design, normal)
    normal.flat[:: terms + 2] = normal.diagonal() * (1 + 1e-6) + 1e-30  # a ridge, for dead or twin channels
    change = float(design[:-1, REACH] @ np.linalg.solve(normal[:-1, :-1], normal[:-1, -1]))
    limit = 4 * deviation * (stop - start)
    return min(max(change, -limit), limit)
