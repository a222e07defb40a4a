"""A few short stretches that hold most of a channel's power, as when a sensor is handled.

Weights keep them out of an estimate, but an unweighted diagnostic would describe nothing else.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mtfast.base.times import NS, Span, iso, union
from mtfast.diagnostics import words
from mtfast.diagnostics.analysis import Analysis
from mtfast.kernels.layout import MISSING, TILE, Singles
from mtfast.spectral.store import Key, LevelStore

_LOUD = 100.0  # times the median power, and times the other stations' rise: tenfold in amplitude
# Any more stretches, or a larger share of the windows, is the site's usual noise, which an analysis should describe.
_MOST_STRETCHES, _MOST_WINDOWS = 4, 0.05
_NEAR = 8  # windows between two loud ones of one stretch, since a disturbance has pauses


class Bursts(NamedTuple):
    spans: list[Span]
    notes: list[str]


def find_bursts(analysis: Analysis, remotes: Sequence[str]) -> Bursts:
    """Another station must have been quiet at the time: a storm is signal."""
    store, names = analysis.store, [analysis.local, *remotes]
    level = store.levels[min(store.levels)]
    field = {name: np.fmax(*(relative_power(analysis, (name, c)) for c in ("hx", "hy"))) for name in names}
    found = Bursts([], [])
    for name in names if len(names) > 1 else ():
        elsewhere = np.maximum(np.fmin.reduce([field[other] for other in names if other != name]), 1)
        spans, channels = list[Span](), []
        for channel in store.channels(name):
            power = np.nan_to_num(relative_power(analysis, (name, channel)))
            loud = np.flatnonzero(power > _LOUD * elsewhere)
            groups = np.split(loud, np.flatnonzero(np.diff(loud) > _NEAR) + 1)
            groups = sorted(groups, key=lambda group: -power[group].sum())[:_MOST_STRETCHES]
            groups = [group for group in groups if power[group].sum() > 0.05 * power.sum()]  # worth naming
            brief = sum(np.ptp(group) + 1 for group in groups) <= _MOST_WINDOWS * np.count_nonzero(power)
            if brief and sum(power[group].sum() for group in groups) > power.sum() / 2:
                channels.append(channel)
                spans += [(_span(level, group[0])[0], _span(level, group[-1])[1]) for group in groups]
        if spans:
            times = words.listed([f"{iso(start)}/{iso(end)}" for start, end in union(spans)])
            found.spans.extend(spans)
            where = f"in {words.listed(channels)} within {times}"
            found.notes.append(f"{name} has most of its short-period power {where}")
    return found


def relative_power(analysis: Analysis, key: Key) -> Singles:
    """The power of each window of the finest level over the median one's; NaN where it is missing."""
    level, row = analysis.store.levels[min(analysis.store.levels)], analysis.store.rows[key]
    power = np.empty((len(level.tiles), TILE), np.float32)
    for start, stop in level.slabs(0, len(level.tiles)):
        part = level.buffer.view()[row, start:stop]
        power[start:stop] = np.einsum("thcw,thcw->tw", part, part)
    present = (analysis.gap_grades(level)[row] < MISSING) & (power.ravel() > 0)
    usual = np.median(power.ravel()[present]) if present.any() else 1
    return np.where(present, power.ravel() / usual, np.float32(np.nan))


def _span(level: LevelStore, position: int) -> Span:
    """Of a window, out to whole seconds."""
    grid = level.level
    first = (int(level.tiles[position // TILE]) * TILE + int(position) % TILE) * grid.hop
    start, end = (grid.origin + sample * grid.interval for sample in (first, first + grid.window))
    return start // NS * NS, -(-end // NS) * NS
