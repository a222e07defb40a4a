"""Flags from the blocks of time: what the jackknife's errors hide, since they take the blocks as alike."""

from typing import NamedTuple

import numpy as np

from mtfast.base.stretches import sustained
from mtfast.estimation.solution import over_blocks, squared
from mtfast.estimation.values import Job, Solution
from mtfast.kernels.band import CrossPowers
from mtfast.kernels.layout import Doubles, Mask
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
        filled = np.count_nonzero(blocks.w, axis=2)[..., None]  # empty blocks sort last
        middle = np.take_along_axis(np.sort(level), filled // 2, axis=2)
        return cls(level, level < middle, level >= middle)

    def means(self, values: Doubles) -> Doubles:
        """Geometric ones, over the quiet and over the active half: [2, period, output]."""
        with np.errstate(all="ignore"):
            logarithm = np.log(values)
            return np.exp([logarithm.sum(axis=2, where=half) / half.sum(axis=2) for half in self[1:]])


def steady_b(solution: Solution) -> Mask:
    """Where the power of H hardly varies. A natural source does, so that is the mark of a sensor's noise."""
    halves = Halves.of(solution.blocks)
    calm, loud = halves.means(halves.level)
    return np.asarray(loud < _STEADY * calm)


def block_flags(job: Job, solution: Solution) -> dict[Reason, Mask]:
    """For each reason, where it holds: [period, output]."""
    blocks, hz = solution.blocks, np.array([name == "hz" for name in solution.outputs])
    halves, hh = Halves.of(blocks), over_blocks(blocks.hh)
    power = (hh[..., 0, 0] + hh[..., 1, 1]).real
    determinant = (hh[..., 0, 0] * hh[..., 1, 1]).real - abs(hh[..., 0, 1]) ** 2
    with np.errstate(all="ignore"):
        found = {
            Reason.POLARISED_B: determinant < _POLARISED * power**2,
            Reason.COARSE_B: _coarse(job, solution, power / 2 / over_blocks(blocks.w)),
        }
        if hz.any():
            found[Reason.UNEVEN_SOURCE] = _uneven(solution, halves)[:, None]
        if job.settings.errors == "jackknife":
            found |= _disagreements(solution, halves.quiet, np.where(hz, _TIPPER**2, squared(solution.value)))
    return {reason: where & np.isfinite(solution.value[..., 0]) for reason, where in found.items()}


def _disagreements(solution: Solution, quiet: Mask, size: Doubles) -> dict[Reason, Mask]:
    """A block's deviation is how far Z moves without it. Summed over like blocks, deviations cancel but for a bias."""
    deviations = solution.deviations[:, :, : quiet.shape[2]]
    each, bar = squared(deviations), np.maximum(_MATTERS**2 * size, 4 * solution.variance)
    # Before against after, at the worst time. Z lies at least twice the sum from one of the two.
    moved = squared(np.cumsum(deviations, axis=2)).max(axis=2)
    in_time = (moved > _IN_TIME * each.sum(axis=2)) & (4 * moved > bar)
    # Steady noise biases the quiet blocks most. They hold half of it, so the bias is twice their sum.
    moved = squared(np.einsum("pobi,pob->poi", deviations, quiet))
    by_activity = (moved > _BY_ACTIVITY * (each * quiet).sum(axis=2)) & (4 * moved > bar)
    # A source of noise spans a range of periods, also those within it at which the test falls just short.
    within = np.cumsum(by_activity, axis=0)
    by_activity |= (
        (within > 0) & (within < within[-1]) & (within[-1] >= _RANGE) & (4 * moved > _MATTERS**2 * size)
    )
    remote, textbook = solution.shares.get("remote", 0) > 0.5, solution.shares.get("corrected", 0) < 0.5
    return {
        Reason.PARTS_DISAGREE: in_time & ~by_activity,
        Reason.SHARED_NOISE: by_activity & remote,
        Reason.BIASED: by_activity & ~np.asarray(remote) & textbook,
    }


def _uneven(solution: Solution, halves: Halves) -> Mask:
    """[period]: much of hz is unrelated to H, and that part waxes and wanes with the source, as noise would not."""
    blocks, z = solution.blocks, solution.value
    predicted = np.einsum("poi,pobij,poj->pob", z, blocks.hh, z.conj()).real
    residual = (blocks.ee - 2 * np.einsum("poi,pobi->pob", z, blocks.eh.conj()).real + predicted) / blocks.w
    (calm, loud), (calm_h, loud_h) = halves.means(residual)[..., -1], halves.means(halves.level)[..., -1]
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
