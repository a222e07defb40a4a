"""Which windows of a band take part."""

from collections.abc import Sequence
from functools import reduce

import numpy as np

from mtfast.base.times import Span, union
from mtfast.kernels.layout import MISSING, TILE, Bytes, Integers
from mtfast.spectral.plan import Band
from mtfast.spectral.store import LevelStore


class Selection:
    """The windows of a level that lie in a span and outside the excluded ones, counted from tile `first_tile`."""

    def __init__(
        self, level: LevelStore, span: Span | None, excluded: Sequence[Span], recorded: Sequence[Span]
    ) -> None:
        """`recorded` is when the local station ran."""
        self.level = level
        inside = level.inside(span) if span else slice(0, level.damage.shape[1])
        self.first_tile = min(inside.start // TILE, len(level.tiles) - 1)
        self.tiles = max(1, -(-inside.stop // TILE) - self.first_tile)
        self._offset = self.first_tile * TILE
        self._part = slice(self._offset, self._offset + self.tiles * TILE)
        self._barred = [
            slice(0, inside.start),
            slice(inside.stop, self._part.stop),
            *map(level.touching, excluded),
        ]
        self._barred = [part for part in self._barred if part.start < part.stop]
        parts = union(
            (max(part.start, inside.start), min(part.stop, inside.stop))
            for part in map(level.inside, recorded)
        )
        self.windows = sum(stop - start for start, stop in parts)  # that a whole record would give
        self._damage: dict[tuple[int, ...], Bytes] = {}

    def damage(self, *rows: int) -> Bytes:
        """The worst grade among some channels."""
        if rows not in self._damage:
            worst = reduce(np.maximum, (self.level.damage[row, self._part] for row in rows))
            if self._barred:
                worst = worst.copy()
                for part in self._barred:
                    worst[max(part.start - self._offset, 0) : max(part.stop - self._offset, 0)] = MISSING
            self._damage[rows] = worst
        return self._damage[rows]

    def calibrated(self, band: Band, *rows: int) -> bool:
        """Whether the responses of these channels are known throughout the band."""
        unknown = self.level.uncalibrated
        return not unknown or not any(
            band.first <= k <= band.last for row in rows for k in unknown.get(row, ())
        )

    def count_holding(self, times: Integers, row: int) -> int:
        """How many windows of a channel, missing ones apart, hold any of these times (nanoseconds)."""
        level = self.level.level
        samples = (times - round(level.origin)) / float(level.interval)
        windows = (samples // level.hop).astype(np.int64)[:, None] - np.arange(-(-level.window // level.hop))
        windows = np.sort(windows[windows * level.hop + level.window > samples[:, None]])
        tiles, lanes = np.divmod(np.append(windows[:1], windows[1:][windows[1:] > windows[:-1]]), TILE)
        own = self.level.tiles[self.first_tile : self.first_tile + self.tiles]
        slots = np.minimum(own.searchsorted(tiles), len(own) - 1)
        return int(np.count_nonzero(self.damage(row)[(slots * TILE + lanes)[own[slots] == tiles]] < MISSING))
