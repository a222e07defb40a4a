"""The robust weight w of each window, and the sums that it weighs.

All harmonics of a band in one window share a weight, and each output has its own:

    w = trust · f(residual / (cutoff · expected)) / expected

    residual = |E − Z H|², over the band's harmonics
    expected = floor + share · signal     steady noise, and noise that grows with the field, so a storm is no outlier
    f(x)     = 1 / (1 + x³)               falls to zero for an outlier, where Huber's weight would only shrink
    trust      from 0 to 1                how far the reference is believed in this window: see `reference.py`

Z, floor and share are found by iterating (`kernels/fit.py`), and `kernels/weights.py` computes w. It depends on the
local noise through its magnitude alone, so it brings no bias to a remote reference.

For speed, the iteration runs on a sample of the windows. A pass over all of them then gives the sums, and a Newton
step moves Z to where iterating on all would have led.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache
from math import prod
from typing import TypeVar

import numpy as np

from mtfast.base.workers import Progress, run_tasks
from mtfast.estimation.selection import narrowed
from mtfast.estimation.values import BandReference, Field, Job, Reference, Sums, Weights, Windows
from mtfast.kernels import band as layout
from mtfast.kernels.band import Agreement, CrossPowers, Mix, Records, Regression, Scratch, WeightRule
from mtfast.kernels.lanes import WIDTH
from mtfast.kernels.layout import TILE, Integers, Singles
from mtfast.kernels.regression import fit_sample, newton_step, sum_windows
from mtfast.kernels.weights import robust_factor
from mtfast.spectral.plan import FEWEST_WINDOWS

Result = TypeVar("Result")

# The cutoff lies this many standard deviations above the mean residual power of Gaussian noise, so that such noise
# loses little weight.
_CUTOFF_DEVIATIONS = 3.6
# The largest share that counts as activity, and the largest that weights strong windows down. A remote's signal is
# sure to be signal. Inputs that are their own reference can pass noise off as activity, a noisy remote most of all;
# and a single site's strong windows are the ones that its own noise biases least, so they keep most of their weight.
_SHARES = {Field.REMOTE: (8.0, 8.0), Field.LOCAL_H: (0.5, 0.005), Field.INTERSTATION: (0.05, 0.05)}
_FEWEST_FOR_WEIGHTS = 10  # independent coefficients: fewer cannot tell an outlier from the noise level
_MOST_PASSES = 6  # over all windows; one is nearly always enough
_GROSS = 0.03  # of agreement with the standard fit, which takes a residual of about three times the limit
_FEWEST_FOR_THREADS = 4000  # windows in a band: with fewer, a thread costs more than it saves

# Groups that are weighed at a time: their powers fit the fastest cache.
_BATCH = np.arange(16, dtype=np.int64)
_NO_MIX = Mix(np.empty((0, 2), np.int64), np.empty((0, 2, 4), np.float32), np.empty((0, 0), np.float32))
_NO_AGREEMENT = Agreement(*np.empty((2, 0), np.float32))


def robust_weights(job: Job, windows: Sequence[Windows], reference: Reference) -> Weights:
    """Fit the weights of every band. With `robust=False`, w is the trust alone."""
    return fitted(job, _unfitted(job, windows, reference))


def _unfitted(job: Job, windows: Sequence[Windows], reference: Reference) -> Weights:
    settings, used, regressions, rules = job.settings, [], [], []
    full_trust = np.ones(max(own.usable.shape[1] for own in windows), np.float32)
    for band, own, r in zip(job.bands, windows, reference.bands, strict=True):
        used.append(own := own if r.present is None else narrowed(own, r.present))
        regressions.append(
            Regression(
                rows=np.array(own.rows + r.rows, np.int64),
                outputs=len(own.counts),
                reference_at=len(own.rows) if r.rows else 0,
                first_tile=own.first_tile,
                harmonic=band.first - own.level.harmonics.start,
                harmonics=band.last - band.first + 1,
                centre=band.centre,
                leak=band.level.taper.leak,
                usable=own.usable.view(np.uint8),
                trust=full_trust[: own.usable.shape[1]] if r.trust is None else r.trust,
                mix=r.mix or _NO_MIX,
            )
        )
        robust = settings.robust and max(own.counts) * band.independent >= _FEWEST_FOR_WEIGHTS
        options = bool(robust), bool(settings.high_breakdown), bool(settings.bounded_influence)
        rules.append(weight_rule(reference.field, band.independent, *options))
    models = np.zeros((len(used), len(used[0].counts)), layout.MODEL)
    return Weights(
        reference.field, used, regressions, rules, models, np.zeros((*models.shape, 2), np.complex64)
    )


@lru_cache(maxsize=256)
def weight_rule(
    field: Field, independent: float, robust: bool, high_breakdown: bool, bounded: bool
) -> WeightRule:
    """Under Gaussian noise a window's residual power has a gamma distribution, whose shape is `independent`."""
    cutoff = 1 + _CUTOFF_DEVIATIONS / independent**0.5
    ratio = np.linspace(0.002, 20, 5000)  # of the residual power to its mean
    density = np.exp((independent - 1) * np.log(ratio) + independent * (1 - ratio))
    weight = density * robust_factor(ratio.reshape(-1, WIDTH) / cutoff, lowered=0).ravel()
    # With R = E, the weights are those of the standard fit: see `_referred_to_e`.
    field = Field.LOCAL_H if field is Field.LOCAL_E else field
    return WeightRule(
        robust=robust,
        high_breakdown=high_breakdown,
        bounded_influence=bounded,
        search=robust and high_breakdown and field is Field.LOCAL_H,
        screen=robust and high_breakdown and field is Field.INTERSTATION,
        most_share=_SHARES[field][0],
        weighing_share=_SHARES[field][1],
        independent=independent,
        cutoff=cutoff,
        consistency=float(np.sum(ratio * weight) / weight.sum()),
    )


def fitted(job: Job, weights: Weights) -> Weights:
    """With the models fitted to each band's sample, going on from where they stand."""
    models, spare, slopes = (
        weights.models.copy(),
        np.zeros_like(weights.models),
        weights.slopes.view(np.float32),
    )

    def fit(k: int) -> None:
        windows, regression = weights.windows[k], weights.regressions[k]
        scratch = scratch_for(regression, windows.sample)
        fit_sample(
            windows.level.buffer.view(), regression, weights.rules[k], slopes[k], models[k], spare[k], scratch
        )

    _each_band(job, weights, fit)
    return replace(weights, models=models)


def cross_powers(job: Job, weights: Weights, with_agreement: bool = False, progress: Progress = None) -> Sums:
    """⟨w E Rᴴ⟩, ⟨w H Rᴴ⟩ and the rest, per block of time, with weights that have settled."""
    weights = replace(weights, models=weights.models.copy())
    models, usable = weights.models, np.array([windows.counts for windows in weights.windows])
    powers = zero_powers(*models.shape, len(weights.windows[0].edges) - 1)
    tallies = np.zeros(models.shape, layout.TALLY)

    def settle(k: int) -> Agreement:
        windows, own = weights.windows[k], CrossPowers(*(part[k] for part in powers))
        size = windows.usable.shape[1]
        agreement = Agreement(*np.zeros((2, size), np.float32)) if with_agreement else _NO_AGREEMENT
        for repeat in range(_MOST_PASSES):
            for array in (*own, tallies[k]) if repeat else ():
                array[:] = 0
            tallies["settled"][k] = True
            add_windows(weights, k, windows.edges, own, tallies[k], agreement)
            exact = windows.sampled == 1 or not weights.rules[k].robust
            if exact or newton_step(own, tallies[k], windows.sampled, models[k]):
                break
        return agreement

    agreement = _each_band(job, weights, settle, progress)
    # A fit that failed on windows that were there leaves weights that mean nothing.
    robust = np.array([[rule.robust] for rule in weights.rules])
    tallies["settled"] &= ~(robust & np.isinf(models["variance"]) & (usable >= FEWEST_WINDOWS))
    sums = Sums(powers, tallies, usable, weights, agreement)
    return _referred_to_e(job, sums) if weights.field is Field.LOCAL_E else sums


def _referred_to_e(job: Job, standard: Sums) -> Sums:
    """The standard sums, with those of ex and ey replaced by ones with R = E. The tipper stays as it is.

    Both rows share their weights, and only gross outliers of the standard fit are dropped: trimming ordinary
    residuals would tie the noise in E to that in H, which the admittance and crosspower methods take as unrelated.
    """
    windows = [narrowed(own, own.usable[0] & own.usable[1], outputs=2) for own in standard.weights.windows]
    weights = _unfitted(job, windows, Reference(Field.LOCAL_H, [BandReference()] * len(windows)))
    weights = fitted(job, replace(weights, slopes=standard.weights.slopes[:, :2].copy()))
    regressions = [regression._replace(reference_at=2) for regression in weights.regressions]
    if job.settings.robust:
        trust = [(own.fits > _GROSS).astype(np.float32) for own in cross_powers(job, weights, True).agreement]
        regressions = [
            regression._replace(trust=own) for regression, own in zip(regressions, trust, strict=True)
        ]
    rules = [rule._replace(robust=False) for rule in weights.rules]
    electric = cross_powers(job, replace(weights, regressions=regressions, rules=rules))
    electric.tallies["settled"] = standard.tallies["settled"][:, :2]

    def joined(own: np.ndarray, others: np.ndarray) -> np.ndarray:
        return np.concatenate((own, others[:, 2:]), axis=1)

    return replace(
        standard,
        powers=CrossPowers(*map(joined, electric.powers, standard.powers)),
        tallies=joined(electric.tallies, standard.tallies),
        usable=joined(electric.usable, standard.usable),
    )


def add_windows(
    weights: Weights,
    k: int,
    edges: Integers,
    powers: CrossPowers,
    tallies: Records,
    agreement: Agreement = _NO_AGREEMENT,
) -> None:
    """Add the windows of band k between the first and the last edge to powers[output, block]."""
    level, regression, per_tile = weights.windows[k].level, weights.regressions[k], TILE // WIDTH
    fit = regression, weights.rules[k], weights.slopes[k].view(np.float32), weights.models[k]
    low, high, scratch = int(edges[0]) // WIDTH, -(-int(edges[-1]) // WIDTH), scratch_for(regression, _BATCH)
    for start, stop in level.slabs(low // per_tile, -(-high // per_tile)):
        groups = max(start * per_tile, low), min(stop * per_tile, high)
        sum_windows(level.buffer.view(), *fit, groups, edges, powers, tallies, agreement, scratch)


def zero_powers(*shape: int) -> CrossPowers:
    er, hr, eh, hh = (np.zeros((*shape, *tail), np.complex128) for tail in ((2,), (2, 2), (2,), (2, 2)))
    return CrossPowers(er, hr, eh, hh, np.zeros(shape))


def scratch_for(regression: Regression, groups: Integers) -> Scratch:
    rows = len(regression.rows)
    return Scratch(
        groups,
        aligned_empty(rows, regression.harmonics, 2, WIDTH),
        aligned_empty(len(groups), rows, layout.FEATURES, WIDTH),
        aligned_empty(len(groups), layout.QUANTITIES, WIDTH),
    )


def aligned_empty(*shape: int) -> Singles:
    """No vector load from it straddles two cache lines."""
    room = np.empty(prod(shape) + 16, np.float32)
    return np.ndarray(shape, np.float32, room, -room.ctypes.data % 64)


def _each_band(
    job: Job, weights: Weights, work: Callable[[int], Result], progress: Progress = None
) -> list[Result]:
    """Spread the bands over the workers, the largest first so that the small ones fill the end."""
    sizes = [regression.trust.size for regression in weights.regressions]
    order = sorted(range(len(sizes)), key=lambda k: (-sizes[k], -weights.regressions[k].harmonics))
    workers = job.workers if max(sizes) > _FEWEST_FOR_THREADS else 1
    results = dict(zip(order, run_tasks(work, order, workers, progress, largest_first=True), strict=True))
    return [results[k] for k in range(len(sizes))]
