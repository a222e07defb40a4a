"""A track's samples as float32 first differences, with gaps bridged and faults repaired.

Any range can be asked for, by any thread, and gives the same numbers: each read takes its own margins.
"""

from math import ceil

import numpy as np

from mtfast.base.errors import MtfastError
from mtfast.kernels.events import BLOCK
from mtfast.kernels.filters import bridge, difference
from mtfast.kernels.layout import Doubles, Integers, Singles
from mtfast.model.settings import SpectralSettings
from mtfast.model.station import Run
from mtfast.spectral.repair import HALO, repair
from mtfast.spectral.tracks import Track
from mtfast.spectral.workspace import Workspace

Gaps = dict[int, Integers]  # per channel that has any: rows of first missing sample, and first one after
_LARGEST = 1e12  # beyond this a number is a filler, and its square would not fit float32


def merge_gaps(seen: list[Gaps]) -> Gaps:
    """The union of the gaps from reads that may overlap."""
    merged: Gaps = {}
    for channel in {channel for gaps in seen for channel in gaps}:
        rows = np.concatenate([gaps[channel] for gaps in seen if channel in gaps])
        if len(rows):
            rows = rows[np.argsort(rows[:, 0])]
            reach = np.maximum.accumulate(rows[:, 1])
            opens = np.concatenate(([True], rows[1:, 0] > reach[:-1]))
            merged[channel] = np.stack((rows[opens, 0], reach[np.roll(opens, -1)]), axis=1)
    return merged


class Conditioner:
    def __init__(self, track: Track, settings: SpectralSettings) -> None:
        self.track = track
        self.longest_bridge = track.longest_bridge if settings.bridge else 0
        self.repairs: set[tuple[int, int, int]] = set()  # channel, start, stop
        self._repair = bool(settings.repair)
        self._electric = np.array([name[0] == "e" for name in track.sensors], np.uint8)
        self._excluded = [(track.index(start), track.index(end)) for start, end in settings.exclude]
        self.seen_gaps: list[Gaps] = []

    def read(self, start: int, stop: int, workspace: Workspace) -> tuple[Singles, int, Gaps]:
        """Differences [channel, sample] that cover the range, the index of the first, and the gaps in them."""
        halo = HALO if self._repair else 0
        low, high = (start - halo) // BLOCK * BLOCK, ceil((stop + halo) / BLOCK) * BLOCK
        series = workspace.series(len(self.track.sensors), high - low)
        first = max(low - 1, self.track.first)
        last = max(min(high, self.track.stop), first + 1)
        series[:, : first + 1 - low] = 0
        series[:, last - low :] = 0
        runs = self._runs(first, last)
        index, run = runs[0] if runs else (last, None)
        plain = len(runs) == 1 and not any(a < last and b > first for a, b in self._excluded)
        gaps: Gaps = {}
        for channel, name in enumerate(self.track.sensors if last > first + 1 else ()):
            out = series[channel, first + 1 - low : last - low]
            if run and plain and index <= first and last <= index + run.n_samples:
                samples = self._samples(run, name, first - index, last - index)
                if not difference(samples, float(run.sensors[name].gain), self._limit(run, name), out):
                    continue
            gaps[channel] = self._difference_with_gaps(name, first, last, out)
        if gaps:
            self.seen_gaps.append(gaps)
        if self._repair:
            for channel, a, b in repair(series, self._electric).astype(int).tolist():
                if start <= low + a < stop:
                    self.repairs.add((channel, low + a, low + b))
        return series, low, gaps

    def _runs(self, first: int, last: int) -> list[tuple[int, Run]]:
        return [
            (index, run) for index, run in self.track.runs if index < last and index + run.n_samples > first
        ]

    def _limit(self, run: Run, name: str) -> float:
        """In stored numbers."""
        return min(self.track.request.saturation.get(name, _LARGEST), _LARGEST) / abs(run.sensors[name].gain)

    def _samples(self, run: Run, name: str, start: int, stop: int) -> Doubles:
        stored = run.sensors[name].data[start:stop]
        samples: Doubles = np.ascontiguousarray(stored, np.float64)
        samples = samples.view() if samples.flags.aligned else samples.copy()
        if samples.shape != (stop - start,):
            raise MtfastError(
                f"{self.track.request.name} {name}: asked for {stop - start} samples, got {samples.shape}"
            )
        samples.flags.writeable = False  # the user's, and one kernel signature for every source
        return samples

    def _difference_with_gaps(self, name: str, first: int, last: int, out: Singles) -> Integers:
        low = max(first - self.longest_bridge - 1, self.track.first)
        high = min(last + self.longest_bridge + 1, self.track.stop)
        values = np.full(high - low, np.nan)
        for index, run in self._runs(low, high):
            a, b = max(low, index), min(high, index + run.n_samples)
            samples = self._samples(run, name, a - index, b - index)
            good = np.abs(samples) < self._limit(run, name)
            np.multiply(samples, run.sensors[name].gain, out=values[a - low : b - low], where=good)
        for a, b in self._excluded:
            values[max(a - low, 0) : max(b - low, 0)] = np.nan
        values.flags.writeable = False
        gaps = np.flatnonzero(np.diff(np.isnan(values), prepend=False, append=False)).reshape(-1, 2)
        gaps = gaps[(gaps[:, 1] > first - low) & (gaps[:, 0] < last - low)].astype(np.int64)
        differences = np.empty(high - low - 1, np.float32)
        difference(values, 1.0, np.inf, differences)
        bridge(values, gaps[:, 0].copy(), gaps[:, 1].copy(), self.longest_bridge, differences)
        out[:] = differences[first - low : last - low - 1]
        gaps += low
        for a, b in self._excluded:  # not graded: the store drops every window that touches them
            gaps = gaps[(gaps[:, 0] < a) | (gaps[:, 1] > b)]
        return gaps
