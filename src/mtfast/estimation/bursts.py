"""The dead band: where noise drowns the signal but for a few bursts, the bursts alone are used.

A robust fit follows the majority of the windows. If those hold mostly noise, its Z is far too small or all but
random, and a burst of signal then looks like an outlier. So a band whose fit explains little is fitted again to
its most active windows, and keeps to them if that is shown to bring it closer to the truth.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from mtfast.estimation.activity import leading, power_around, some_of
from mtfast.estimation.bias import is_possible
from mtfast.estimation.selection import narrowed
from mtfast.estimation.values import Field, Job, Reference, Weights, Windows, squared
from mtfast.estimation.weights import each_band, fit_band, unfitted_weights
from mtfast.kernels.band import Records

_FAINT = 0.5  # of the signal's power: a smaller residual cannot bias Z so far that bursts are dropped
_PARTS = 4, 16, 64  # the most active quarter of the windows is tried first, then a sixteenth, then less
_FEWEST = 60  # independent coefficients that must be left, for a robust fit and its error
_CLEARLY_LESS = (
    0.7  # of a variance, or of a squared Z: by less, chance and the weights could make the difference
)
_SIGNIFICANT = 9.0  # squared difference over its variance


def with_bursts(job: Job, weights: Weights, reference: Reference) -> Weights:
    """The weights, fitted to the most active windows alone in those bands that gain by it."""
    rows, windows, models = leading(job), list(weights.windows), weights.models.copy()
    faint = np.flatnonzero((models["usual"][:, rows] > _FAINT).any(axis=1)).tolist()
    coefficients = {k: max(windows[k].counts) * job.bands[k].independent for k in faint}
    faint = [k for k in faint if coefficients[k] >= _FEWEST * _PARTS[0]]
    if not faint:
        return weights
    activity = {k: power_around(job, job.bands[k], windows[k]) for k in faint}
    for part in _PARTS:
        if not (faint := [k for k in faint if coefficients[k] >= _FEWEST * part]):
            break
        fewer = list(weights.windows)
        for k in faint:
            least = np.quantile(some_of(job, activity[k], fewer[k]), 1 - 1 / part)
            fewer[k] = narrowed(fewer[k], activity[k] >= least)
        trial = _unfitted(job, fewer, reference)
        each_band(job, trial, partial(fit_band, trial), only=faint)
        fitted = trial.models
        for k in faint:
            new, old = fitted[k, rows], models[k, rows]
            if (
                _variance(new) * fewer[k].sampled < _CLEARLY_LESS * _variance(old) * windows[k].sampled
                if reference.field is Field.REMOTE
                else _shows_bias(new, old)
            ):
                windows[k], models[k] = fewer[k], fitted[k]
        faint = [k for k in faint if (models["usual"][k, rows] > _FAINT).any()]
    bursts = np.array([own is not before for own, before in zip(windows, weights.windows, strict=True)])
    if not bursts.any():
        return weights
    final = _unfitted(job, windows, reference)
    rules = [new if own else old for own, new, old in zip(bursts, final.rules, weights.rules, strict=True)]
    return replace(final, rules=rules, models=models, bursts=bursts, fit_is_due=False)


def _unfitted(job: Job, windows: Sequence[Windows], reference: Reference) -> Weights:
    """Even in the active windows a single site's Z may be low, which leaves much of a burst as its residual."""
    weights = unfitted_weights(job, windows, reference)
    if reference.field is Field.REMOTE:
        return weights
    return replace(weights, rules=[r._replace(share_cap=_FAINT) for r in weights.rules])


def _variance(models: Records) -> float:
    """Relative to Z, and of the sample to which it was fitted."""
    with np.errstate(all="ignore"):
        return float((models["variance"] / squared(models["z"])).sum())


def _shows_bias(new: Records, old: Records) -> bool:
    """Whether the old Z is clearly smaller than the new one, and in the way that noise in H would make it.

    Bursts of cultural noise have a Z of their own, with another phase and size, and fail the second test.
    """
    (hy, hx, real, imaginary), z = old["metric"].T, old["z"].conj()  # the metric is ⟨H Hᴴ⟩⁻¹, to a factor
    cross = -(real + 1j * imaginary) / 2
    with_e = np.stack(
        (hx * z[:, 0] + cross * z[:, 1], cross.conj() * z[:, 0] + hy * z[:, 1]), axis=1
    )  # ⟨H Eᴴ⟩
    with np.errstate(all="ignore"):
        gain = (new["z"] * with_e).sum(axis=1) / (old["z"] * with_e).sum(axis=1)
        variance = sum(2 * fit["variance"] / squared(fit["z"]) for fit in (old, new)) * abs(gain) ** 2
        possible = is_possible((gain - 1) / old["usual"], variance / old["usual"] ** 2)
    significant = squared(new["z"] - old["z"]) > _SIGNIFICANT * (old["variance"] + new["variance"])
    return bool(
        possible.all() and (significant & (squared(old["z"]) < _CLEARLY_LESS * squared(new["z"]))).any()
    )
