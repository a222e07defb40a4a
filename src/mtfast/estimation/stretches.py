"""What an estimate keeps for `tf.history`: sums per stretch of time, and masks of its windows, but no coefficients.

Every estimate pays for this, so it does as little as it can. `history.py` does the rest when the history is asked for.
The jackknife's blocks will not serve as stretches, as they hold equal numbers of windows and not equal times.
"""

import zlib
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mtfast.base.times import NS, Span
from mtfast.kernels.band import STRETCH_SUMS
from mtfast.kernels.layout import MISSING, TILE, Bytes, Doubles, Integers, Mask, Singles
from mtfast.spectral.buffers import in_turn
from mtfast.spectral.store import LevelStore, Store

if TYPE_CHECKING:
    from mtfast.estimation.values import Job, Selection, Solution, Windows
    from mtfast.model.history import History

MOST_STRETCHES = 400  # a year goes by days, and each is still two or three pixels wide in a plot
_STEPS = 1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200, 86400  # seconds
_EACH_WINDOW = np.empty(0, np.int64)  # as edges: every window is kept by itself
_NO_SUMS = np.empty(0, np.float32)
_PACKED, _COMPRESSED = 2**12, 2**20  # windows in a mask, from which it is worth the time
_MOST_REPAIRS = 4096  # of a channel, that are kept one by one: 64 kB


def time_edges(whole: Span) -> Integers:
    """Nanoseconds, at round times."""
    least = (whole[1] - whole[0]) / (MOST_STRETCHES - 1) / NS
    step = NS * next((step for step in _STEPS if step >= least), 86400 * int(least / 86400 + 1))
    return np.arange(whole[0] // step, max(-(-whole[1] // step), whole[0] // step + 1) + 1) * step


class Grid(NamedTuple):
    """The stored windows of a level that an estimate looks at. Window w covers `window` samples from w · hop on."""

    origin: int  # nanoseconds
    interval: float
    window: int
    hop: int
    tiles: Integers

    @classmethod
    def of(cls, windows: "Windows") -> "Grid":
        level, first = windows.level.level, windows.first_tile
        tiles = windows.level.tiles[first : first + windows.usable.shape[1] // TILE]
        return cls(int(level.origin), float(level.interval), level.window, level.hop, tiles)

    def numbers(self, times: Integers) -> Doubles:
        """Times as window numbers. Window w stands for the hop around its middle, and that runs from w to w + 1."""
        return np.asarray(((times - self.origin) / self.interval - (self.window - self.hop) / 2) / self.hop)

    def positions(self, numbers: NDArray[Any]) -> NDArray[Any]:
        """How many stored windows come before each."""
        tiles, lanes = np.divmod(numbers, TILE)
        slots = self.tiles.searchsorted(tiles)
        return np.asarray(slots * TILE + lanes * (self.tiles.take(slots, mode="clip") == tiles))


class Stretches:
    """The stretches of one estimate, as edges among each level's windows."""

    def __init__(self, store: Store, local: str, span: Span | None) -> None:
        passed, shortest = store.spans[local] or [(0, 0)], store.plan.levels[0].seconds * NS
        spans = [(run.start_ns, run.end_ns) for run in store.stations[local].runs]
        # A stub that was recorded before the clock was set must not stretch the time axis by decades.
        own = [(a, b) for a, b in spans if b - a >= shortest or (passed[0][0] < b and a < passed[-1][1])]
        runs = np.array(own or spans, np.int64)
        self.runs: Integers = runs.clip(*span) if span else runs
        self.edges: dict[int, Integers] = {}

    def empty(self, windows: "Windows") -> tuple[Integers, Singles]:
        """The edges in one band, and room for its sums. A level with few windows keeps each by itself."""
        level, (outputs, size) = windows.level.level, windows.usable.shape
        if size > MOST_STRETCHES and level.index not in self.edges:
            grid, times = Grid.of(windows), time_edges((int(self.runs.min()), int(self.runs.max())))
            if grid.hop * grid.interval <= times[1] - times[0]:
                self.edges[level.index] = grid.positions(grid.numbers(times).round().astype(np.int64))
        edges = self.edges.get(level.index, _EACH_WINDOW)
        return edges, np.zeros((outputs, STRETCH_SUMS, edges.size - 1 if edges.size else size), np.float32)


class Bits:
    """A mask in little room."""

    def __init__(self, values: NDArray[Any], test: Callable[[NDArray[Any]], Mask] = np.asarray) -> None:
        """Of `test(values)`. A large one is never held whole."""
        self._shape = values.shape
        self._held: NDArray[Any]
        if values.size >= _COMPRESSED:
            rows = np.atleast_2d(values)
            bits = b"".join(np.packbits(test(row)).tobytes() for row in in_turn(rows, range(len(rows))))
            self._held = np.frombuffer(zlib.compress(bits, 1), np.uint8)
        else:
            self._held = test(values) if values.size < _PACKED else np.packbits(test(values))

    def mask(self) -> Mask:
        size = int(np.prod(self._shape))
        if size < _PACKED:
            return self._held.astype(bool)
        if size < _COMPRESSED:
            return np.unpackbits(self._held, count=size).view(bool).reshape(self._shape)
        rows = np.frombuffer(zlib.decompress(self._held.data), np.uint8).reshape(*self._shape[:-1], -1)
        return np.unpackbits(rows, axis=-1, count=self._shape[-1]).view(bool)


def _present(grades: Bytes) -> Mask:
    return grades < MISSING


class LevelMasks:
    """Why windows of one level were left out before any was weighed."""

    def __init__(self, job: "Job", original: LevelStore, windows: "Windows") -> None:
        level, first = windows.level, windows.first_tile * TILE
        own = slice(None), slice(first, first + windows.usable.shape[1])
        self.grid, self.first = Grid.of(windows), first
        self.by_stretch = level.level.index in job.stretches.edges
        # These three are [row, window].
        self.present = Bits(original.gap_grades[own], _present)
        self.unbridged = Bits(original.gap_grades[own], np.logical_not) if level.gapped else self.present
        self.in_one_state = self.present if level is original else Bits(level.gap_grades[own], _present)
        barred = job.noise.barred.get(level.level.index) if job.noise else None
        self.noisy = None if barred is None else Bits(barred)
        self.inside = level.inside(job.span) if job.span else None
        self.excluded = [
            level.touching(span) for span in (*job.store.settings.exclude, *job.settings.exclude)
        ]


class Kept:
    """All that is kept. It pickles, and gives the history when it is called."""

    def __init__(
        self,
        original: Store,
        job: "Job",
        selection: "Selection",
        coherent: Sequence["Windows"],
        solution: "Solution",
        remotes: Sequence[str],
    ) -> None:
        """`original` is the store before any state was left out. A station without outputs has the history of K."""
        store, selected = job.store, selection.outputs or selection.remotes[remotes[0]]
        self.local, self.channels, self.period = job.local, tuple(solution.outputs), job.periods
        self.first_bands, self.shares = job.first_bands, solution.shares
        self.sums = solution.stretches
        if len(self.sums) > 1:  # a blend, in which most periods have only one method
            self.sums = {method: self._with_a_share(method, *own) for method, own in self.sums.items()}
        self.band_levels = [band.level.index for band in job.bands]
        self.levels = {
            index: LevelMasks(job, original.levels[index], windows)
            for index, windows in dict(zip(self.band_levels, selected, strict=True)).items()
        }
        # Windows are dropped between the selection and the weights only by these.
        narrows = job.settings.min_coherence or len(remotes) > 1 or job.other_states
        bursts = [k for _, own in self.sums.values() for k in own.nonzero()[0].tolist()]
        self.narrowed = {
            k: (Bits(selected[k].usable), Bits((coherent or selected)[k].usable))
            for k in (range(len(selected)) if narrows else bursts)
        }
        self.inputs, self.outputs = job.inputs, list(job.outputs.values())
        needed = remotes[:1] if not job.outputs else remotes if job.settings.method == "remote" else ()
        self.remotes = [job.remotes[name] for name in needed]
        self.uncalibrated = selection.uncalibrated
        if not job.outputs:
            self.uncalibrated = self.uncalibrated[:, [list(job.remotes).index(remotes[0])] * 2]
        self.runs, self.passed = job.stretches.runs, np.array(store.spans[job.local], np.int64)
        self.excluded = (*store.settings.exclude, *job.settings.exclude)
        self.noisy, self.changes = job.noise.spans if job.noise else (), job.changes
        names = job.local, *remotes
        self.lines, self.clocks = store.lines, [one for one in store.clocks if one["station"] in names]
        self.repairs = {
            key: rows if len(rows) <= _MOST_REPAIRS else self._summed(rows)
            for key, rows in store.repairs.items()
            if key[0] in names and len(rows)
        }

    def _with_a_share(
        self, method: str, bands: Sequence[Singles], bursts: Mask
    ) -> tuple[list[Singles], Mask]:
        share = self.shares[method] + (self.shares["corrected"] if method == "standard" else 0)
        rows = self.first_bands.searchsorted(np.arange(len(bands)), "right") - 1
        counts = share[rows].sum(axis=1).tolist()
        return [sums if own else _NO_SUMS for sums, own in zip(bands, counts, strict=True)], bursts

    def _summed(self, repairs: Integers) -> Integers:
        """As one repair in each stretch."""
        start, end = int(self.runs.min()), int(self.runs.max())
        edges, (times, samples) = time_edges((start, end)), repairs.T
        summed = np.histogram(times, edges, weights=samples * ((times >= start) & (times < end)))[0]
        return np.column_stack((edges[:-1].clip(start), summed))

    @cached_property
    def _history(self) -> "History":
        from mtfast.estimation.history import assembled

        return assembled(self)

    def __call__(self) -> "History":
        return self._history

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_history"}
