"""With no method named: each period takes the best mix of the references at hand.

One rule serves twice. Of two estimates, one is unbiased, and the other more precise but perhaps biased. They differ
by chance, with a variance v that the jackknife gives, or by a bias b (Hausman's test). The squared error is least for

    Z = Z_unbiased + λ (Z_precise − Z_unbiased),   λ = v / (v + |b|²)

The first time, they are the contrast and the standard estimate. The second time, they are the remote reference and
what the first gave. λ b, the bias that may remain, goes into the error.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mtfast.estimation.bias import Bias
from mtfast.estimation.reference import best_explained
from mtfast.estimation.values import BandReference, Comparison, Job, Solution, Windows, squared, variance_of
from mtfast.kernels.layout import Complexes, Doubles

_SIGNIFICANT = 4.0  # a squared difference over its variance: two standard errors
# Of its correction: what the contrast estimate leaves of real magnetometers' noise, which is not quite steady.
_UNSTEADY = 0.25
_ROUGH_CORRECTION = 0.6  # of it: the pooled bias takes hx and hy as equally noisy, which they seldom are
# Of a bias: its part in each element, whatever its direction. Under a polarised source it turns a row of Z.
_ASIDE = 0.5
_WASTED = 0.2  # of the local signal's power: a remote that misses less adds under an eighth to the error
# Coherent noise biases a range of periods. Over those within this distance in ln(period), the mean squared
# difference counts from twice its variance on; one period can bring in no more than three times that.
_RANGE, _IN_RANGE, _MOST_OF_ONE = 0.8, 2.0, 6.0
_FIRMLY = 3.0  # times the excess over those bars is taken as |b|², to leave a biased estimate quickly
_ROUGH = 2.0  # times: a difference of two jackknife variances can be this much too small
_HIDDEN = 16.0  # a bias of under four standard errors may well pass for one of under two


def with_bias_left(contrast: Solution, standard: Solution) -> Solution:
    """The contrast estimate, with what it may have left of the standard one's bias in its error."""
    correction = contrast.value - standard.value
    return _with_bias(contrast, correction, _UNSTEADY**2 * squared(correction))


def single_site(standard: Solution, contrast: Solution, bias: Bias, checked: bool) -> Solution:
    """The standard estimate, less the bias that the periods around show, and moved toward its own contrast estimate.

    That bias must be significant, unless the outcome is to be `checked` against a remote.
    """
    significant = bias.part**2 > (0 if checked else _SIGNIFICANT) * bias.variance
    size = squared(bias.largest)
    part = np.where(significant, bias.part, 0)
    precise = replace(
        standard,
        value=standard.value + _finite(part[..., None] * bias.largest),
        shares={"standard": np.where(significant, 0.0, 1.0), "corrected": np.where(significant, 1.0, 0.0)},
    )
    chance, apart = _difference(contrast, precise)
    rough = _ROUGH_CORRECTION + part * np.sqrt(size / squared(standard.value))  # it is of first order
    shown = np.where(significant, (bias.variance + (rough * part) ** 2) * size, 0)
    larger = ~bias.impossible & (squared(contrast.value) > squared(standard.value))  # as noise in H lowers Z
    shown = np.where(larger & (apart > _SIGNIFICANT * chance), np.maximum(shown, apart), shown)
    unseen = ((bias.part - part) ** 2 + bias.variance) * size
    precise = _with_bias(precise, bias.largest, np.maximum(unseen, shown))
    with np.errstate(all="ignore"):
        share = np.where(bias.impossible, 1, _finite(chance / (chance + shown), nan=1))
    return replace(precise, **_mixed(contrast, precise, share))


def remote_costs_precision(
    job: Job, windows: Sequence[Windows], remotes: Sequence[Comparison], references: Sequence[BandReference]
) -> bool:
    """Whether in any band the remotes miss much of the local signal: by their distance, or by their noisy spells."""
    return any(
        part * (1 if r.trust is None else job.shelf.total(r.trust) / max(own.counts)) < 1 - _WASTED
        for part, r, own in zip(best_explained(remotes).tolist(), references, windows, strict=True)
        if max(own.counts)
    )


def leaning_on_local(job: Job, remote: Solution, local: Solution) -> Solution:
    """The remote reference, moved toward the single-site estimate where that is more precise and agrees with it."""
    chance, apart = _difference(remote, local)
    possible = variance_of(local.bias)
    with np.errstate(all="ignore"):
        shown = _coherent_bias(job, apart, chance + possible, squared(local.value))
        # v is the variance saved, unless the two differ by their weights: that is no reason to risk a bias.
        saved = np.clip(_ROUGH * (remote.variance - (local.variance - possible)), 0, chance)
        share = _finite(saved / (chance + possible + shown))
    share[np.isnan(remote.variance) & np.isfinite(local.variance)] = 1
    seen = _with_bias(local, local.value - remote.value, shown)
    local = replace(local, bias=np.where((shown > possible)[..., None, None], seen.bias, local.bias))
    coherency = np.where(share > 0.5, local.coherency, remote.coherency)
    bursts = remote.bursts & (share < 1) | local.bursts & (share > 0)
    return replace(remote, coherency=coherency, bursts=bursts, **_mixed(remote, local, share))


def _coherent_bias(job: Job, apart: Doubles, variance: Doubles, size: Doubles) -> Doubles:
    """|b|² of the single-site estimate from noise that E and H share, which only a remote can show.

    It is shown at one period, or over a range of them. In the second case a source of noise is at work, and is taken
    to do as much harm wherever the remote is too rough to show it.
    """
    x, ratio = np.log(job.periods), apart / variance
    known, near = np.isfinite(ratio) & ~job.spoiled, np.exp(-(((x[:, None] - x) / _RANGE) ** 2) / 2)
    alike = np.array([[one[0] == other[0] for one in job.outputs] for other in job.outputs], float)
    in_range = near @ np.where(known, np.minimum(ratio, _MOST_OF_ONE), 0) @ alike / (near @ known @ alike)
    shown = _FIRMLY * variance * np.maximum(ratio - _SIGNIFICANT, _SIGNIFICANT * (in_range / _IN_RANGE - 1))
    relative = np.where(known & (in_range > _IN_RANGE) & (ratio > _SIGNIFICANT), apart / size, 0)
    elsewhere = relative * size[:, None]  # [period, period where it is shown, output]
    hidden = np.where(elsewhere < _HIDDEN * variance[:, None], elsewhere, 0).max(axis=1)
    return _finite(np.maximum(shown, hidden))


def _difference(one: Solution, other: Solution) -> tuple[Doubles, Doubles]:
    """The variance of their difference, and its square. The two have the same blocks of time."""
    return variance_of(one.deviations - other.deviations), squared(one.value - other.value)


def _finite(values: NDArray[Any], nan: float = 0.0) -> NDArray[Any]:
    """`np.nan_to_num`, which is slow and seldom has anything to do."""
    return values if np.isfinite(values).all() else np.nan_to_num(values, nan=nan)


def _with_bias(solution: Solution, direction: Complexes, size: Doubles) -> Solution:
    """With a possible bias of this squared size in its error."""
    bias, size = np.zeros(solution.bias.shape, np.complex128), _finite(size)
    with np.errstate(all="ignore"):
        bias[:, :, 0] = _finite(direction * np.sqrt(size / squared(direction))[..., None])
    bias[:, :, 1, 0] = bias[:, :, 2, 1] = _ASIDE * np.sqrt(size)
    return replace(solution, bias=bias)


def _mixed(unbiased: Solution, precise: Solution, share: Doubles) -> dict[str, Any]:
    """The fields of a Solution that follow λ; counts are the leader's. At 0 and 1, the other need not exist."""

    def mix(name: str) -> NDArray[Any]:
        one, other = getattr(unbiased, name), getattr(precise, name)
        part = share.reshape(share.shape + (1,) * (one.ndim - 2))
        return np.asarray(np.where(part == 0, one, np.where(part == 1, other, one + part * (other - one))))

    shares = {method: (1 - share) * part for method, part in unbiased.shares.items()}
    shares |= {method: share * part for method, part in precise.shares.items()}
    counts = {
        name: np.where(share > 0.5, getattr(precise, name), getattr(unbiased, name))
        for name in ("usable", "used", "whole", "coefficients", "unsettled")
    }
    by_method = {"shares": shares, "stretches": unbiased.stretches | precise.stretches}
    return {name: mix(name) for name in ("value", "deviations", "bias")} | counts | by_method
