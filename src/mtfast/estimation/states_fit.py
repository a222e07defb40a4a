"""The evidence for changes of state: least-squares fits to blocks of 8 windows, and their medians over a span.

The rows that are fitted are the local outputs on local H, and then local hx and hy on each remote's field.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mtfast.base.times import NS, Span
from mtfast.estimation.quiet_fit import Source
from mtfast.estimation.selection import grades_within, shared_windows
from mtfast.estimation.values import Job
from mtfast.kernels.lanes import WIDTH
from mtfast.kernels.layout import MISSING, TILE, Complexes, Doubles, Integers, Mask, Singles
from mtfast.spectral.plan import Band
from mtfast.spectral.store import Key, LevelStore

FEWEST_BLOCKS = 3  # for a median
_FEWEST_IN_BLOCK = 5  # windows: two unknowns must leave a residual
SAMPLED = 128  # blocks of a level, so that a state needs about a fortieth of the record
_LITTLE_BIAS = 0.2  # blocks with more come from quiet times, and say little
_CHANCE = 2  # times a block's formal variance, which takes its windows as equally strong
_SPELL = (
    4 * 3600 * NS
)  # for about so long the source keeps its level, and with it any mix of signal and noise
COHERENT = 0.5  # the squared coherency of a live channel
_TINY = 1e-60  # in place of a power of zero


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
    """Arrays of [band, row, ...], NaN without data. Those of single blocks have the block as a further, last axis."""

    z: Complexes  # [.., 2]
    variance: Doubles  # [.., 2]
    bias: Doubles  # ln of the factor by which z is too small, if all of the residual is noise in the inputs
    # [.., 3], of the output and then each input: the squared coherency (partial, for an input) beyond chance
    coherence: Doubles
    power: Doubles  # [.., 3], likewise: its logarithm. Of an input, only the part that the other one does not share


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
    def _middles(self) -> Integers:
        return self.times(self.present, (WIDTH - 1) / 2)

    @cached_property
    def scan(self) -> Fits:
        """Of the sampled blocks, with the bands merged."""
        return self.fits(self.sample(), merged=True)

    @cached_property
    def table(self) -> tuple[Integers, Doubles]:
        """The middles of the sampled blocks; and their `Fits` side by side, as [band, row, 13, block]."""
        if not len(blocks := self.sample()):
            return blocks, np.empty((len(self.bands), len(self.usable), 13, 0))
        z, variance, bias, coherence, power = self.fits(blocks)
        table = np.concatenate((z.real, z.imag, variance, bias[:, :, None], coherence, power), axis=2)
        return self.times(blocks, (WIDTH - 1) / 2), table

    def times(self, blocks: Integers, window: float | Integers) -> Integers:
        """Of the middle of a window in each block, in nanoseconds."""
        grid, first = self.level.level, self.level.numbers(self.first_tile * TILE + blocks * WIDTH)
        windows = first + window + grid.window / grid.hop / 2
        return np.asarray(round(grid.origin) + (windows * self.step).astype(np.int64))

    def within(self, span: Span) -> Integers:
        """The blocks that reach into a span."""
        return self.present[slice(*self._middles.searchsorted((span[0] - self.reach, span[1] + self.reach)))]

    def sample(self, span: Span | None = None) -> Integers:
        """Blocks spread over a span, or over the record."""
        blocks, most = self.within(span) if span else self.present, SAMPLED
        if len(blocks) <= most:
            return blocks
        # The golden-ratio jitter keeps the sample from locking onto a daily cycle.
        edges = np.arange(most + 1) * len(blocks) // most
        return np.asarray(blocks[edges[:-1] + (np.arange(most) * 0.618034 % 1 * np.diff(edges)).astype(int)])

    def powers(self, blocks: Integers, bands: Sequence[Band]) -> Singles:
        """[band, row, term, block, window], and zero for a window that is not usable."""
        sources = (Source(self.level, bands, rows, self.first_tile) for rows in _regressions(self.job))
        powers = np.concatenate([source.powers(blocks) for source in sources], axis=1)
        powers, usable = powers.reshape(*powers.shape[:3], -1, WIDTH), self.usable[:, None, blocks]
        return powers if usable.all() else np.where(usable, powers, np.float32(0))

    def fits(self, blocks: Integers, merged: bool = False) -> Fits:
        """Of each block. `merged` takes all of the level's bands as one, which is quicker."""
        bands = self.bands
        if merged:
            first, last = min(band.first for band in bands), max(band.last for band in bands)
            bands = [replace(bands[0], first=first, last=last, independent=(last - first + 1) / 2)]
        sums = np.einsum("brtkw->tbrk", self.powers(blocks, bands)).astype(np.float64)
        windows = self.usable[:, blocks].sum(axis=2)
        windows = np.where(windows < _FEWEST_IN_BLOCK, np.nan, windows)
        independent = np.array([band.independent for band in bands]) / self.level.level.redundancy
        return _least_squares(sums / windows, np.maximum(independent[:, None, None] * windows, 3))


def _least_squares(means: Doubles, count: Doubles) -> Fits:
    """From the terms of `window_powers`, as means of `count` independent coefficients."""
    xx, yy, ee = (means[k] + _TINY for k in (0, 1, 8))
    xy, ex, ey = (means[k] + 1j * means[k + 1] for k in (2, 4, 6))
    # Single precision leaves about a millionth of a power.
    determinant = np.maximum(xx * yy - abs(xy) ** 2, 1e-6 * xx * yy)

    def solved(x: Complexes, y: Complexes) -> Complexes:
        pair = (x * yy - y * xy.conj()) / determinant, (y * xx - x * xy) / determinant
        return np.asarray(np.stack(pair, axis=2))

    z = solved(ex, ey)
    residual = np.maximum(ee - (z[:, :, 0] * ex.conj() + z[:, :, 1] * ey.conj()).real, 1e-6 * ee)
    noise = residual * count / (count - 2)
    variance = np.stack((yy, xx), axis=2) * (noise / count / determinant)[:, :, None]
    # Noise of power ν in each input leaves a residual ν |z|², and takes ν z ⟨H Hᴴ⟩⁻¹ from z.
    squares = abs(z) ** 2
    size = squares.sum(axis=2) + _TINY
    bias = noise / size * np.sqrt((abs(solved(z[:, :, 0], z[:, :, 1])) ** 2).sum(axis=2) / size)
    partial = 1 - 1 / (1 + (squares / variance - 1) / count[:, :, None])
    coherence = np.concatenate(((1 - noise / ee)[:, :, None], partial), axis=2)
    return Fits(
        z,
        variance,
        np.log1p(bias),
        coherence,
        np.log(np.stack((ee, determinant / yy, determinant / xx), axis=2)),
    )


def median(values: Doubles) -> Doubles:
    """Along the last axis and without the NaNs, several times faster than `np.nanmedian`."""
    ordered, missing, size = np.sort(values), np.isnan(values), values.shape[-1]
    if not missing.any():
        return np.asarray(ordered[..., (size - 1) // 2] + ordered[..., size // 2]) / 2
    count = size - missing.sum(axis=-1, keepdims=True)
    middle = np.concatenate(((count - 1) // 2, count // 2), axis=-1)
    return np.asarray(np.take_along_axis(ordered, middle, axis=-1).mean(axis=-1))


class State(NamedTuple):
    """The medians of a span, in the bands of all levels. Noise in a minority of the blocks hardly moves them."""

    z: Complexes  # these five as in `Fits`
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
        middles, table = level.table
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
