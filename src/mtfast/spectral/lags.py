"""The lag of some channels behind a station's hx and hy, stretch by stretch, from the stored coefficients.

With a lag τ, the outputs are Y = T(ω) H exp(−iωτ), where T is the impedance or the inter-station tensor. In one
stretch, the log-likelihood of τ is, but for a constant,

    L(τ) = Σ_outputs | Re Σ_ω S exp(iωτ) |,    S = 2 ⟨Y (T H)*⟩ / σ²

σ² is the power that T leaves unexplained, so each frequency counts as far as it is coherent. The modulus lets a dipole
be reversed. T and the lags are fitted in turn, so a lag that never changes is part of T, and is not seen.
"""

from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import numpy as np

from mtfast.base.stretches import edges_of
from mtfast.kernels.layout import MISSING, TILE, Complexes, Doubles, Integers, Mask
from mtfast.spectral.buffers import in_turn
from mtfast.spectral.store import LevelStore, Store

_LEAST_NOISE = 0.01  # of an output's power: T itself varies about that much within a harmonic's width
_CHANCE = 8.0  # explained power over σ² that two unrelated inputs seldom exceed; its mean is 2 or 3
# Lags in window lengths: half a sample apart, up to where little overlap is left.
_TRIALS = np.arange(-96, 97) / 256
_CLEAR = 5.0  # standard deviations of a peak of L; chance reaches 4 among a thousand lags
# The least cosine between a stretch's T and the common one: 25°. Beyond it, more than the lag has changed.
_ALIKE = 0.9
_TEMPLATES = 8  # parts of the record, of which the most coherent gives the first T


@dataclass(frozen=True)
class Sums:
    """Cross-powers per stretch and frequency. Every window has unit power, so that none can dominate."""

    omega: Doubles  # [frequency], in radians a second
    window: Doubles  # [frequency], the length of its window in seconds
    count: Doubles  # [stretch, frequency], of windows
    yh: Complexes  # [stretch, frequency, output, input]
    hh: Complexes  # [stretch, frequency, input, input]
    yy: Doubles  # [stretch, frequency, output]


class Fit(NamedTuple):
    """Of some stretches together, per frequency and output."""

    transfer: Complexes  # T, with a last axis of inputs
    hh: Complexes
    explained: Doubles  # the power, summed over the windows
    noise: Doubles  # σ², of one window

    @property
    def strength(self) -> Doubles:
        """Explained power over σ², less what chance gives. The phase of T has a variance of half its inverse."""
        return np.maximum(self.explained / self.noise - _CHANCE, 0)

    @property
    def weight(self) -> Doubles:
        """2 / σ², falling to 0 where T is no more than chance."""
        return 2 * self.strength / (self.explained + 1e-20)


class Lags(NamedTuple):
    seconds: Doubles  # [stretch]
    weight: Doubles  # [stretch], the inverse of the variance; 0 where no lag can be told
    signs: Doubles  # [stretch, output], −1 where it is reversed
    fit: Fit


class _Positions:
    """Where a mask is set, as unbroken stretches: a list of the positions would take eight times the mask's room."""

    def __init__(self, mask: Mask) -> None:
        self._starts, self._stops = edges_of(mask).T
        self._passed = np.cumsum(self._stops - self._starts)  # by the end of each

    def __len__(self) -> int:
        return int(self._passed[-1]) if self._passed.size else 0

    def take(self, indices: Integers) -> Integers:
        """An index beyond the end gives the last."""
        indices = np.minimum(indices, len(self) - 1)
        own = self._passed.searchsorted(indices, "right")
        return np.asarray(self._stops[own] - self._passed[own] + indices)

    def before(self, positions: Integers) -> Integers:
        """How many lie before each of these."""
        own = np.minimum(self._stops.searchsorted(positions), len(self._stops) - 1)
        stops = self._stops[own]
        return np.asarray(
            self._passed[own] - stops + np.minimum(np.maximum(positions, self._starts[own]), stops)
        )


class Pair:
    """The windows that two inputs and one or two outputs all have."""

    def __init__(self, store: Store, inputs: list[int], outputs: list[int], fewest: int) -> None:
        """Levels with under `fewest` such windows are left out."""
        self.rows = np.array(inputs + outputs)
        self.levels: list[tuple[LevelStore, _Positions]] = []
        for level in store.levels.values():
            if level.size >= fewest:
                worst = reduce(np.minimum, in_turn(level.gap_grades, outputs))
                worst = reduce(np.maximum, in_turn(level.gap_grades, inputs), worst)
                if len(positions := _Positions(worst < MISSING)) >= fewest:
                    self.levels.append((level, positions))
        # The finest level that covers most of the time: a finer one may hold only bursts.
        covered = [len(positions) * level.level.seconds for level, positions in self.levels]
        self._base = next((k for k, own in enumerate(covered) if 2 * own > max(covered)), 0)

    @property
    def windows(self) -> int:
        return len(self.levels[self._base][1]) if self.levels else 0

    def time(self, shares: Doubles) -> Integers:
        """The nanoseconds by which these shares of the windows have passed, so that gaps do not count."""
        level, positions = self.levels[self._base]
        grid, chosen = level.level, positions.take(np.round(shares * (len(positions) - 1)).astype(np.int64))
        samples = level.numbers(chosen) * grid.hop + grid.window // 2
        return round(grid.origin) + (samples * float(grid.interval)).astype(np.int64)

    def sums(self, edges: Integers, centres: Integers, most: int) -> Sums:
        """Of the stretches between these times: on each level, of the `most` windows nearest to each centre."""
        parts = [self._level_sums(*level, edges, centres, most) for level in self.levels]
        omega, window, counts, powers = zip(*parts, strict=True)
        cross = np.concatenate(powers, axis=1, dtype=np.complex128)
        yy = cross.diagonal(axis1=2, axis2=3)[..., 2:].real
        count = np.concatenate(counts, axis=1)
        return Sums(
            np.concatenate(omega), np.concatenate(window), count, cross[:, :, 2:, :2], cross[:, :, :2, :2], yy
        )

    def _level_sums(
        self, level: LevelStore, positions: _Positions, edges: Integers, centres: Integers, most: int
    ) -> tuple[Doubles, Doubles, Doubles, Complexes]:
        grid = level.level
        samples = (np.concatenate((edges, centres)) - round(grid.origin)) / float(grid.interval)
        tiles, lanes = np.divmod(
            np.ceil((samples - grid.window / 2) / grid.hop - 1e-3).astype(np.int64), TILE
        )
        slots = level.tiles.searchsorted(tiles)
        places = positions.before(slots * TILE + lanes * (level.tiles.take(slots, mode="clip") == tiles))
        bounds, middle = places[: len(edges)], places[len(edges) :]
        count = np.minimum(np.diff(bounds), most)
        first = np.minimum(np.maximum(middle - count // 2, bounds[:-1]), bounds[1:] - count)
        offsets = np.arange(max(count.max(), 1))
        chosen = positions.take(first[:, None] + offsets)
        # Neighbouring harmonics say much the same, and a dozen show the slope of the phase.
        step = max(2, len(level.harmonics) // 12)
        stored = level.buffer.view()[:, :, 1:-1:step]
        parts = stored[
            self.rows[:, None, None], chosen // TILE, :, :, chosen % TILE
        ]  # [row, stretch, window, ...]
        usable = (offsets < count[:, None]) & (level.gap_grades[self.rows[:, None, None], chosen] < MISSING)
        power = np.einsum("rswhp,rswhp->rsw", parts, parts)
        power[:2] = power[0] + power[1]
        scale = usable / np.sqrt(power + np.float32(1e-30))
        values = np.ascontiguousarray(parts).view(np.complex64)[..., 0] * scale[..., None]
        values = np.ascontiguousarray(values.transpose(1, 3, 0, 2))
        omega = 2 * np.pi * np.array(level.harmonics[1:-1:step]) / grid.seconds
        counts = np.repeat(count[:, None].astype(float), len(omega), axis=1)
        return omega, np.full(len(omega), grid.seconds), counts, values @ values.conj().swapaxes(2, 3)


def fitted(sums: Sums, weight: Doubles, lags: Doubles | None = None, signs: Doubles | None = None) -> Fit:
    """T from the stretches with a weight of 1, once their lags and signs are taken out."""
    turned = sums.yh
    if lags is not None and signs is not None:
        turned = turned * (np.exp(1j * lags[:, None] * sums.omega)[:, :, None] * signs[:, None])[..., None]

    def total(values: np.ndarray) -> np.ndarray:
        return np.asarray(weight @ values.reshape(len(values), -1)).reshape(values.shape[1:])

    yh, hh, yy, count = map(total, (turned, sums.hh, sums.yy, sums.count))
    transfer = yh @ _inverse(hh)
    explained = (transfer * yh.conj()).sum(axis=2).real * (count > 4)[:, None]
    noise = np.maximum(yy - explained, _LEAST_NOISE * yy) / np.maximum(count - 2, 1)[:, None] + 1e-20
    return Fit(transfer, hh, explained, noise)


def scores(sums: Sums, fit: Fit) -> Complexes:
    """S [stretch, frequency, output]."""
    weighted = fit.weight[..., None] * fit.transfer.conj()
    return np.asarray(sums.yh[..., 0] * weighted[..., 0] + sums.yh[..., 1] * weighted[..., 1])


def phase_changes(sums: Sums, least: float) -> bool:
    """Whether some stretch turns the phase of T by over `least` radians on a level, or by half a radian at a frequency.

    The second is for a long lag, whose phases cancel over a level. Either must exceed 4 or 5 standard errors.
    """

    def turned(score: Complexes, angle: float, errors: float) -> bool:
        size = abs(score)  # the inverse of the phase's variance
        return bool((size - score.real > np.maximum(angle**2 * size, errors**2) / 2).any())

    score = scores(sums, fitted(sums, np.ones(len(sums.count)))).sum(axis=2)
    levels = np.flatnonzero(np.diff(sums.window, prepend=0))
    return turned(np.add.reduceat(score, levels, axis=1), least, 4) or turned(score, 0.5, 5)


def measured(sums: Sums) -> Lags:
    """Each stretch's lag, against an arbitrary zero."""
    stretches = len(sums.count)
    part = np.arange(stretches) * _TEMPLATES // stretches
    fits = (fitted(sums, (part == k).astype(float)) for k in range(_TEMPLATES))
    fit = max(fits, key=lambda fit: np.log1p(fit.strength).sum())
    trials = np.unique(np.outer(np.unique(sums.window), _TRIALS))
    overlaps = overlap(sums, trials).T
    turns = overlaps * np.exp(1j * np.outer(sums.omega, trials))
    power = sums.yy / np.maximum(sums.count, 1)[..., None]
    for _ in range(3):
        score, predicted = scores(sums, fit), _power(fit.transfer, sums.hh)
        likelihood = (score.swapaxes(1, 2).reshape(-1, len(turns)) @ turns).real
        likelihood = likelihood.reshape(stretches, -1, len(trials))
        # In units of its scatter where Y is unrelated to H, or the short windows would drown a long lag.
        chance = (fit.weight**2 * predicted * power / 2).sum(axis=2) @ overlaps**2
        clarity = abs(likelihood).sum(axis=1) / np.sqrt(chance + 1e-30)
        best = clarity.argmax(axis=1)
        lags, signs = trials[best], np.where(likelihood[np.arange(stretches), :, best] < 0, -1.0, 1.0)
        near = overlaps.T[best, :, None]
        score = score * signs[:, None] * near
        for _ in range(3):  # Newton's steps, from the best trial
            turned = score * np.exp(1j * lags[:, None] * sums.omega)[..., None]
            lags = lags - turned.imag.sum(axis=2) @ sums.omega / (
                abs(turned).sum(axis=2) @ sums.omega**2 + 1e-30
            )
        # The cosine between T and the stretch's own, for the output that agrees best.
        own, expected = ((fit.weight * near * part).sum(axis=1) for part in (_explained(sums), predicted))
        alike = (turned.real.sum(axis=1) / np.sqrt(np.maximum(own * expected, 1e-30))).max(axis=1)
        known = (clarity.max(axis=1) > _CLEAR) & (alike > _ALIKE)
        fit = fitted(sums, known.astype(float), lags, signs)
    return Lags(lags, known * np.maximum(turned.real.sum(axis=2) @ sums.omega**2, 0), signs, fit)


def overlap(sums: Sums, lags: Doubles) -> Doubles:
    """[lag, frequency]: the coherency that a lag leaves. A Hann taper's autocorrelation is nearly this Gaussian."""
    return np.exp(-7 * np.outer(lags, 1 / sums.window) ** 2)


def _power(transfer: Complexes, hh: Complexes) -> Doubles:
    """Of T H, per output."""
    return np.asarray(((transfer @ hh) * transfer.conj()).sum(axis=-1).real)


def _explained(sums: Sums) -> Doubles:
    """[stretch, frequency, output]: the power that the stretch's own T explains, less what two inputs do by chance."""
    explained = _power(sums.yh, _inverse(sums.hh))
    return explained - 2 * (sums.yy - explained) / np.maximum(sums.count - 2, 1)[..., None]


def _inverse(hh: Complexes) -> Complexes:
    """With a ridge, which keeps T finite where B has one polarisation."""
    ridge = 1e-4 * (hh[..., 0, 0] + hh[..., 1, 1]).real + 1e-20
    return np.asarray(np.linalg.inv(hh + ridge[..., None, None] * np.eye(2)))
