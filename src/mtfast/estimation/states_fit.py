"""The evidence for changes of state: least-squares fits to blocks of 8 windows, and their medians over a span.

The rows that are fitted are the local outputs on local H, and then local hx and hy on each remote's field.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mtfast.base.medians import median
from mtfast.base.times import NS, Span
from mtfast.estimation.selection import grades_within, shared_windows
from mtfast.estimation.values import Job
from mtfast.estimation.window_terms import Source, sampled
from mtfast.kernels.lanes import WIDTH
from mtfast.kernels.layout import MISSING, TILE, Complexes, Doubles, Integers, Mask, Singles
from mtfast.kernels.quiet import JUDGED, least_squares
from mtfast.spectral.plan import Band
from mtfast.spectral.store import Key, LevelStore

FEWEST_BLOCKS = 3  # for a median
_FEWEST_IN_BLOCK = 5  # windows: two unknowns must leave a residual
_LITTLE_BIAS = 0.2  # blocks with more come from quiet times, and say little
_CHANCE = 2  # times a block's formal variance, which takes its windows as equally strong
# For about so long the source keeps its level, and with it any mix of signal and noise.
_SPELL = 4 * 3600 * NS
COHERENT = 0.5  # the squared coherency of a live channel


class Row(NamedTuple):
    output: Key
    inputs: tuple[Key, Key]

    @property
    def accuracy(self) -> tuple[float, float]:
        """The least error that its elements are given: a part of the row, and an amount.

        A change needs four errors, and so 5 % of a row of Z. Magnetic rows move with the geometry of the source.
        """
        return {"ex": (0.012, 0), "ey": (0.012, 0), "hz": (0.03, 0.01)}.get(self.output[1], (0.03, 0))


class Fits(NamedTuple):
    """The fits to single blocks, as `kernels.quiet.least_squares` lays them out. NaN where there are no data."""

    table: Doubles  # [band, row, 13, block]

    @property
    def elements(self) -> Doubles:
        """[band, row, 4, block]: the real parts of z, and then the imaginary ones."""
        return self.table[:, :, :4]

    @property
    def variance(self) -> Doubles:
        """[band, row, 2, block]."""
        return self.table[:, :, 4:6]

    @property
    def bias(self) -> Doubles:
        """[band, row, block]: ln of the factor by which z is too small, if the residual is noise in the inputs."""
        return self.table[:, :, 6]

    @property
    def coherence(self) -> Doubles:
        """[band, row, 3, block], of the output and then (partial) of each input: squared, and beyond chance.

        The rest of the table is ln of their powers: of an input, the part that the other one does not share.
        """
        return self.table[:, :, 7:10]


def rows_of(job: Job) -> list[Row]:
    keys = {row: key for key, row in job.store.rows.items()}
    return [Row(keys[row], (keys[x], keys[y])) for x, y, *outputs in _regressions(job) for row in outputs]


def _regressions(job: Job) -> list[tuple[int, ...]]:
    local = [(*job.inputs, *job.outputs.values())] if job.outputs else []
    return local + [pair + job.inputs for pair in job.remotes.values()]


class Blocks:
    """The windows of one level, in blocks of 8. Nothing is read until it is asked for."""

    def __init__(self, job: Job, level: LevelStore) -> None:
        self.job, self.level = job, level
        self.bands = [band for band in job.bands if band.level is level.level]
        self.first_tile, self.grades = grades_within(level, job.span, job.settings.exclude)
        if noise := job.noise:  # only the quiet hours count
            barred = noise.barred.get(level.level.index, noise.spoiled[job.bands.index(self.bands[0])])
            self.grades = np.where(barred, np.uint8(MISSING), self.grades)
        self.step = float(level.level.hop * level.level.interval)  # nanoseconds from one window to the next
        self.reach = round((WIDTH + 1) / 2 * self.step)  # and from a block's middle to its end

    @cached_property
    def usable(self) -> Mask:
        """[row, block, window]."""
        masks = [
            shared_windows(self.level, self.grades, self.bands[0], x, y, row)[0]
            for x, y, *outputs in _regressions(self.job)
            for row in outputs
        ]
        return np.array(masks).reshape(len(masks), -1, WIDTH)

    @cached_property
    def present(self) -> Integers:
        """The blocks that hold a usable window."""
        return np.flatnonzero(self.usable.view(np.uint64).any(axis=0))

    @cached_property
    def sampled(self) -> Integers:
        """Some of those, spread over the record."""
        return sampled(self.present)

    @cached_property
    def middles(self) -> Integers:
        """Of the sampled blocks, in nanoseconds."""
        return self.times(self.sampled, (WIDTH - 1) / 2)

    @cached_property
    def scan(self) -> Fits:
        """Of the sampled blocks, with the bands merged."""
        return self.fits(self.sampled, merged=True)

    @cached_property
    def table(self) -> Doubles:
        """Of the `Fits` of the sampled blocks."""
        if not len(self.sampled):
            return np.empty((len(self.bands), len(self.usable), JUDGED - 1, 0))
        return self.fits(self.sampled).table

    def times(self, blocks: Integers, window: float | Integers) -> Integers:
        """Of the middle of a window in each block, in nanoseconds."""
        grid, first = self.level.level, self.level.numbers(self.first_tile * TILE + blocks * WIDTH)
        windows = first + window + grid.window / grid.hop / 2
        return np.asarray(round(grid.origin) + (windows * self.step).astype(np.int64))

    def within(self, span: Span) -> Integers:
        """The blocks that reach into a span."""
        middles = self.times(self.present, (WIDTH - 1) / 2)
        return self.present[slice(*middles.searchsorted((span[0] - self.reach, span[1] + self.reach)))]

    def powers(self, blocks: Integers, bands: Sequence[Band], stride: int = 1) -> Singles:
        """[band, row, term, window], and zero for a window that is not usable."""
        sources = (
            Source(self.level, bands, rows, self.first_tile, stride) for rows in _regressions(self.job)
        )
        powers = np.concatenate([source.powers(blocks) for source in sources], axis=1)
        if not (usable := self.usable.take(blocks, axis=1)).all():
            rows, windows = np.nonzero(~usable.reshape(len(usable), -1))
            powers[:, rows, :, windows] = 0
        return powers

    def fits(self, blocks: Integers, merged: bool = False) -> Fits:
        """Of each block. `merged` takes every other harmonic of the level as one band, which is quicker."""
        bands = self.bands
        if merged:
            first, last = min(band.first for band in bands), max(band.last for band in bands)
            bands = [replace(bands[0], first=first, last=last, independent=(last - first + 1) / 2)]
        windows = np.bitwise_count(self.usable.view(np.uint64)[..., 0].take(blocks, axis=1))
        independent = np.array([band.independent for band in bands]) / self.level.level.redundancy
        counts = np.maximum(independent[:, None, None] * windows, 3)
        fits = np.empty((len(bands), len(windows), JUDGED, len(blocks)))
        least_squares(self.powers(blocks, bands, 1 + merged), WIDTH, WIDTH, counts, fits)
        table = fits[:, :, 1:]
        table[:, :, 6], table[:, :, 10:] = np.log(table[:, :, 6]), np.log(table[:, :, 10:] / windows[:, None])
        rows, few = np.nonzero(windows < _FEWEST_IN_BLOCK)
        table[:, rows, :, few] = np.nan
        return Fits(table)


class State(NamedTuple):
    """The medians of a span, in the bands of all levels. Noise in a minority of the blocks hardly moves them."""

    z: Complexes  # these five are the medians of the `Fits`
    variance: Doubles
    bias: Doubles
    coherence: Doubles
    power: Doubles
    wander: Doubles  # [band, row]: the variance of the blocks' z beyond their errors, as a part of |z|²
    spells: float  # in the span, over each of which z may have wandered anew
    coherent: Doubles = np.empty(
        0
    )  # [band, row, 3]: the part of the blocks whose coherence is a live channel's


def typical(levels: Sequence[Blocks], spans: Sequence[Span], duration: int) -> State:
    """z comes from the blocks that have little bias, or else from the best third."""
    parts = []
    for level in levels:
        middles, table = level.middles, level.table
        reach = round((WIDTH - 1) / 2 * level.step)
        ends = middles.searchsorted(np.array(spans) + np.array([reach, -reach]))
        own = np.concatenate([table[..., first:stop] for first, stop in ends.tolist()], axis=3)
        if (size := own.shape[3]) < FEWEST_BLOCKS:
            parts.append(np.full((*own.shape[:2], 17), np.nan))
            continue
        biases = own[:, :, 6:7]
        bar = np.sort(biases)[..., max(FEWEST_BLOCKS, size // 3) - 1, None]
        poor = biases > np.maximum(bar, _LITTLE_BIAS)
        best, count = np.where(poor, np.nan, own[:, :, :7]), (np.isfinite(biases) & ~poor).sum(axis=3)
        middle = median(best)
        squares = (best[:, :, :4] - middle[:, :, :4, None]) ** 2
        # The median of a complex Gaussian's square is ln 2 of its mean; a median has π/2 of a mean's variance.
        scatter, errors = median(squares[:, :, :2] + squares[:, :, 2:]) / np.log(2), middle[:, :, 4:6]
        wander = np.maximum(scatter - _CHANCE * errors, 0).sum(axis=2) / (middle[:, :, :4] ** 2).sum(axis=2)
        middle[:, :, 4:6] = np.pi / 2 * np.maximum(scatter, errors) / count
        coherent = (own[:, :, 7:10] > COHERENT).sum(axis=3) / np.isfinite(biases).sum(axis=3)
        joined = np.concatenate((middle, median(own[:, :, 7:]), wander[..., None], coherent), axis=2)
        parts.append(np.where(count < FEWEST_BLOCKS, np.nan, joined))
    real, imaginary, variance, bias, coherence, power, wander, coherent = np.split(
        np.concatenate(parts), (2, 4, 6, 7, 10, 13, 14), axis=2
    )
    z, spells = real + 1j * imaginary, max(duration / _SPELL, 1)
    return State(z, variance, bias[..., 0], coherence, power, wander[..., 0], spells, coherent)
