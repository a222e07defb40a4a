"""Repair of spikes and steps in a chunk of first differences."""

from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mtfast.kernels.events import BLOCK, MARGIN, STEP, block_levels, mend_events
from mtfast.kernels.layout import Bytes, Doubles, Singles

_FIT_REACH = 256  # samples on each side of a step from which its surroundings are learnt
_LAGS = 32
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
        if kind == STEP and 2 * _FIT_REACH < start < length - 2 * _FIT_REACH
    ]
    changes = [_signal_under_step(series, electric, *step) for step in steps]
    for (channel, start, stop, _), change in zip(steps, changes, strict=True):
        series[channel, start:stop] = change / (stop - start)
    return events[:, :3]


@cache
def _octave_basis() -> Doubles:
    """Hat functions over lags 1 to 32, twice as wide with each octave."""
    knots = [1, 2, 4, 8, 16, _LAGS + 1]
    return np.stack([np.interp(np.arange(1, _LAGS + 1), knots, row) for row in np.eye(6)[:5]], axis=1)


def _signal_under_step(
    series: Singles, electric: Bytes, channel: int, start: int, stop: int, deviation: float
) -> float:
    """The change that the field itself made during a step, regressed on its neighbours and on the other field.

    Taking it as zero would leave a small step behind, which E, being weak at long periods, cannot afford.
    """
    width, basis = stop - start, _octave_basis()
    witnesses = np.flatnonzero(electric != electric[channel]).tolist()
    near = series[[channel, *witnesses], start - _FIT_REACH - _LAGS : stop + _FIT_REACH + _LAGS].astype(
        np.float64
    )
    spans = sliding_window_view(near, 2 * _LAGS + width, axis=1)
    before = np.ascontiguousarray(spans[..., :_LAGS]) @ basis[::-1]
    after = np.ascontiguousarray(spans[..., -_LAGS:]) @ basis
    during = spans[..., _LAGS:-_LAGS].sum(axis=2)
    design = np.hstack([before[0] + after[0], *before[1:], *after[1:], during[1:].T])
    design /= np.sqrt(np.mean(design**2, axis=0)) + 1e-30
    known = np.delete(np.arange(len(design)), np.s_[_FIT_REACH - 2 - width : _FIT_REACH + 3 + width])
    normal = design[known].T @ design[known] + 1e-6 * len(known) * np.eye(design.shape[1])
    change = design[_FIT_REACH] @ np.linalg.solve(normal, design[known].T @ during[0, known])
    return float(np.clip(change, -4 * deviation * width, 4 * deviation * width))
