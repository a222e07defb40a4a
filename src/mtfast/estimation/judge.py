"""The flags: which periods of which channels are not to be trusted, and why.

A new flag is a member of `model.flags.Reason`, and a line in the table of `_tests`.
"""

from collections.abc import Sequence
from functools import reduce
from itertools import compress

import numpy as np

from mtfast.estimation.evidence import block_flags, steady_b
from mtfast.estimation.reference import best_explained
from mtfast.estimation.solution import pooled
from mtfast.estimation.values import Comparison, Field, Job, Selection, Solution, squared
from mtfast.kernels.layout import Integers, Mask
from mtfast.model.flags import Flag, Flags, Reason
from mtfast.spectral.plan import FEWEST_WINDOWS
from mtfast.spectral.schemes import FEWEST_COEFFICIENTS

LARGE_ERROR = 0.25  # of a row, or of 1 for the tipper: beyond it, first-order errors of ρ and phase fail
_LOW_COHERENCY = 0.7  # below this, noise in B may halve a single-site estimate
_MOST_DROPPED = 0.8  # beyond the three quarters that the robust start can withstand
# Chance coherence biases a remote estimate unless the remote explains over 20 / (independent coefficients) of local B.
# That bar is held between 1 %, since less is no common field at all, and 50 %, lest few windows put it beyond reach.
_WEAK_REFERENCE, _LOWEST_BAR, _HIGHEST_BAR = 20, 0.01, 0.5
_SOME_COHERENCY = 0.3  # far stations have more; K from few windows then has its error to show for it
_OF_SOLVING = Reason.NO_CONTRAST, Reason.NO_DIAGONAL, Reason.NO_ROOT, Reason.UNSTABLE_ROOT, Reason.TWO_ROOTS


def judge(
    job: Job,
    selection: Selection,
    remotes: Sequence[Comparison],
    main: Solution | None,
    tensor: Solution | None,
) -> tuple[Flags, ...]:
    """Per period, the flags of Z and the tipper (`main`), and of the inter-station tensor."""
    solutions, tables = [one for one in (main, tensor) if one], []
    outputs, referenced = len(job.outputs), job.field is Field.REMOTE
    weak = _weak_reference(job, remotes, solutions[0]) if referenced else np.zeros(len(job.first_bands), bool)
    if main:
        bridged, uncalibrated = selection.bridged[:, :outputs], selection.uncalibrated[:, :outputs]
        present = np.array([windows.counts for windows in selection.outputs])
        if referenced:  # any remote's gaps are in R, but a remote's response matters only if no other serves
            bridged = bridged | selection.bridged[:, outputs:].any(axis=1, keepdims=True)
            uncalibrated = uncalibrated | selection.uncalibrated[:, outputs:].any(axis=1, keepdims=True) & (
                present == 0
            )
        tables.append(
            _tests(job, main, pooled(job, present), bridged, uncalibrated, weak) | block_flags(job, main)
        )
        # Active times are clipped most, and so disagree with the quiet ones for that reason alone.
        for bias in {Reason.SHARED_NOISE, Reason.BIASED} & tables[0].keys():
            tables[0][bias] &= ~tables[0][Reason.CLIPPED]
        if job.step:
            stepped = (pooled(job, job.step.changed) > 0) & ~np.isnan(main.value[..., 0])
            tables[0][Reason.PARTS_DISAGREE] = stepped | tables[0].get(Reason.PARTS_DISAGREE, False)
    if tensor:
        own = [outputs + list(job.remotes).index(remotes[0].name)] * 2
        table = _tests(
            job, tensor, tensor.usable, selection.bridged[:, own], selection.uncalibrated[:, own], weak
        )
        table[Reason.LOW_COHERENCY][:] = False  # noise in local B does not bias K
        table[Reason.WEAK_REFERENCE] &= ~(tensor.coherency >= _SOME_COHERENCY) | _mostly(weak)
        tables.append(table)

    return _as_flags(tables, [name for one in solutions for name in one.outputs])


def _as_flags(tables: Sequence[dict[Reason, Mask]], channels: Sequence[str]) -> tuple[Flags, ...]:
    """The tables lie side by side, and the first has every reason."""
    reasons, filled = list(tables[0]), []
    for table in tables:
        nowhere = np.zeros(table[Reason.NO_WINDOWS].shape, bool)
        filled.append(np.array([table.get(reason, nowhere) for reason in reasons]))
    found = np.concatenate(filled, axis=2)  # [reason, period, channel]
    flags: list[Flags] = [()] * found.shape[1]
    for reason, period in np.transpose(np.nonzero(found.any(axis=2))).tolist():
        flags[period] += (Flag(reasons[reason], tuple(compress(channels, found[reason, period].tolist()))),)
    return tuple(flags)


def _tests(
    job: Job, solution: Solution, present: Integers, bridged: Mask, uncalibrated: Mask, weak: Mask
) -> dict[Reason, Mask]:
    """For each reason, where it holds: [period, output]. `present` counts windows before the coherence threshold."""
    size = np.where([name == "hz" for name in solution.outputs], 1, squared(solution.value))
    failed, few = np.isnan(solution.value[..., 0]), solution.used < FEWEST_WINDOWS
    solved, empty, nowhere = ~failed, solution.usable == 0, np.zeros(failed.shape, bool)
    thresholded = empty & (present > 0) if job.settings.min_coherence else nowhere
    doubts = {reason: solution.doubts.get(reason, nowhere) for reason in _OF_SOLVING}
    # Where local B leads a weak remote, the value is judged as a single site's.
    local = nowhere | (solution.shares.get("remote", 1) < 0.5)
    single_site = (job.field in (Field.LOCAL_H, Field.LOCAL_E)) | local & weak[:, None]
    incoherent = solved & (solution.coherency < _LOW_COHERENCY)
    # A small tipper is incoherent by nature. It is in doubt only where E is too, or where B looks like mere noise.
    if np.count_nonzero(incoherent):
        electric = np.array([name[0] == "e" for name in solution.outputs])
        if electric.any():
            incoherent &= electric | incoherent[:, electric].all(axis=1, keepdims=True)
        else:
            incoherent &= steady_b(solution)
    # A few periods can do without the remote, as the others check local B; and in the dead band, bursts carry it.
    excused = (local | solution.bursts) & (not _mostly(weak))
    return doubts | {
        Reason.NO_WINDOWS: empty & ~thresholded,
        Reason.BELOW_THRESHOLD: thresholded,
        Reason.TOO_FEW_WINDOWS: few & ~empty,
        Reason.SINGULAR: failed & ~reduce(np.logical_or, solution.doubts.values(), few),
        Reason.FEW_WINDOWS: solved & (solution.coefficients < FEWEST_COEFFICIENTS),
        Reason.NO_ERROR: solved & np.isnan(solution.variance),
        Reason.LARGE_ERROR: solution.variance > LARGE_ERROR**2 * size,
        Reason.MOSTLY_DROPPED: solved & (solution.used < (1 - _MOST_DROPPED) * solution.usable),
        Reason.LOW_COHERENCY: single_site & incoherent,
        Reason.UNCALIBRATED: pooled(job, uncalibrated) > 0,
        Reason.BRIDGED: pooled(job, bridged) > 0,
        Reason.UNSETTLED: solution.unsettled,
        Reason.CLIPPED: solved & _clipped(job, solution) if job.clipped else nowhere,
        Reason.NOISY_HOURS: solved & job.spoiled,
        Reason.WEAK_REFERENCE: weak[:, None] & ~excused,
    }


def _mostly(periods: Mask) -> bool:
    return bool(2 * np.count_nonzero(periods) >= len(periods))


def _clipped(job: Job, solution: Solution) -> Mask:
    bands, none = job.clipped or {}, np.zeros(len(job.bands), bool)
    return np.asarray(pooled(job, np.transpose([bands.get(name, none) for name in solution.outputs])) > 0)


def _weak_reference(job: Job, remotes: Sequence[Comparison], solution: Solution) -> Mask:
    """Per period: whether even the best remote has too little in common with the local field."""
    explained = best_explained(remotes)[job.first_bands]
    coefficients = solution.coefficients.max(axis=1)
    needed = (_WEAK_REFERENCE / np.maximum(coefficients, 1)).clip(_LOWEST_BAR, _HIGHEST_BAR)
    return np.asarray((coefficients > 0) & (explained < needed))
