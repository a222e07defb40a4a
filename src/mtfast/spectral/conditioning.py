"""A track's samples as float32 first differences, with gaps bridged, periodic interference notched and faults repaired.

Differencing, d[i] = x[i] − x[i − 1], removes the baseline, so that float32 is enough from there on, and flattens
the field's red spectrum, so that little leaks from long periods into short ones.

Any range can be asked for, by any thread, and gives the same numbers: each read takes its own margins.
"""

from collections.abc import Callable, Iterator
from functools import cached_property
from math import ceil
from typing import NamedTuple

import numpy as np

from mtfast.base.errors import MtfastError
from mtfast.base.stretches import edges_of
from mtfast.base.times import overlapping, union, union_of_rows
from mtfast.kernels.events import BLOCK, MARGIN, STEP
from mtfast.kernels.layout import Bytes, Doubles, Integers, Singles
from mtfast.kernels.spectral import bridge, difference, mend_events
from mtfast.kernels.steps import REACH
from mtfast.model.channel import borrowed
from mtfast.model.settings import SpectralSettings
from mtfast.model.station import Run
from mtfast.spectral.notch import Notch
from mtfast.spectral.plan import Track
from mtfast.spectral.steps import signal_under_step
from mtfast.spectral.thinning import Thinned

Gaps = dict[int, Integers]  # per channel that has any: rows of first missing sample, and first one after
Allocate = Callable[[int, int], Singles]  # gives an array [channel, sample] to be filled
_LARGEST = 1e12  # beyond this a number is a filler, and its square would not fit float32
# Samples read on each side, so that a repair is the same from any chunk: the detector's margin, and the
# 2 · REACH that the regression under a step needs, in whole blocks.
_REPAIR_MARGIN = MARGIN + 2 * REACH + BLOCK


class Differences(NamedTuple):
    """A stretch of a track's first differences, at its own rate or at a level's."""

    values: Singles  # [channel, sample]
    first: int  # the index of values[:, 0]
    gaps: Gaps  # always in the track's own samples


class Conditioner:
    """Reads one track, and keeps a record of the gaps and repairs that it meets."""

    def __init__(self, track: Track, settings: SpectralSettings, notch: Notch | None = None) -> None:
        self.track, self._notch = track, notch
        self.longest_bridge = track.longest_bridge if settings.bridge else 0
        self._repair = bool(settings.repair)
        self._electric = np.array([name[0] == "e" for name in track.sensors], np.uint8)
        first_ns, stop_ns = track.span
        own = ((start, end) for start, end in settings.exclude if start <= stop_ns and end >= first_ns)
        self._excluded = union((track.index(start), track.index(end)) for start, end in own)
        self._gaps_met: list[Gaps] = []
        self.thinned = Thinned(track)
        self._repairs: list[Integers] = []  # per read, rows of channel, start and stop

    def read(self, start: int, stop: int, allocate: Allocate) -> Differences:
        """At least the samples from `start` to `stop`, through each step of the conditioning in turn."""
        margin = _REPAIR_MARGIN if self._repair else 0
        low, high = (start - margin) // BLOCK * BLOCK, ceil((stop + margin) / BLOCK) * BLOCK
        values = allocate(len(self.track.sensors), high - low)
        if gaps := self._difference(low, high, values):
            self._gaps_met.append(gaps)
        if self._notch:  # first, or the repair would mend some edges of a periodic waveform and leave others
            self._notch.subtract(self.track, self.as_recorded, low, values)
        if self._repair and len(found := repair(values, self._electric)):
            rows = found.astype(np.int64) + np.array([0, low, low])
            self._repairs.append(rows[(rows[:, 1] >= start) & (rows[:, 1] < stop)])
        return Differences(values, low, gaps)

    def as_recorded(self, start: int, stop: int) -> tuple[Singles, list[Integers]]:
        """The differences with no correction, and per channel the spans of them that are bridged or held at zero."""
        values = np.empty((len(self.track.sensors), stop - start), np.float32)
        gaps = self._difference(start, stop, values)
        outside = (start - 1, self.track.first), (self.track.stop, stop)
        common = np.array([*outside, *overlapping(self._excluded, (start - 1, stop))], np.int64)
        holes = []
        for channel in range(len(values)):
            # The difference after a gap is unknown too.
            rows = np.concatenate((common, gaps.get(channel, common[:0]))) + np.array([0, 1]) - start
            rows = rows.clip(0, stop - start)
            holes.append(rows[rows[:, 1] > rows[:, 0]])
        return values, holes

    @cached_property
    def gaps(self) -> Gaps:
        """Of the whole track. Not to be asked before all of it has been read."""
        return merge_gaps(self._gaps_met)

    def repairs(self) -> Iterator[tuple[str, Integers]]:
        """Each channel that has any, with rows of time in nanoseconds and samples changed."""
        if not self._repairs:
            return
        track, (channels, starts, stops) = self.track, np.concatenate(self._repairs).T
        for channel, name in enumerate(track.sensors):
            if (own := np.flatnonzero(channels == channel)).size:
                start, once = np.unique(starts[own], return_index=True)  # reads overlap
                stop = stops[own[once]]
                times = track.span[0] + ((start - track.first) * float(track.interval)).astype(np.int64)
                # A spike of n samples spans n + 1 differences.
                yield name, np.stack((times, np.maximum(stop - start - 1, 1)), axis=1)

    def _difference(self, low: int, high: int, values: Singles) -> Gaps:
        """Fill `values` with the differences from `low` to `high`, which are zero outside the track."""
        first = max(low - 1, self.track.first)
        stop = max(min(high, self.track.stop), first + 1)
        values[:, : first + 1 - low] = values[:, stop - low :] = 0
        runs, excluded = self.track.runs_within(first, stop), overlapping(self._excluded, (first, stop))
        index, run = runs[0] if len(runs) == 1 and not excluded else (0, None)
        gaps: Gaps = {}
        for channel, name in enumerate(self.track.sensors if stop > first + 1 else ()):
            out = values[channel, first + 1 - low : stop - low]
            if run and index <= first and stop <= index + run.n_samples:  # the usual case, with no copy
                samples = self._samples(run, name, first - index, stop - index)
                self.thinned.keep(name, first, samples)
                missing = difference(samples, float(run.sensors[name].gain), self._limit(run, name), out)
                if not missing:
                    continue
            gaps[channel] = self._difference_across_gaps(name, first, stop, out)
        return gaps

    def _difference_across_gaps(self, name: str, first: int, stop: int, out: Singles) -> Integers:
        """Draw a straight line across each short gap, and hold the level across any other. Returns the gaps."""
        low = max(first - self.longest_bridge - 1, self.track.first)
        high = min(stop + self.longest_bridge + 1, self.track.stop)
        values, excluded = np.full(high - low, np.nan), overlapping(self._excluded, (low, high))
        for index, run in self.track.runs_within(low, high):
            a, b = max(low, index), min(high, index + run.n_samples)
            samples = self._samples(run, name, a - index, b - index)
            self.thinned.keep(name, a, samples)
            good = np.abs(samples) < self._limit(run, name)
            np.multiply(samples, run.sensors[name].gain, out=values[a - low : b - low], where=good)
        for a, b in excluded:
            values[max(a - low, 0) : b - low] = np.nan
        values.flags.writeable = False
        gaps = edges_of(np.isnan(values))
        gaps = gaps[(gaps[:, 1] > first - low) & (gaps[:, 0] < stop - low)].astype(np.int64)
        differences = np.empty(high - low - 1, np.float32)
        difference(values, 1.0, np.inf, differences)
        bridge(values, gaps[:, 0].copy(), gaps[:, 1].copy(), self.longest_bridge, differences)
        out[:] = differences[first - low : stop - low - 1]
        gaps += low
        for a, b in excluded:  # these need no gap grade: every window that touches them is dropped
            gaps = gaps[(gaps[:, 0] < a) | (gaps[:, 1] > b)]
        return gaps

    def _limit(self, run: Run, name: str) -> float:
        """The magnitude from which a sample is missing, in stored numbers."""
        return min(self.track.saturation.get(name, _LARGEST), _LARGEST) / abs(run.sensors[name].gain)

    def _samples(self, run: Run, name: str, start: int, stop: int) -> Doubles:
        samples: Doubles = np.ascontiguousarray(borrowed(run.sensors[name].data, start, stop), np.float64)
        samples = samples.view() if samples.flags.aligned else samples.copy()
        if samples.shape != (stop - start,):
            raise MtfastError(
                f"{self.track.station} {name}: asked for {stop - start} samples, got {samples.shape}"
            )
        samples.flags.writeable = False  # the user's, and one kernel signature for every source
        return samples


def merge_gaps(reads: list[Gaps]) -> Gaps:
    """The union of the gaps from reads that may overlap."""
    return {
        channel: union_of_rows(np.concatenate([gaps[channel] for gaps in reads if channel in gaps]))
        for channel in {channel for gaps in reads for channel in gaps if len(gaps[channel])}
    }


def repair(series: Singles, electric: Bytes) -> Doubles:
    """Take spikes and steps out of differences [channel, sample]. Returns a row of channel, start, stop for each."""
    channels, length = series.shape
    scales = np.zeros((channels, 3, length // BLOCK), np.float32)
    events = np.empty((channels * length // 128, 5))  # seldom too few; if so, the kernel has changed nothing
    while (found := mend_events(series, scales, electric, events)) > len(events):
        events = np.empty((found, 5))
    steps = [
        (int(channel), int(start), int(stop), deviation)
        for channel, start, stop, _, deviation in events[:found][events[:found, 3] == STEP].tolist()
        if 2 * REACH < start < length - 2 * REACH
    ]
    # All are found before any is put back, so that none depends on a step outside this chunk.
    changes = [signal_under_step(series, electric, *step) for step in steps]
    for (channel, start, stop, _), change in zip(steps, changes, strict=True):
        series[channel, start:stop] = change / (stop - start)
    return events[:found, :3]
