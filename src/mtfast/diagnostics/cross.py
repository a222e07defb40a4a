"""Unweighted cross-power matrices of any channels, per band, over the windows that they all have."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from mtfast.base.workers import run_tasks
from mtfast.diagnostics.analysis import Analysis
from mtfast.estimation.selection import shared_windows
from mtfast.estimation.weights import aligned_empty
from mtfast.kernels.cross import cross_powers
from mtfast.kernels.layout import TILE, Bytes, Complexes, Doubles, Integers
from mtfast.spectral.store import Key, LevelStore, Store
from mtfast.spectral.tapers import Taper

# From the matrices of a sample of the windows [band, channel, channel]: the two combinations of the channels
# [band, channel, 2] that stand for the source field.
SourceRule = Callable[[Complexes], Complexes]
_SAMPLE_TILES = 6  # per level: the source needs only a rough direction, and these cost little
_TASKS, _LEAST_TASK = 16, 16  # per level, and tiles in each; fixed, so no sum depends on the workers
_WORK_HARMONICS = 7  # at a time: the scratch array stays in cache, and float32 sums stay short
# The cost grows as the square of the channels. With this many of them, and of samples for each, half the windows
# still leave chance coherence under 1 %.
_MANY_CHANNELS, _AMPLE_SAMPLES = 20, 32_000


@dataclass(frozen=True)
class CrossPowers:
    """matrix[band, a, b] is the mean of a b*. It is zero in a band with no window."""

    period: Doubles
    matrix: Complexes
    sloping: Complexes  # what was regressed out, apart from any share of the source itself
    windows: Integers
    freedom: Doubles  # independent coefficients


def cross_powers_of(analysis: Analysis, keys: Sequence[Key], source: SourceRule | None = None) -> CrossPowers:
    """With a `source`, every channel loses what the change of its transfer function across the band adds to it.

    That part is a multiple of the source weighted by distance from the band's centre, and is regressed out.
    """
    store, workers = analysis.store, analysis.workers
    rows, bands = np.array([store.rows[key] for key in keys], np.int64), store.plan.bands
    grades = {index: analysis.gap_grades(level) for index, level in store.levels.items()}
    masks = []
    for place, band in enumerate(bands):
        usable, *_ = shared_windows(store.levels[band.level.index], grades[band.level.index], band, *rows)
        samples = np.count_nonzero(usable) * band.level.hop
        if len(rows) > _MANY_CHANNELS and samples > _AMPLE_SAMPLES * len(rows):
            # Adjoining bands take turns, so no time goes unseen.
            usable.reshape(-1, TILE)[place % 2 :: 2] = False
        masks.append(usable.view(np.uint8))
    windows = np.array([np.count_nonzero(mask) for mask in masks])
    size = len(rows)
    weights = np.zeros((len(bands), size, 2), np.complex128)
    if source:
        weights = source(_sums(store, rows, masks, weights, workers, sample=True)[:, :size, :size])
        weights = weights / np.maximum(abs(weights).max(axis=1, keepdims=True), 1e-300)  # suits float32
    sums = _sums(store, rows, masks, weights, workers, sample=False)
    matrix, sloping = _without_slope(sums[:, : size + 2, : size + 2], weights)
    harmonics = np.array([band.last - band.first + 1 for band in bands])
    count = np.maximum(windows * harmonics, 1)[:, None, None]
    worth = [_independent(b.level.taper, b.level.hop, b.last - b.first + 1) for b in bands]
    freedom = np.maximum(windows * worth - 2 * sloping.any(axis=(1, 2)), 0)  # the regression takes two
    return CrossPowers(np.array([b.period for b in bands]), matrix / count, sloping / count, windows, freedom)


def adjoint(matrices: Complexes) -> Complexes:
    return matrices.conj().swapaxes(-1, -2)


def autopowers(matrices: Complexes | Doubles) -> Doubles:
    return matrices.diagonal(axis1=-2, axis2=-1).real


def _without_slope(sums: Complexes, weights: Complexes) -> tuple[Complexes, Complexes]:
    """Regress every channel on the source and on the source times (f − f₀) / f₀ (the last two rows); remove the latter.

    Returns the matrix that is left, and that of the part taken off, apart from its share of the source itself.
    """
    whole, link, ramped = sums[:, :-2, :-2], sums[:, :-2, -2:], sums[:, -2:, -2:]
    with_source, ramped_with_source = whole @ weights.conj(), adjoint(link) @ weights.conj()
    inverse = np.linalg.pinv(weights.swapaxes(1, 2) @ with_source, 1e-12, hermitian=True)
    share = inverse @ adjoint(ramped_with_source)
    own_link = link - with_source @ share
    slope = own_link @ np.linalg.pinv(ramped - ramped_with_source @ share, 1e-12, hermitian=True)
    half = (link - slope @ ramped / 2) @ adjoint(slope)
    return whole - half - adjoint(half), slope @ adjoint(own_link)


def _sums(
    store: Store, rows: Integers, masks: list[Bytes], weights: Complexes, workers: int, sample: bool
) -> Complexes:
    """A task takes all bands of a stretch of tiles, so that spilled coefficients are read once."""
    bands, size = store.plan.bands, len(rows) + 2 + len(rows) % 2
    source = weights.astype(np.complex64, order="C").view(np.float32)
    tasks = []
    for level in store.levels.values():
        own = [i for i, band in enumerate(bands) if band.level is level.level]
        tiles = np.flatnonzero(np.any([masks[i].reshape(-1, TILE).any(axis=1) for i in own], axis=0))
        if sample and len(tiles) > _SAMPLE_TILES:
            tiles = tiles[(2 * np.arange(_SAMPLE_TILES) + 1) * len(tiles) // (2 * _SAMPLE_TILES)]
        parts = np.array_split(tiles, min(_TASKS, 1 + len(tiles) // _LEAST_TASK))
        tasks += [(level, own, part) for part in parts if len(part)]

    def add_up(task: tuple[LevelStore, list[int], Integers]) -> Complexes:
        level, own, tiles = task
        leak = level.level.taper.leak
        sums = np.zeros((len(own), size, size), np.complex128)
        work = aligned_empty(size, _WORK_HARMONICS, 2 * TILE)
        work[:] = 0
        for span in level.slabs(int(tiles[0]), int(tiles[-1]) + 1):
            view, part = level.buffer.view(), tiles[slice(*tiles.searchsorted(span))]
            for index, out in zip(own, sums, strict=True):
                band = bands[index]
                harmonics = band.first - level.harmonics.start, band.last - band.first + 1, band.centre
                filled = part[masks[index].reshape(-1, TILE)[part].any(axis=1)]
                cross_powers(view, rows, filled, masks[index], *harmonics, leak, source[index], work, out)
        return sums

    lower = np.zeros((len(bands), size, size), np.complex128)
    for (_, own, _), sums in zip(tasks, run_tasks(add_up, tasks, workers), strict=True):
        lower[own] += sums
    return np.asarray(np.tril(lower) + adjoint(np.tril(lower, -1)))


@lru_cache(maxsize=256)
def _independent(taper: Taper, hop: int, harmonics: int) -> float:
    """Independent coefficients per window, as harmonics correlate with each other and with overlapping windows."""
    values, lags = taper.values, np.arange(1 - harmonics, harmonics)
    shifts = np.arange(0, len(values), hop)
    overlaps = [np.fft.fft(values[s:] * values[: len(values) - s], len(values))[lags] for s in shifts]
    shared = np.abs(np.array(overlaps) / np.sum(values**2)) ** 2 @ (harmonics - abs(lags))
    return float(harmonics**2 / (2 * shared.sum() - shared[0]))
