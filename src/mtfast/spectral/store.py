"""The coefficients of one pass, and how to get at them."""

from bisect import bisect_left
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from math import ceil, floor
from typing import Self

import numpy as np
from numpy.typing import NDArray

from mtfast.base.errors import MtfastError
from mtfast.base.times import NS, Span, union
from mtfast.kernels.layout import MISSING, TILE, Bytes, Integers
from mtfast.model.settings import SpectralSettings
from mtfast.model.station import Station
from mtfast.spectral.buffers import Budget, Buffer
from mtfast.spectral.damage import worst_grade
from mtfast.spectral.plan import Band, Level, Plan

Key = tuple[str, str]  # station and channel
_HARMLESS_LOSS, _BEARABLE_LOSS = 1e-3, 0.05
_PLENTY = 300  # windows; with more, the bias from bridged gaps would outgrow the error
_SLAB_BYTES = {False: 2**28, True: 2**24}  # in memory, and on disk


class LevelStore:
    """The tiles of a level that hold any window, side by side. A window's place among them is its position."""

    def __init__(self, level: Level, bands: Sequence[Band], rows: int, budget: Budget) -> None:
        self.level = level
        # One more harmonic on each side, for the slope of a spectrum.
        self.harmonics = range(min(band.first for band in bands) - 1, max(band.last for band in bands) + 2)
        windows = union(map(level.windows, level.extents.values()))
        tiles = union((start // TILE, -(-stop // TILE)) for start, stop in windows)
        self.tiles: Integers = np.concatenate([np.arange(*span, dtype=np.int64) for span in tiles])
        self.buffer = Buffer((rows, len(self.tiles), len(self.harmonics), 2, TILE), budget)
        self.damage: Bytes = np.full((rows, len(self.tiles) * TILE), MISSING, np.uint8)
        self.uncalibrated: dict[int, frozenset[int]] = {}  # per row, harmonics outside its response table
        self.gapped = False  # whether any window holds a bridged gap
        self._tile_list: list[int] = self.tiles.tolist()

    def position(self, window: int) -> int:
        """Of the first stored window from this one on."""
        tile, lane = divmod(window, TILE)
        slot = bisect_left(self._tile_list, tile)
        return slot * TILE + (lane if self._tile_list[slot : slot + 1] == [tile] else 0)

    def inside(self, span: Span) -> slice:
        """Positions of the windows that lie wholly within a span of nanoseconds."""
        start, stop = self.level.windows(
            (ceil(self.level.position(span[0])), ceil(self.level.position(span[1])))
        )
        return slice(self.position(start), self.position(max(start, stop)))

    def touching(self, span: Span) -> slice:
        """Positions of the windows that hold anything of a span, the reach of the decimation filters included."""
        level, reach = self.level, 7 if self.level.index else 0
        start, stop = floor(level.position(span[0])) - reach, ceil(level.position(span[1])) + reach
        return slice(
            self.position((start - level.window) // level.hop + 1), self.position(-(-stop // level.hop))
        )

    def slabs(self, start: int, stop: int) -> Iterator[Span]:
        """Ranges of tiles small enough to look at in one view."""
        rows, _, *rest = self.buffer.shape
        step = max(1, _SLAB_BYTES[self.buffer.spilled] // (4 * rows * rest[0] * 2 * TILE))
        return ((at, min(at + step, stop)) for at in range(start, stop, step))


def usable_windows(damage: Bytes, band: Band) -> tuple[NDArray[np.bool_], bool]:
    """Which windows to use, given the worst grade among the channels; and whether they lean on bridged gaps."""
    harmless = damage <= worst_grade(_HARMLESS_LOSS, band.last)
    count = np.count_nonzero(harmless)
    if count >= _PLENTY:
        return harmless, False
    bearable = damage <= worst_grade(_BEARABLE_LOSS, band.last)
    return bearable, bool(np.count_nonzero(bearable) > 2 * count)


@dataclass(eq=False)
class Store:
    """Coefficients on geographic axes, in field units, prewhitened alike in every channel (see `to_density`)."""

    plan: Plan
    settings: SpectralSettings
    stations: dict[str, Station]
    rows: dict[Key, int]
    spans: dict[str, list[Span]]  # per station, the nanoseconds that went in
    levels: dict[int, LevelStore] = field(default_factory=dict)
    repairs: dict[Key, Integers] = field(
        default_factory=dict
    )  # rows of time in nanoseconds, and samples changed
    lone_skews: dict[str, float] = field(
        default_factory=dict
    )  # where a station's only dipole is off its axis
    notes: dict[str, list[str]] = field(default_factory=dict)

    def channels(self, station: str) -> tuple[str, ...]:
        if station not in self.stations:
            raise MtfastError(
                f"these spectra hold no station {station!r}, only {', '.join(map(repr, self.stations))}"
            )
        return tuple(channel for name, channel in self.rows if name == station)

    def has_data(self, key: Key) -> bool:
        """Whether a channel has a usable window on any level."""
        return any(level.damage[self.rows[key]].min() < MISSING for level in self.levels.values())

    def to_density(self, band: Band, harmonics: NDArray[np.integer]) -> NDArray[np.float64]:
        """The factor whose product with a coefficient has the one-sided power spectral density as its mean square."""
        top, here = (float(level.interval) / NS for level in (self.plan.levels[0], band.level))
        hertz = harmonics / band.level.seconds
        gain = 2 * np.sin(np.pi * hertz * top) * here / top
        if not self.plan.scheme.prewhiten:
            gain = gain / (2 * np.sin(np.pi * hertz * here))
        return np.asarray(np.sqrt(here) / gain)

    def close(self) -> None:
        for level in self.levels.values():
            level.buffer.close()


class Spectra:
    """Fourier coefficients of several stations on one grid of windows, from `mtfast.spectra`.

    Use it in a `with` block, or call `close`, to free its memory and disk space at once.
    """

    def __init__(self, store: Store) -> None:
        self._store = store

    @property
    def stations(self) -> tuple[str, ...]:
        """The names by which `estimate` picks them."""
        return tuple(self._store.stations)

    @property
    def period(self) -> NDArray[np.float64]:
        return np.unique([band.period for band in self._store.plan.bands])

    def close(self) -> None:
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
