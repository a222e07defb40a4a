"""The pass over the data: level by level, in chunks that any worker can take in any order.

A chunk of a level is read once. It is transformed into the store, and decimated by 4 into the series from which
the next level reads, so all the levels below the top one cost a third as much as it does.
"""

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator, Mapping
from contextlib import closing, contextmanager, nullcontext
from dataclasses import replace
from itertools import product

import numpy as np

from mtfast.base.progress import Progress, portion
from mtfast.base.times import Span, common
from mtfast.kernels.layout import TILE, Singles, aligned_empty, end_to_end
from mtfast.kernels.spectral import DECIMATION_SLACK, REACH, decimate
from mtfast.kernels.team import run_tasks, team
from mtfast.model.clock import Clock
from mtfast.model.settings import SpectralSettings
from mtfast.model.station import calibrated_part
from mtfast.spectral.buffers import Buffer
from mtfast.spectral.clock_notes import record_corrections
from mtfast.spectral.clocks import by_channel, find_corrections, refined
from mtfast.spectral.combs import as_line, describe_combs
from mtfast.spectral.conditioning import Allocate, Conditioner, Differences
from mtfast.spectral.gap_grades import grade_windows
from mtfast.spectral.lines import find_combs, shows_lines
from mtfast.spectral.notch import Comb, Notch
from mtfast.spectral.plan import Level, Plan, StationInput, Track, left_out, make_plan
from mtfast.spectral.resampling import low_pass, read_resampled
from mtfast.spectral.retiming import conditioner_for
from mtfast.spectral.rounding import rounding_of
from mtfast.spectral.store import Block, Key, LevelStore, Store
from mtfast.spectral.thinning import passed_over
from mtfast.spectral.tides import remove_tides
from mtfast.spectral.transform import Calibration, WindowTransform, calibrate, dipole_skews, transform_scratch

# With Kaiser's β = 7.8 the filter is flat to 0.03 % over the kept harmonics, and 70 dB down over their aliases.
# Its gain is 4, so that a difference spans the new interval.
DECIMATION_TAPS = 4 * low_pass(np.arange(-REACH, REACH, dtype=float) / 4, REACH / 4, 7.8)
VECTOR_TAPS = np.tile(DECIMATION_TAPS.reshape(-1, 4), 4).astype(np.float32)  # as the kernel takes them
_BEFORE, _AFTER = REACH, REACH + DECIMATION_SLACK  # samples that decimation reads beyond a chunk
# Tracks with fewer samples on a level are mostly Python's work, which a second worker would only wait for.
_FEW_SAMPLES = 2**14
# What is kept for the next job: a workspace for each default worker, of a size that the default chunk fits.
_KEPT_WORKSPACES, _KEPT_BYTES = 8, 8 * 2**20


@team()
def compute_store(
    inputs: list[StationInput],
    settings: SpectralSettings,
    workers: int,
    progress: Progress,
    referenced: bool = False,
) -> Store:
    """The Fourier coefficients of these stations.

    With `referenced`, the first station is local, and only the time that it shares with any other is read.
    A record that shows periodic interference is read a second time, through a notch filter. So is one whose clocks
    drift or jump, which is then resampled.
    """
    parts = {one.name: calibrated_part(one.station, one.channels) for one in inputs}
    inputs = [replace(one, station=parts[one.name][0]) for one in inputs]
    plan = make_plan(inputs, settings, referenced)
    store = _run_pass(plan, inputs, settings, None, workers, progress)
    combs: list[Comb] = []
    try:
        if settings.notch and shows_lines(store) and (combs := find_combs(plan, settings, workers)):
            store.close()
            # The progress stands still, but is still called, as a caller may cancel through it.
            with closing(Notch(combs)) as notch:
                store = _run_pass(plan, inputs, settings, notch, workers, portion(progress, 1, 0))
        corrections = find_corrections(store, referenced) if settings.align else []
        for last in (False, True) if corrections else ():
            store.close()
            with closing(Notch(combs)) if combs else nullcontext() as through:
                clocks = by_channel(corrections)
                store = _run_pass(plan, inputs, settings, through, workers, portion(progress, 1, 0), clocks)
            if last or (better := refined(store, corrections)) == corrections:
                break
            corrections = better
        store.lines = [as_line(comb) for comb in combs if any(map(comb.fits, plan.tracks))]
        notes = describe_combs(combs, plan.tracks) if combs else []
        store.rounding = {one.name: rounding_of(one.station) for one in inputs[: 1 if referenced else None]}
        if settings.notch:
            store.lines += remove_tides(store)
    except BaseException:
        store.close()
        raise
    for one in inputs:  # only now, as a lazy reader adds to a run's notes while it reads
        own = [note for run in one.station.runs for note in run.notes] + parts[one.name][1]
        if one is inputs[0] or not referenced:
            own += left_out(one, plan, referenced) + notes
        store.notes[one.name] = list(dict.fromkeys(own))
    record_corrections(store, corrections)
    return store


def _run_pass(
    plan: Plan,
    inputs: list[StationInput],
    settings: SpectralSettings,
    notch: Notch | None,
    workers: int,
    progress: Progress,
    clocks: Mapping[Key, Clock] | None = None,
) -> Store:
    store = Store.empty(plan, settings, inputs)
    store.skews = dipole_skews(plan.tracks)
    conditioners, unsampled = dict[Track, Conditioner](), passed_over(plan.tracks)
    for track in plan.tracks:
        conditioners[track] = conditioner_for(track, settings, notch, clocks or {})
        if track in unsampled:
            conditioners[track].thinned.forgo()

    done, total = 0, sum(level.samples for level in plan.levels)
    try:
        with closing(_Cascade(store, conditioners)) as cascade:
            for level in plan.levels:
                cascade.prepare(level)
                cascade.run(level, workers, portion(progress, done / total, level.samples / total))
                done += level.samples
        for level_store, span in product(store.levels.values(), settings.exclude):
            level_store.exclude(span)
    except BaseException:
        store.close()
        raise

    repairs = defaultdict(list)
    for track, conditioner in conditioners.items():
        store.thinned += [] if track in unsampled else [conditioner.thinned]
        for channel, rows in conditioner.repairs():
            repairs[track.station, channel].append(rows)
    store.repairs = {key: np.concatenate(parts) for key, parts in repairs.items()}
    return store


class _Workspace:
    """A worker's scratch arrays. They are kept for the next chunk and the next job, as fresh memory is slow."""

    def __init__(self) -> None:
        self.scratch = np.empty(0, np.float32)
        self.rows = transform_scratch()

    def series(self, channels: int, length: int) -> Singles:
        """Uninitialised, and valid until the next call."""
        if self.scratch.size < channels * length:
            self.scratch = aligned_empty(channels * length)
        return self.scratch[: channels * length].reshape(channels, length)


class _Cascade:
    """Fills a store, one level after another. It holds the decimated series of two levels at most."""

    def __init__(self, store: Store, conditioners: dict[Track, Conditioner]) -> None:
        self._store, self._plan, self._conditioners = store, store.plan, conditioners
        # Each series is a buffer, and the index of its first column among the track's samples of that level.
        self._here: dict[Track, tuple[Buffer, int]] = {}  # those that the level above has left for this one
        self._below: dict[Track, tuple[Buffer, int]] = {}  # those that this level leaves for the next
        self._calibrations: dict[Hashable, dict[int, Calibration]] = {}  # on this level, by set-up and row

    def prepare(self, level: Level) -> None:
        """Make room for a level's coefficients, if it has any band, and for the series of the next level."""
        store = self._store
        for buffer, _ in self._here.values():
            buffer.close()
        self._here, self._below = self._below, {}
        # The series have the first call on memory: they are written run by run, and give it back after one level.
        for following in self._plan.levels[level.index + 1 : level.index + 2]:
            # Tracks with as many channels lie end to end, as a buffer that spills holds a file open.
            widths, firsts = Counter[int](), {}
            for track, (start, stop) in following.extents.items():
                if track in level.extents:
                    firsts[track] = start - _BEFORE - widths[len(track.sensors)]
                    widths[len(track.sensors)] += _BEFORE + stop - start + _AFTER
            for rows, width in widths.items():  # each is noted at once, to be closed if the next one fails
                buffer = Buffer((rows, width), store.budget)
                self._below |= {
                    one: (buffer, first) for one, first in firsts.items() if len(one.sensors) == rows
                }
        if bands := [band for band in self._plan.bands if band.level is level]:
            out = store.levels[level.index] = LevelStore(level, bands, len(store.rows), store.budget)
            examples = {track.set_up: track for track in level.extents}
            self._calibrations = {set_up: self._calibrate(track, out) for set_up, track in examples.items()}

    def run(self, level: Level, workers: int, progress: Progress) -> None:
        """One task per station and chunk. Chunks are whole tiles, so no two tasks write the same coefficients."""
        count = max(1, self._store.settings.chunk // (TILE * level.hop)) * TILE  # windows in a chunk
        tasks: dict[tuple[Span, str], list[Track]] = defaultdict(list)
        for track, (start, stop) in level.extents.items():
            for first in range(start // (count * level.hop) * count, -(-stop // level.hop), count):
                tasks[(first, first + count), track.station].append(track)
        read = level.extents.keys() - self._here.keys()
        if level.samples < _FEW_SAMPLES * len(level.extents) and read <= level.shifts.keys():
            workers = 1  # but not where a track is resampled, from many more samples
        run_tasks(lambda key: self.process_chunk(level, key[0], tasks[key]), sorted(tasks), workers, progress)

    def process_chunk(self, level: Level, windows: Span, tracks: list[Track]) -> None:
        """Read, decimate and transform what one station's tracks have of a range of windows."""
        out, rows = self._store.levels.get(level.index), self._store.rows_of(tracks[0].station)
        with out.writing(rows, windows) if out else nullcontext() as block, _workspace() as space:
            for track in tracks:
                extent = level.extents[track]
                start, stop = common((windows[0] * level.hop, windows[1] * level.hop), extent)
                series = self._read(level, track, start, min(stop + level.window, extent[1]), space.series)
                if track in self._below:
                    self._decimate(level, track, series, start, stop)
                first, after = common(windows, level.windows(extent))
                if out and block and first < after:
                    part = block.around(out.position(first), after - first)
                    with nullcontext(part) if track is tracks[0] else part.where_better() as target:
                        self._transform(level, track, series, (first, after), target, space)

    def close(self) -> None:
        for buffer, _ in (*self._here.values(), *self._below.values()):
            buffer.close()

    def _read(self, level: Level, track: Track, start: int, stop: int, allocate: Allocate) -> Differences:
        """From the level above; or, where the track enters the cascade, from its own samples."""
        conditioner, start, stop = self._conditioners[track], start - _BEFORE, stop + _AFTER
        if track in self._here:
            buffer, first = self._here[track]
            return Differences(buffer.view(), first, conditioner.gaps)
        if (shift := level.shifts.get(track)) is None:
            return read_resampled(conditioner, level, self._plan.levels[0].interval, (start, stop), allocate)
        values, first, gaps = conditioner.read(start - shift, stop - shift, allocate)
        return Differences(values, first + shift, gaps)

    def _decimate(self, level: Level, track: Track, series: Differences, start: int, stop: int) -> None:
        """Hand a level's samples from `start` to `stop` on to the next."""
        factor = 1 if self._plan.scheme.doubles else 4
        start, stop = -(-start // factor), -(-stop // factor)
        (buffer, first), offset = self._below[track], start * factor - series.first
        with buffer.writing(range(len(track.sensors)), start - first, stop - first) as part:
            if factor == 1:  # the scheme doubles the window instead
                part[:] = series.values[:, offset : offset + stop - start]
            else:
                decimate(series.values, offset, VECTOR_TAPS, *end_to_end(part), stop - start)

    def _transform(
        self, level: Level, track: Track, series: Differences, windows: Span, block: Block, space: _Workspace
    ) -> None:
        """Put a range of the track's windows into the block: their coefficients and their gap grades."""
        out, calibrations = self._store.levels[level.index], self._calibrations[track.set_up]
        grades = np.zeros((len(track.sensors), windows[1] - windows[0]), np.uint8)
        for sensor, gaps in series.gaps.items():
            grades[sensor] = grade_windows(gaps, self._conditioners[track], level, windows)
            out.gapped = True
        transform = WindowTransform(level, out.harmonics, self._plan.scheme.prewhiten, space.rows)
        first, at = windows[0] * level.hop - series.first, out.position(windows[0]) - block.start
        transform.calibrated(series.values, first, grades, calibrations, block, at)

    def _calibrate(self, track: Track, out: LevelStore) -> dict[int, Calibration]:
        """By row of a block. The store is told of the harmonics that cannot be calibrated."""
        store, above = self._store, self._calibrations.get(track.set_up)
        if above and all(one.taps is None for one in above.values()):  # then nothing depends on the frequency
            return above
        by_name = calibrate(track, self._plan, out.level, out.harmonics, store.skews)
        for name, (_, _, unknown) in by_name.items():
            if unknown:
                row = store.rows[track.station, name]
                out.uncalibrated[row] = unknown.union(out.uncalibrated.get(row, ()))
        return {
            row: by_name[name] for row, name in enumerate(store.channels(track.station)) if name in by_name
        }


_kept: list[_Workspace] = []  # pop and append are atomic, so there is no lock for a fork to leave held


@contextmanager
def _workspace() -> Iterator[_Workspace]:
    try:
        workspace = _kept.pop()
    except IndexError:
        workspace = _Workspace()
    yield workspace
    if workspace.scratch.nbytes <= _KEPT_BYTES and len(_kept) < _KEPT_WORKSPACES:
        _kept.append(workspace)
