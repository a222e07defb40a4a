"""The contrast estimate: steady noise in H is cancelled without a remote, since the source waxes and wanes.

    R = (u − ū) H,   so   Z = ⟨w (u − ū) E Hᴴ⟩ ⟨w (u − ū) H Hᴴ⟩⁻¹,   with ū = ⟨w u⟩ / ⟨w⟩

u grows with a window's activity (`activity.py`), and the window's own noise has no part in it. Noise of the same
power N in every window adds N · Σ w (u − ū) = 0 to the denominator, where it adds N · Σ w to the standard one.

With P a window's expected power in H, the variance is that of the standard estimate times

    ⟨(u − ū)² P⟩ ⟨P⟩ / ⟨(u − ū) P⟩²

which is near 1 if P varies manyfold and u follows it, and has no bound as the source grows steady.
The errors come from the jackknife, like all others. Noise that rises with the activity is not cancelled.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mtfast.estimation.activity import activities, some_of
from mtfast.estimation.solution import pooled, solve, times_inverse
from mtfast.estimation.values import Job, Solution, Sums, Weights, Windows, over_blocks, squared
from mtfast.estimation.weights import add_windows, each_band, fit_band, zero_powers
from mtfast.kernels.band import TALLY, Contrast, CrossPowers, Scratch
from mtfast.kernels.layout import Complexes, Doubles
from mtfast.model.flags import Reason

# The denominator, in standard deviations of what a steady source would give by chance. Under the first figure there
# is no estimate. From the second on, it is sure enough for the weights to be fitted about it.
_LEAST_STRENGTH, _SURE = 3.0, 5.0
# Weights about a biased Z trim noise from quiet windows alone, and so leave a tenth or more of the bias. They are
# fitted again while the estimate lies this far, as a part of a row, from the Z that they were fitted about.
_FAR, _MOST_PASSES = 0.03, 4
_SHARE_CAP = (
    0.02  # about the true Z the residual hardly grows with the signal: more would let in active noise
)


def contrast_estimate(job: Job, windows: Sequence[Windows], standard: Weights) -> Solution:
    """It starts from the standard estimate's weights, but takes all windows: the quiet ones measure the noise."""
    weights = replace(
        standard,
        windows=windows,
        regressions=[
            regression._replace(usable=own.usable.view(np.uint8))
            for regression, own in zip(standard.regressions, windows, strict=True)
        ],
        rules=[rule._replace(held=True, share_cap=_SHARE_CAP) for rule in standard.rules],
        models=standard.models.copy(),
        bursts=np.zeros_like(standard.bursts),
    )
    models, activity = weights.models, activities(job, windows)
    plain, active = (zero_powers(*models.shape, len(windows[0].edges) - 1) for _ in range(2))
    tallies, summed = np.zeros(models.shape, TALLY), set[int]()
    stretches = [job.stretches.empty(own) for own in windows]

    def add(k: int, scratch: Scratch) -> None:
        own, times_u = (CrossPowers(*[part[k] for part in powers]) for powers in (plain, active))
        if k in summed:
            fit_band(weights, k, scratch)
            for array in (*own, *times_u, tallies[k], stretches[k][1]):
                array[:] = 0
        summed.add(k)
        edges, contrast = windows[k].edges, Contrast(activity[k], times_u)
        add_windows(
            job, weights, k, edges, own, tallies[k], scratch, contrast=contrast, stretches=stretches[k]
        )

    spread = np.array(
        [
            [some_of(job, u, own).std() if max(own.counts) else 0]
            for u, own in zip(activity, windows, strict=True)
        ]
    )
    independent = np.array([[band.independent / band.level.redundancy] for band in job.bands])
    moving = list(range(len(windows)))
    for _ in range(_MOST_PASSES):
        each_band(job, weights, add, only=moving)
        with np.errstate(all="ignore"):
            er, hr = (
                _centred(plain.eh, active.eh, plain.w, active.w),
                _centred(plain.hh, active.hh, plain.w, active.w),
            )
            total_hr = over_blocks(hr)
            least = _least_ratio(total_hr, over_blocks(plain.hh))
            strength = least * np.sqrt(tallies["used"] * independent) / spread
        z = times_inverse(over_blocks(er), total_hr)
        far = (strength > _SURE) & (squared(z - models["z"]) > _FAR**2 * squared(z))
        models["z"][far] = z[far]
        if not (moving := [k for k in np.flatnonzero(far.any(axis=1)).tolist() if weights.rules[k].robust]):
            break

    strong = strength > _LEAST_STRENGTH
    er[~strong] = hr[~strong] = 0
    usable = np.array([own.counts for own in windows])
    sums = Sums(plain._replace(er=er, hr=hr), tallies, usable, weights, (), [own for _, own in stretches])
    solution = solve(job, sums, list(job.outputs), "contrast")
    steady = (pooled(job, strong.astype(int)) == 0) & np.isfinite(solution.coherency)
    return replace(solution, doubts={Reason.NO_CONTRAST: steady})


def _centred(plain: Complexes, active: Complexes, w: Doubles, wu: Doubles) -> Complexes:
    """Σ w (u − ū)(X − X̄) per block, from Σ w X, Σ w u X, Σ w and Σ w u.

    Taking off X̄ changes no total. But it lets the jackknife leave out a block, and still have the noise cancel.
    """
    # As rows of real numbers, which NumPy multiplies by real factors twice as fast.
    x, ux = (part.reshape(*w.shape, -1).view(np.float64) for part in (plain, active))
    w, wu = w[..., None], wu[..., None]
    total = over_blocks(w)[:, :, None]
    mean_u, mean = (over_blocks(part)[:, :, None] / total for part in (wu, x))
    return np.asarray(ux - mean_u * x - (wu - mean_u * w) * mean).view(np.complex128).reshape(plain.shape)


def _least_ratio(hr: Complexes, hh: Complexes) -> Doubles:
    """The smaller eigenvalue of hr hh⁻¹: how the power follows u in the polarisation where it does so least."""
    (a, b), (c, d) = (times_inverse(hr[:, :, i], hh).transpose(2, 0, 1) for i in (0, 1))
    half = (a + d).real / 2
    return np.asarray(half - np.sqrt(np.maximum(half**2 - (a * d - b * c).real, 0)))
