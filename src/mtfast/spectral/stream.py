"""The pass over the data: level by level, in chunks that any worker can take in any order."""

from contextlib import ExitStack
from dataclasses import dataclass

import numpy as np

from mtfast.base.times import Span
from mtfast.base.workers import Progress, portion, run_tasks
from mtfast.kernels.layout import MISSING, TILE, Bytes, Singles
from mtfast.kernels.windows import blend
from mtfast.spectral.buffers import Budget
from mtfast.spectral.calibration import Recipe, make_recipes
from mtfast.spectral.conditioning import Conditioner, Gaps, merge_gaps
from mtfast.spectral.damage import grade_windows
from mtfast.spectral.feeds import DirectFeed, Feed, ResampledFeed, StoredFeed, on_grid
from mtfast.spectral.plan import Level
from mtfast.spectral.store import LevelStore, Store
from mtfast.spectral.tracks import Track
from mtfast.spectral.transform import WindowTransform
from mtfast.spectral.workspace import Workspace, borrow_workspace


@dataclass(eq=False)
class _Flow:
    """A track on its way through one level."""

    conditioner: Conditioner
    feed: Feed
    extent: Span
    recipes: dict[int, Recipe]  # by row, counted from the station's first
    below: StoredFeed | None


def fill_store(store: Store, tracks: list[Track], workers: int, progress: Progress) -> None:
    plan, budget = store.plan, Budget(store.settings.memory)
    conditioners = {track: Conditioner(track, store.settings) for track in tracks}
    sizes = [sum(stop - start for start, stop in level.extents.values()) for level in plan.levels]
    stored: dict[Track, StoredFeed] = {}
    with ExitStack() as cleanup:
        for level in plan.levels:
            step = _LevelPass(store, level, budget)
            flows = [step.flow(conditioners[track], stored.get(track)) for track in level.extents]
            for flow in flows:
                if flow.below:
                    cleanup.callback(flow.below.close)
            done, size = sum(sizes[: level.index]) / sum(sizes), sizes[level.index] / sum(sizes)
            step.run(flows, workers, portion(progress, done, size))
            for feed in stored.values():
                feed.close()
            stored = {flow.conditioner.track: flow.below for flow in flows if flow.below}
            for flow in flows:
                if flow.below:
                    above = flow.feed
                    flow.below.gaps = (
                        above.gaps
                        if isinstance(above, StoredFeed)
                        else merge_gaps(flow.conditioner.seen_gaps)
                    )
    for span in store.settings.exclude:
        for out in store.levels.values():
            out.damage[:, out.touching(span)] = MISSING
    _record_repairs(store, list(conditioners.values()))


def _record_repairs(store: Store, conditioners: list[Conditioner]) -> None:
    for conditioner in conditioners:
        track = conditioner.track
        events, names = np.array(list(conditioner.repairs), np.int64), list(track.sensors)
        for channel in {event[0] for event in conditioner.repairs}:
            start, stop = events[events[:, 0] == channel, 1:].T
            times = track.span[0] + ((start - track.first) * float(track.interval)).astype(np.int64)
            key = track.request.name, names[channel]
            earlier = store.repairs.get(key, np.empty((0, 2), np.int64))
            store.repairs[key] = np.concatenate(
                (earlier, np.stack((times, np.maximum(stop - start - 1, 1)), axis=1))
            )


class _LevelPass:
    def __init__(self, store: Store, level: Level, budget: Budget) -> None:
        self._store, self._level, self._budget = store, level, budget
        self._chunk_tiles = max(1, store.settings.chunk // (TILE * level.hop))
        self._rows = {}
        for name in store.stations:
            rows = [row for (station, _), row in store.rows.items() if station == name]
            self._rows[name] = range(rows[0], rows[-1] + 1)
        bands = [band for band in store.plan.bands if band.level is level]
        self._out = LevelStore(level, bands, len(store.rows), budget) if bands else None
        if self._out:
            store.levels[level.index] = self._out
            self._transform = WindowTransform(level, self._out.harmonics, store.plan.scheme.prewhiten)

    def flow(self, conditioner: Conditioner, stored: StoredFeed | None) -> _Flow:
        store, level, track = self._store, self._level, conditioner.track
        name, top = track.request.name, store.plan.levels[0].interval
        feed: Feed = stored or (
            DirectFeed(conditioner, level)
            if on_grid(track, level)
            else ResampledFeed(conditioner, level, top)
        )
        recipes = {}
        if self._out:
            for channel, recipe in make_recipes(
                track, level, self._out.harmonics, top, store.lone_skews.get(name, 0.0)
            ).items():
                row = store.rows[name, channel]
                recipes[row - self._rows[name].start] = recipe
                if recipe.unknown:
                    self._out.uncalibrated[row] = recipe.unknown | self._out.uncalibrated.get(
                        row, frozenset()
                    )
        below = None
        for following in store.plan.levels[level.index + 1 : level.index + 2]:
            if track in following.extents:
                factor = int(following.interval / level.interval)
                below = StoredFeed(len(track.sensors), following.extents[track], factor, self._budget)
        return _Flow(conditioner, feed, level.extents[track], recipes, below)

    def run(self, flows: list[_Flow], workers: int, progress: Progress) -> None:
        """One task per station and chunk: no two tasks write the same coefficients."""
        length = self._chunk_tiles * TILE * self._level.hop
        tasks: dict[tuple[int, str], list[_Flow]] = {}
        for flow in flows:
            for chunk in range(flow.extent[0] // length, -(-flow.extent[1] // length)):
                tasks.setdefault((chunk, flow.conditioner.track.request.name), []).append(flow)
        samples = sum(flow.extent[1] - flow.extent[0] for flow in flows)
        direct = all(isinstance(flow.feed, DirectFeed | StoredFeed) for flow in flows)
        workers = 1 if direct and samples < 2**15 else workers  # a thread costs more than it would save
        run_tasks(lambda key: self._chunk(*key, tasks[key]), sorted(tasks), workers, progress)

    def _chunk(self, chunk: int, station: str, flows: list[_Flow]) -> None:
        level, out, rows = self._level, self._out, self._rows[station]
        windows = chunk * self._chunk_tiles * TILE, (chunk + 1) * self._chunk_tiles * TILE
        with borrow_workspace() as workspace, ExitStack() as writing:
            if out:
                start, stop = out.position(windows[0]), out.position(windows[1])
                block = writing.enter_context(out.buffer.writing(rows, start // TILE, stop // TILE))
                damage = out.damage[rows.start : rows.stop, start:stop]
            for flow in flows:
                core = (
                    max(windows[0] * level.hop, flow.extent[0]),
                    min(windows[1] * level.hop, flow.extent[1]),
                )
                series, first, gaps = flow.feed.read(
                    core[0], min(core[1] + level.window, flow.extent[1]), workspace
                )
                if flow.below:
                    flow.below.fill(series, first, core)
                own = level.windows(flow.extent)
                own = max(own[0], windows[0]), min(own[1], windows[1])
                if out and own[0] < own[1]:
                    if gaps:
                        out.gapped = True
                    grades = self._grade(flow.conditioner, gaps, own)
                    piece = _Piece(series, own[0] * level.hop - first, grades, out.position(own[0]) - start)
                    if flow is flows[0]:
                        self._coefficients(piece, flow.recipes, block, damage, workspace)
                    else:  # tracks that meet in a chunk: each window comes from the one that has it most whole
                        other, other_damage = np.zeros_like(block), np.full_like(damage, MISSING)
                        self._coefficients(piece, flow.recipes, other, other_damage, workspace)
                        np.copyto(
                            block, other, where=(other_damage < damage).reshape(len(rows), -1, 1, 1, TILE)
                        )
                        np.minimum(damage, other_damage, out=damage)

    def _grade(self, conditioner: Conditioner, gaps: Gaps, windows: Span) -> Bytes:
        level, track = self._level, conditioner.track
        grades = np.zeros((len(track.sensors), windows[1] - windows[0]), np.uint8)
        if gaps:
            start = float(
                (level.origin + windows[0] * level.hop * level.interval - track.phase) / track.interval
            )
            ratio = float(level.interval / track.interval)
            for channel, rows in gaps.items():
                grade_windows(
                    rows,
                    start,
                    level.hop * ratio,
                    level.window * ratio,
                    conditioner.longest_bridge,
                    grades[channel],
                )
        return grades

    def _coefficients(
        self, piece: "_Piece", recipes: dict[int, Recipe], block: Singles, damage: Bytes, workspace: Workspace
    ) -> None:
        series, first, grades, at = piece.series, piece.first, piece.grades, piece.at
        raw: dict[int, Singles] = {}
        for row, recipe in recipes.items():
            one, other = recipe.sensors
            if recipe.taps is None:
                self._transform(series[one], first, grades[one], block[row], at, workspace)
            else:
                for sensor in {one, other} - raw.keys():
                    raw[sensor] = np.zeros_like(block[row])
                    self._transform(series[sensor], first, grades[sensor], raw[sensor], at, workspace)
                blend(raw[one], raw[other], recipe.taps, block[row])
            np.maximum(grades[one], grades[other], out=damage[row, at : at + grades.shape[1]])


@dataclass
class _Piece:
    """The windows that one track has in a chunk."""

    series: Singles
    first: int  # the sample of `series` at which they start
    grades: Bytes  # [sensor, window]
    at: int  # the place of the first in the chunk's tiles
