"""Flags from the blocks of time: what the jackknife's errors hide, since they take the blocks as alike."""

from typing import NamedTuple

import numpy as np

from mtfast.base.stretches import sustained
from mtfast.estimation.values import Job, Solution, squared
from mtfast.kernels.band import CrossPowers
from mtfast.kernels.layout import Complexes, Doubles, Mask
from mtfast.model.flags import Reason

_MATTERS = 0.05  # of a row of Z: a tenth in ρ, and the usual error floor of an inversion
_TIPPER = 2.0  # stands for the tipper's size: a sound source's geometry can change it by nearly 0.1
# Of a sum of deviations squared, over the sum of their squares. Chance exceeds each under once in a thousand times.
_IN_TIME, _BY_ACTIVITY = 2.5, 7.0
_RANGE = 3  # periods
_POLARISED = (
    0.01  # of the power of B in its strong polarisation: real sources leave over 0.05 in the weak one
)
_COARSE = 0.25  # of the power of B: the noise of rounding is then no longer steady, so the contrast estimate misses it
# A source of wavenumber k leaves hz = k C H, with C the depth of penetration, and changes Z by (k C)² / 2.
_UNEVEN = 4 * _MATTERS
_STEADY = 2.0  # times in power between the quiet and the active half: the natural source varies by more


class Halves(NamedTuple):
    """The blocks of time [period, output, block], by the power of H in them."""

    level: Doubles  # of a mean window
    quiet: Mask
    active: Mask

    @classmethod
    def of(cls, blocks: CrossPowers) -> "Halves":
        with np.errstate(all="ignore"):
            level = (blocks.hh[..., 0, 0].real + blocks.hh[..., 1, 1].real) / 2 / blocks.w
        filled = (blocks.w != 0).sum(axis=2).ravel()  # empty blocks sort last
        ordered = np.sort(level).reshape(len(filled), -1)
        middle = ordered[np.arange(len(filled)), filled // 2].reshape(*level.shape[:2], 1)
        return cls(level, level < middle, level >= middle)

    def means(self, values: Doubles) -> Doubles:
        """Geometric ones, over the quiet and over the active half: [2, period, ...]."""
        halves = np.array(self[1:])
        with np.errstate(all="ignore"):
            return np.asarray(np.exp(np.where(halves, np.log(values), 0).sum(axis=-1) / halves.sum(axis=-1)))


def steady_b(solution: Solution) -> Mask:
    """Where the power of H hardly varies. A natural source does, so that is the mark of a sensor's noise."""
    halves = Halves.of(solution.blocks)
    calm, loud = halves.means(halves.level)
    return np.asarray(loud < _STEADY * calm)


def block_flags(job: Job, solution: Solution) -> dict[Reason, Mask]:
    """For each reason, where it holds: [period, output]."""
    hz = [name == "hz" for name in solution.outputs]
    halves, hh = Halves.of(solution.blocks), solution.total.hh
    power = (hh[..., 0, 0] + hh[..., 1, 1]).real
    determinant = (hh[..., 0, 0] * hh[..., 1, 1]).real - abs(hh[..., 0, 1]) ** 2
    with np.errstate(all="ignore"):
        found = {
            Reason.POLARISED_B: determinant < _POLARISED * power**2,
            Reason.COARSE_B: _coarse(job, solution, power / 2 / solution.total.w),
        }
        if any(hz):
            found[Reason.UNEVEN_SOURCE] = _uneven(solution, halves)[:, None]
        if job.settings.errors == "jackknife":
            found |= _disagreements(solution, halves.quiet, np.where(hz, _TIPPER**2, squared(solution.value)))
    solved = np.isfinite(solution.value[..., 0])
    return {reason: where & solved for reason, where in found.items()}


def _disagreements(solution: Solution, quiet: Mask, size: Doubles) -> dict[Reason, Mask]:
    """A block's deviation is how far Z moves without it. Summed over like blocks, deviations cancel but for a bias."""
    deviations = solution.deviations[:, :, : quiet.shape[2]]
    each, bar = _squares(deviations), np.maximum(_MATTERS**2 * size, 4 * solution.variance)
    # Before against after, at the worst time. Z lies at least twice the sum from one of the two.
    moved = _squares(deviations.cumsum(axis=2)).max(axis=2)
    in_time = (moved > _IN_TIME * each.sum(axis=2)) & (4 * moved > bar)
    # Steady noise biases the quiet blocks most. They hold half of it, so the bias is twice their sum.
    moved = squared((quiet[:, :, None] @ deviations)[:, :, 0])
    by_activity = (moved > _BY_ACTIVITY * (each * quiet).sum(axis=2)) & (4 * moved > bar)
    # A source of noise spans a range of periods, also those within it at which the test falls just short.
    if np.count_nonzero(by_activity) >= _RANGE:
        within = by_activity.cumsum(axis=0)
        inside = (within > 0) & (within < within[-1]) & (within[-1] >= _RANGE)
        by_activity |= inside & (4 * moved > _MATTERS**2 * size)
    remote, textbook = solution.shares.get("remote", 0) > 0.5, solution.shares.get("corrected", 0) < 0.5
    return {
        Reason.PARTS_DISAGREE: in_time & ~by_activity,
        Reason.SHARED_NOISE: by_activity & remote,
        Reason.BIASED: by_activity & ~np.asarray(remote) & textbook,
    }


def _squares(rows: Complexes) -> Doubles:
    """As `squared`, and three times as fast on a row per block."""
    parts = rows.view(np.float64)
    return np.asarray(np.einsum("...i,...i", parts, parts))


def _uneven(solution: Solution, halves: Halves) -> Mask:
    """[period]: much of hz is unrelated to H, and that part waxes and wanes with the source, as noise would not."""
    blocks, z = solution.blocks, solution.value[:, -1, :, None]  # hz is the last output
    predicted = blocks.hh[:, -1].reshape(len(z), -1, 4) @ (z * z.conj().mT).reshape(-1, 4, 1)
    shared = blocks.eh[:, -1] @ z.conj()
    residual = (blocks.ee[:, -1] + (predicted - 2 * shared).real[..., 0]) / blocks.w[:, -1]
    own = Halves(halves.level[:, -1], halves.quiet[:, -1], halves.active[:, -1])
    (calm, loud), (calm_h, loud_h) = own.means(residual), own.means(own.level)
    follows = (loud_h > _STEADY * calm_h) & ((loud / calm) ** 2 > loud_h / calm_h)
    return sustained(follows & (loud > _UNEVEN * loud_h), 3)


def _coarse(job: Job, solution: Solution, level: Doubles) -> Mask:
    """Where the noise of rounding is much of B. Only a remote takes that out for certain."""
    alone = np.zeros(level.shape, bool) | (solution.shares.get("remote", 0) < 0.5)
    if not alone.any():
        return alone
    noise = np.zeros(len(level))
    for density, response in job.store.rounding.get(job.local, ()):
        noise += density / (abs(response(1 / job.periods)) ** 2 if response else 1) / 2
    bands = [job.bands[k] for k in job.first_bands]
    unit = [job.store.to_density(b, np.array(b.centre)) ** 2 / (b.last - b.first + 1) for b in bands]
    return np.asarray(alone & (noise[:, None] > _COARSE * level * np.array(unit)[:, None]))
