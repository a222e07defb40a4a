"""The robust weight w of each window, and the sums that it weighs.

It is a regression M-estimate, as in Egbert and Booker (1986). It differs in that its weights fall to zero, and its
noise level grows with the field. All harmonics of a band in one window share a weight, and each output has its own:

    w = trust · f(residual / (cutoff · max(floor + share · activity, doubt · common))) / (floor + share′ · signal)

    f(x)       1 / (1 + x³): it drops an outlier, where Huber's weight would only shrink
    residual   |E − Z H|², over the band's harmonics
    floor      the residual power of steady noise
    signal     the power of E that R predicts in this window
    share      the part of the signal that is left as residual too, so that a storm is no outlier
    activity   the signal; but where R is H no more than 30 |E|², since a spike in H would pass for signal
    doubt      the squared relative error that Z itself may have, by chance
    common     the power that E and Z H both show; so a burst of signal is no outlier for showing up that error
    share′     the share, under a lower cap for a single site; but enough that no window outweighs 40 average ones
    trust      from 0 to 1: how far R is believed in this window (see `reference.py`)

Z, floor and share are found by iterating (`kernels/fit.py`), and `kernels/weights.py` computes w. It depends on the
local noise through its magnitude alone, so it brings no bias to a remote reference.

For speed, the iteration runs on a sample of the windows. A pass over all of them then gives the sums, and a Newton
step moves Z to where iterating on all would have led.
"""

from collections.abc import Callable, Collection, Sequence
from contextlib import nullcontext
from dataclasses import replace
from functools import lru_cache, partial
from threading import get_ident
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from mtfast.base.progress import Progress
from mtfast.estimation.selection import narrowed
from mtfast.estimation.values import Field, Job, Reference, Sums, Weights, Windows
from mtfast.kernels import band as layout
from mtfast.kernels.band import Contrast, CrossPowers, Mix, Records, Regression, Scratch, WeightRule
from mtfast.kernels.lanes import WIDTH
from mtfast.kernels.layout import TILE, Integers, Singles, aligned_empty
from mtfast.kernels.regression import BATCH, fit_sample, newton_step, sum_windows
from mtfast.kernels.team import run_tasks
from mtfast.kernels.weights import robust_factor
from mtfast.spectral.buffers import Buffer
from mtfast.spectral.plan import FEWEST_WINDOWS

Result = TypeVar("Result")

# The cutoff lies this many standard deviations above the mean residual power of Gaussian noise. Under such noise
# the weights then keep 96 % of the efficiency of least squares with one coefficient a window, and 98 % with six.
_CUTOFF_DEVIATIONS = 3.6
# The caps on share and on share′. The sizes were chosen on synthetic records.
_SHARE_CAPS = {
    # What a remote sees is signal, so the residual may be several times as large and still be no outlier.
    Field.REMOTE: (8.0, 8.0),
    # Noise in H passes for signal, and cultural noise must not pass for a share. Strong windows are the ones that
    # noise biases least, so they are hardly weighted down.
    Field.LOCAL_H: (0.05, 0.005),
    # Noise at both ends must not pass for a share. What a real source needs beyond this, `note_agreement` allows.
    Field.INTERSTATION: (0.05, 0.05),
}
_FEWEST_FOR_WEIGHTS = 10  # independent coefficients: fewer cannot tell an outlier from the noise level
_MOST_PASSES = 6  # over all windows; one is nearly always enough
_FEWEST_FOR_THREADS = 4000  # windows in a band: with fewer, a thread costs more than it saves

_NO_MIX = Mix(np.empty((0, 2), np.int64), np.empty((0, 2, 4), np.float32), np.empty((0, 0), np.float32))
_EMPTY = np.empty(0, np.float32)
_NO_STRETCHES = np.empty(0, np.int64), np.empty((0, 0, 0), np.float32)


def robust_weights(job: Job, windows: Sequence[Windows], reference: Reference) -> Weights:
    """Fit the weights of every band. With `robust=False`, w is the trust alone."""
    weights = unfitted_weights(job, windows, reference)
    each_band(job, weights, partial(fit_band, weights))
    return replace(weights, fit_is_due=False)


def unfitted_weights(job: Job, windows: Sequence[Windows], reference: Reference) -> Weights:
    """For `cross_powers` to fit, which spares the workers a stop between the two."""
    settings, used, regressions, rules = job.settings, [], [], []
    options = bool(settings.high_breakdown), bool(settings.bounded_influence), bool(settings.bursts)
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
                trust=_EMPTY if r.trust is None else r.trust,
                mix=r.mix or _NO_MIX,
            )
        )
        robust = settings.robust and max(own.counts) * band.independent >= _FEWEST_FOR_WEIGHTS
        rules.append(weight_rule(reference.field, band.independent, bool(robust), *options))
    models = np.zeros((len(used), len(used[0].counts)), layout.MODEL)
    slopes, bursts = np.zeros((*models.shape, 2), np.complex64), np.zeros(len(used), bool)
    return Weights(used, regressions, rules, models, slopes, bursts, fit_is_due=True)


@lru_cache(maxsize=256)
def weight_rule(
    field: Field, independent: float, robust: bool, high_breakdown: bool, bounded: bool, bursts: bool
) -> WeightRule:
    """Under Gaussian noise a window's residual power has a gamma distribution, whose shape is `independent`."""
    cutoff = 1 + _CUTOFF_DEVIATIONS / independent**0.5
    ratio = np.linspace(0.002, 20, 5000)  # of the residual power to its mean; whole groups of 8
    density = np.exp((independent - 1) * np.log(ratio) + independent * (1 - ratio))
    weight = density * robust_factor(ratio.reshape(-1, WIDTH) / cutoff, lowered=0).ravel()
    return WeightRule(
        robust=robust,
        high_breakdown=high_breakdown,
        bounded_influence=bounded,
        bursts=bursts,
        held=False,
        search=robust and high_breakdown and field is Field.LOCAL_H,
        screen=robust and high_breakdown and field is Field.INTERSTATION,
        share_cap=_SHARE_CAPS[field][0],
        weighing_cap=_SHARE_CAPS[field][1],
        independent=independent,
        cutoff=cutoff,
        consistency=float(np.sum(ratio * weight) / weight.sum()),
    )


def fit_band(weights: Weights, k: int, scratch: Scratch) -> None:
    """Fit the models of band k to its sample, in place, going on from where they stand."""
    windows, models = weights.windows[k], weights.models[k]
    if windows.level.buffer.spilled and windows.sampled < 1:
        coefficients, regression, sample = _gathered(windows, weights.regressions[k])
    else:
        coefficients, regression, sample = windows.level.buffer.view(), weights.regressions[k], windows.sample
    given = regression, weights.rules[k], weights.slopes[k].view(np.float32), models
    fit_sample(coefficients, *given, sample, np.zeros(len(models), layout.MODEL), scratch)


def _gathered(windows: Windows, regression: Regression) -> tuple[Singles, Regression, Integers]:
    """The sample's tiles side by side. A view of a file would take in ten times as much: the pages around each."""
    tiles, groups = np.divmod(windows.sample, TILE // WIDTH)
    harmonics = slice(regression.harmonic - 1, regression.harmonic + regression.harmonics + 1)
    chosen = (TILE * tiles[:, None] + np.arange(TILE)).ravel()

    def own(values: NDArray[Any]) -> NDArray[Any]:
        return values.take(chosen, axis=-1) if values.size else values

    mix = regression.mix._replace(parts=own(regression.mix.parts))
    regression = regression._replace(
        first_tile=0, harmonic=1, usable=own(regression.usable), trust=own(regression.trust), mix=mix
    )
    sample = TILE // WIDTH * np.arange(len(tiles)) + groups
    sample.flags.writeable = False  # as `Windows.sample` is
    return windows.level.gathered(windows.first_tile + tiles, harmonics), regression, sample


def cross_powers(
    job: Job,
    weights: Weights,
    with_agreement: bool = False,
    progress: Progress = None,
    with_stretches: bool = False,
) -> Sums:
    """⟨w E Rᴴ⟩, ⟨w H Rᴴ⟩ and the rest, per block of time.

    Where the weights were fitted to a sample, a Newton step shifts ⟨w E Rᴴ⟩ to what weights fitted to all windows
    would give. If that step is large, the band is summed again.
    """
    fit_is_due, weights = weights.fit_is_due, replace(weights, models=weights.models.copy(), fit_is_due=False)
    models, usable = weights.models, np.array([windows.counts for windows in weights.windows])
    powers = zero_powers(*models.shape, len(weights.windows[0].edges) - 1)
    tallies = np.zeros(models.shape, layout.TALLY)
    stretches = [job.stretches.empty(own) if with_stretches else _NO_STRETCHES for own in weights.windows]

    def settle(k: int, scratch: Scratch, agreement: Buffer | None = None) -> None:
        windows, own, tally = weights.windows[k], CrossPowers(*[part[k] for part in powers]), tallies[k]
        if fit_is_due:
            fit_band(weights, k, scratch)
        for repeat in range(_MOST_PASSES):
            for array in (*own, tally, stretches[k][1]) if repeat else ():
                array[:] = 0
            add_windows(job, weights, k, windows.edges, own, tally, scratch, agreement, None, stretches[k])
            exact = windows.sampled == 1 or not weights.rules[k].robust
            if exact or newton_step(own, tally, windows.sampled, models[k]):
                break

    def settled(k: int, scratch: Scratch) -> Singles:
        if with_agreement:
            return job.shelf.drafted(weights.windows[k].usable.shape[1], partial(settle, k, scratch))
        settle(k, scratch)
        return _EMPTY

    agreement = each_band(job, weights, settled, progress)
    # A fit that failed on windows that were there leaves weights that mean nothing.
    if np.count_nonzero(failed := np.isinf(models["variance"])):
        robust = np.array([[rule.robust] for rule in weights.rules])
        tallies["unsettled"] |= robust & failed & (usable >= FEWEST_WINDOWS)
    return Sums(powers, tallies, usable, weights, agreement, [sums for _, sums in stretches])


def add_windows(
    job: Job,
    weights: Weights,
    k: int,
    edges: Integers,
    powers: CrossPowers,
    tallies: Records,
    scratch: Scratch,
    agreement: Buffer | None = None,
    contrast: Contrast | None = None,
    stretches: tuple[Integers, Singles] = _NO_STRETCHES,
) -> None:
    """Add the windows of band k between the first and the last edge to powers[output, block]."""
    level, regression, per_tile = weights.windows[k].level, weights.regressions[k], TILE // WIDTH
    fit = regression, weights.rules[k], weights.slopes[k].view(np.float32), weights.models[k]
    contrast = contrast or Contrast(_EMPTY, powers)
    low, high = int(edges[0]) // WIDTH, -(-int(edges[-1]) // WIDTH)
    # Slabs of whole batches, so that the sums are rounded alike in memory and on disk.
    step = max(level.slab_tiles * per_tile // BATCH, 1) * BATCH
    for first in range(low, high, step):
        groups = first, min(first + step, high)
        own = (
            agreement.writing(range(1), WIDTH * first, WIDTH * groups[1])
            if agreement
            else nullcontext([_EMPTY])
        )
        with own as (agreed,):
            sums = edges, powers, tallies
            sum_windows(level.buffer.view(), *fit, groups, *sums, agreed, contrast, *stretches, scratch)
        job.shelf.release()


def zero_powers(*shape: int) -> CrossPowers:
    er, hr, eh, hh = (np.zeros((*shape, *tail), np.complex128) for tail in ((2,), (2, 2), (2,), (2, 2)))
    return CrossPowers(er, hr, eh, hh, np.zeros(shape), np.zeros(shape))


def scratch_for(regressions: Sequence[Regression], groups: int) -> Scratch:
    """Room for this many groups of windows of any of the bands."""
    [rows] = {len(regression.rows) for regression in regressions}  # one number: the kernels check no index
    harmonics = max(regression.harmonics for regression in regressions)
    return Scratch(
        aligned_empty(rows, harmonics, 2, WIDTH),
        aligned_empty(groups, rows, layout.FEATURES, WIDTH),
        aligned_empty(groups, layout.QUANTITIES, WIDTH),
    )


def each_band(
    job: Job,
    weights: Weights,
    work: Callable[[int, Scratch], Result],
    progress: Progress = None,
    only: Collection[int] | None = None,
) -> list[Result]:
    """Spread the bands, or `only` some, over the workers, each with scratch of its own."""
    sizes, scratch = [regression.usable.shape[1] for regression in weights.regressions], dict[int, Scratch]()
    groups = max(BATCH, *(len(windows.sample) for windows in weights.windows))

    def task(k: int) -> Result:
        if (worker := get_ident()) not in scratch:
            scratch[worker] = scratch_for(weights.regressions, groups)
        job.shelf.release()
        return work(k, scratch[worker])

    chosen = range(len(sizes)) if only is None else sorted(only)
    order = sorted(chosen, key=lambda k: (-sizes[k], -weights.regressions[k].harmonics))
    workers = job.workers if sizes[order[0]] > _FEWEST_FOR_THREADS else 1
    results = dict(zip(order, run_tasks(task, order, workers, progress, largest_first=True), strict=True))
    return [results[k] for k in chosen]
