"""The coefficients of one pass, in memory or on disk, and which of their windows are usable."""

from array import array
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from copy import copy
from dataclasses import dataclass, field
from math import ceil, floor, prod
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from mtfast.base.errors import MtfastError
from mtfast.base.times import NS, Span, union
from mtfast.kernels.layout import MISSING, TILE, Bytes, Integers, Mask, Singles
from mtfast.model.provenance import ClockFault, Line
from mtfast.model.settings import SpectralSettings
from mtfast.model.station import Station
from mtfast.spectral.buffers import Budget, Buffer
from mtfast.spectral.gap_grades import worst_grade
from mtfast.spectral.plan import Band, Level, Plan, StationInput
from mtfast.spectral.rounding import Rounding
from mtfast.spectral.thinning import Thinned

Key = tuple[str, str]  # station and channel
# The share of a window's signal that bridged gaps may cost, which bounds the bias: the first is below the error of a
# good estimate, and the second is borne only where windows are so few that the error is larger anyway.
_HARMLESS_LOSS, _BEARABLE_LOSS = 1e-3, 0.05
_PLENTY = 300  # windows; with more, the bias from bridged gaps would outgrow the error
# Samples of a level by which its filters spread a disturbance: 5 from its own decimation, then 5/4, 5/16... from above.
# Resampling spreads it by 6.
_FILTER_REACH = 7
# In memory a view costs nothing. On disk its pages stay resident until it is dropped, so it is kept small.
_SLAB_BYTES = {False: 2**28, True: 2**23}
# What cannot spill has the first call on memory. Allowances for a window's masks while they are made, a
# run's tracks, and a listed file.
_MASK_BYTES, _RUN_BYTES, _FILE_BYTES = 16, 7000, 1500


class Block(NamedTuple):
    """One station's part of a range of a level's tiles, while it is being filled."""

    coefficients: Singles  # [row, tile, harmonic, real or imaginary, window in tile]
    grades: Bytes  # [row, window]
    start: int  # the position of its first window
    constant: Mask  # [row, window]

    def around(self, position: int, count: int) -> "Block":
        """The tiles that hold `count` windows from a position on, so that a short run costs only its own."""
        first, stop = (position - self.start) // TILE, -((self.start - position - count) // TILE)
        own = slice(None), slice(first * TILE, stop * TILE)
        return Block(
            self.coefficients[:, first:stop], self.grades[own], self.start + own[1].start, self.constant[own]
        )

    @contextmanager
    def where_better(self) -> Iterator["Block"]:
        """An empty twin, for a further track. Each window then comes from the track with the lower gap grade."""
        if self.grades.min() == MISSING:  # there is nothing to lose
            yield self
            return
        other = Block(np.zeros_like(self.coefficients), np.full_like(self.grades, MISSING), *self[2:])
        yield other
        better = (other.grades < self.grades).reshape(len(self.grades), -1, 1, 1, TILE)
        np.copyto(self.coefficients, other.coefficients, where=better)
        np.minimum(self.grades, other.grades, out=self.grades)


class LevelStore:
    """The tiles of a level that hold any window, side by side. A window's place among them is its position.

    `buffer` holds the coefficients, laid out as `kernels.layout` says, and `gap_grades` their grades [row, position].
    """

    def __init__(self, level: Level, bands: Sequence[Band], rows: int, budget: Budget) -> None:
        self.level = level
        # One more harmonic on each side, for the slope of a spectrum.
        self.harmonics = range(min(band.first for band in bands) - 1, max(band.last for band in bands) + 2)
        windows = union(map(level.windows, level.extents.values()))
        tiles = union((start // TILE, -(-stop // TILE)) for start, stop in windows)
        self.tiles: Integers = np.concatenate([np.arange(*span, dtype=np.int64) for span in tiles])
        self.size = len(self.tiles) * TILE  # positions
        budget.bytes_left -= self.size * _MASK_BYTES
        self._grades = Buffer.spilling_if_large((rows, self.size), budget, np.uint8(MISSING))
        self._other_grades: Bytes | None = None
        try:
            self.buffer = Buffer((rows, len(self.tiles), len(self.harmonics), 2, TILE), budget)
        except BaseException:
            self._grades.close()
            raise
        self._constant: list[tuple[int, int, Mask]] = []  # a row, a position, and the mask from there on
        self.uncalibrated: dict[int, frozenset[int]] = {}  # per row, harmonics outside its response table
        self.gapped = False  # whether any window holds a bridged gap
        self._tile_list = array("q", self.tiles.tobytes())  # quicker than NumPy for one look

    @property
    def gap_grades(self) -> Bytes:
        """To be read, as a view of a buffer is."""
        return self._grades.view() if self._other_grades is None else self._other_grades

    def with_grades(self, grades: Bytes) -> "LevelStore":
        """The same coefficients. The original may be in use elsewhere."""
        other = copy(self)
        other._other_grades = grades
        return other

    def exclude(self, span: Span) -> None:
        own = self.touching(span)
        for row in range(self._grades.shape[0]) if own.start < own.stop else ():
            with self._grades.writing(range(row, row + 1), own.start, own.stop) as grades:
                grades[:] = MISSING

    def position(self, window: int) -> int:
        """Of the first stored window from this one on."""
        tile, lane = divmod(window, TILE)
        slot = bisect_left(self._tile_list, tile)
        return slot * TILE + (lane if tile in self._tile_list[slot : slot + 1] else 0)

    def numbers(self, positions: Integers) -> Integers:
        """The inverse of `position`: which of the level's windows are stored there."""
        slots, lanes = np.divmod(positions, TILE)
        return np.asarray(self.tiles[slots] * TILE + lanes)

    def inside(self, span: Span) -> slice:
        """Positions of the windows that lie wholly within a span of nanoseconds."""
        level = self.level
        start, stop = level.windows((ceil(level.position(span[0])), ceil(level.position(span[1]))))
        return slice(self.position(start), self.position(max(start, stop)))

    def touching(self, span: Span) -> slice:
        """Positions of the windows that hold anything of a span, the reach of the level's filters included."""
        level = self.level
        reach = 0 if len(level.shifts) == len(level.extents) else _FILTER_REACH
        start, stop = floor(level.position(span[0])) - reach, ceil(level.position(span[1])) + reach
        first, after = (start - level.window) // level.hop + 1, -(-stop // level.hop)
        return slice(self.position(first), self.position(after))

    @contextmanager
    def writing(self, rows: range, windows: Span) -> Iterator[Block]:
        """These rows of a range of whole tiles, not written before, to be filled."""
        start, stop = self.position(windows[0]), self.position(windows[1])
        with (
            self.buffer.writing(rows, start // TILE, stop // TILE) as coefficients,
            self._grades.writing(rows, start, stop) as grades,
        ):
            yield (block := Block(coefficients, grades, start, np.zeros(grades.shape, bool)))
        if np.count_nonzero(block.constant):
            self._constant += [
                (row, start, own) for row, own in zip(rows, block.constant, strict=True) if own.any()
            ]

    def constant(self, row: int) -> Mask:
        """The windows that are MISSING since their samples do not vary."""
        mask = np.zeros(self.size, bool)
        for _, start, own in (part for part in self._constant if part[0] == row):
            mask[start : start + own.size] = own
        return mask

    @property
    def slab_tiles(self) -> int:
        """As many as are looked at in one view."""
        return max(1, _SLAB_BYTES[self.buffer.spilled] // (4 * prod(self.buffer.shape) // len(self.tiles)))

    def slabs(self, start: int, stop: int) -> Iterator[Span]:
        step = self.slab_tiles
        return ((at, min(at + step, stop)) for at in range(start, stop, step))

    def gathered(self, tiles: Integers, harmonics: slice) -> Singles:
        """A copy of some tiles, which are in order, taken a slab at a time."""
        edges = np.flatnonzero(np.diff(tiles // self.slab_tiles)) + 1
        parts = [self.buffer.view()[:, own, harmonics] for own in np.split(tiles, edges)]
        return np.ascontiguousarray(np.concatenate(parts, axis=1))

    def close(self) -> None:
        self.buffer.close()
        self._grades.close()


def usable_windows(grades: Bytes, band: Band) -> tuple[NDArray[np.bool_], bool]:
    """Which windows to use, given the worst gap grade among the channels; and whether most hold a gap that matters."""
    harmless = grades <= worst_grade(_HARMLESS_LOSS, band.last)
    count = np.count_nonzero(harmless)
    if count >= _PLENTY:
        return harmless, False
    bearable = grades <= worst_grade(_BEARABLE_LOSS, band.last)
    return bearable, bool(np.count_nonzero(bearable) > 2 * count)


@dataclass(eq=False)
class Store:
    """Coefficients in field units, prewhitened alike in every channel (see `to_density`).

    B is on geographic axes. Each row of E lies along its own dipole (see `skews`), and so has only that one's faults.
    """

    plan: Plan
    settings: SpectralSettings
    stations: dict[str, Station]
    rows: dict[Key, int]
    spans: dict[str, list[Span]]  # per station, the nanoseconds that went in
    budget: Budget  # what the coefficients have left of `settings.memory`
    levels: dict[int, LevelStore] = field(default_factory=dict)
    # Per channel, a row for each repair: its time in nanoseconds, and the samples changed.
    repairs: dict[Key, Integers] = field(default_factory=dict)
    lines: list[Line] = field(default_factory=list)  # that were taken out of every channel
    # Per row of E, the degrees clockwise, within ±90, from its nominal axis to the dipole that it lies along.
    skews: dict[Key, float] = field(default_factory=dict)
    rounding: dict[str, list[Rounding]] = field(default_factory=dict)  # per station that may be the local one
    thinned: list[Thinned] = field(default_factory=list)  # a few samples of each track
    clocks: list[ClockFault] = field(default_factory=list)  # the drifts and jumps that were corrected
    notes: dict[str, list[str]] = field(default_factory=dict)  # per station, what the user must be told

    @classmethod
    def empty(cls, plan: Plan, settings: SpectralSettings, inputs: list[StationInput]) -> Self:
        keys = [(one.name, channel) for one in inputs for channel in one.channels]
        rows, stations = {key: row for row, key in enumerate(keys)}, {one.name: one.station for one in inputs}
        spans = {name: plan.spans(name) for name in stations}
        budget, runs = Budget(settings.memory), [run for one in inputs for run in one.station.runs]
        budget.bytes_left -= sum(_RUN_BYTES + _FILE_BYTES * len(run.sources) for run in runs)
        return cls(plan, settings, stations, rows, spans, budget)

    def rows_of(self, station: str) -> range:
        rows = [row for (name, _), row in self.rows.items() if name == station]
        return range(rows[0], rows[-1] + 1)

    def channels(self, station: str) -> tuple[str, ...]:
        if station not in self.stations:
            raise MtfastError(
                f"these spectra hold no station {station!r}, only {', '.join(map(repr, self.stations))}"
            )
        return tuple(channel for name, channel in self.rows if name == station)

    def has_data(self, key: Key) -> bool:
        """Whether a channel has a usable window on any level."""
        return any(level.gap_grades[self.rows[key]].min() < MISSING for level in self.levels.values())

    def to_density(self, band: Band, harmonics: NDArray[np.integer]) -> NDArray[np.float64]:
        """The factor whose product with a coefficient has the one-sided power spectral density as its mean square.

        It undoes the gain of the top level's differences, 2 sin(π f Δt), which decimation scales with the interval.
        """
        top, here = (float(level.interval) / NS for level in (self.plan.levels[0], band.level))
        hertz = harmonics / band.level.seconds
        gain = 2 * np.sin(np.pi * hertz * top) * here / top
        if not self.plan.scheme.prewhiten:
            gain = gain / (2 * np.sin(np.pi * hertz * here))
        return np.asarray(np.sqrt(here) / gain)

    def close(self) -> None:
        for level in self.levels.values():
            level.close()


class Spectra:
    """Fourier coefficients of several stations on one grid of windows, from `mtfast.spectra`.

    The pass over the samples is most of the work of `process`. With its result in hand, `estimate` and the
    diagnostics can try other remotes, methods and spans of time without reading a sample again.

    Use it in a `with` block, or call `close`, to free its memory and disk space at once.

    Attributes
    ----------
    stations : tuple of str
        The names by which `estimate` picks the stations, in the order given.
    period : ndarray
        The periods of the bands, in seconds, rising.

    Examples
    --------
    >>> import mtfast
    >>> from mtfast import synth
    >>> record = synth.generate(n_samples=2**14)
    >>> with mtfast.spectra([record.local, record.remote]) as spectra:
    ...     alone = mtfast.estimate(spectra, "LOC")
    ...     referenced = mtfast.estimate(spectra, "LOC", remote="RM1")
    >>> spectra.stations
    ('LOC', 'RM1')
    >>> spectra.period[:4].round(1).tolist()
    [5.3, 8.0, 11.6, 16.0]
    """

    def __init__(self, store: Store) -> None:
        self._store = store

    @property
    def stations(self) -> tuple[str, ...]:
        """The names by which `estimate` picks them."""
        return tuple(self._store.stations)

    @property
    def period(self) -> NDArray[np.float64]:
        """The periods of the bands, in seconds, rising."""
        return np.unique([band.period for band in self._store.plan.bands])

    def close(self) -> None:
        """Free the coefficients. An estimate from them is refused afterwards; closing again does nothing."""
        self._store.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        period = self.period
        return f"<Spectra of {', '.join(self.stations)}: {len(period)} periods, {period[0]:.4g} to {period[-1]:.4g} s>"


def store_of(spectra: Spectra) -> Store:
    """The inside of Spectra, for the layers above. It is no part of the public interface."""
    if not isinstance(spectra, Spectra):
        raise MtfastError(f"expected the result of mtfast.spectra, not {type(spectra).__name__}")
    return spectra._store
