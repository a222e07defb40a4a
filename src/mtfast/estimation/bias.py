"""How far noise in H biases the standard estimate: what the contrast estimate shows, and what may be there unseen.

Noise of power N in H makes Z too small by N Z ⟨H Hᴴ⟩⁻¹, and adds N |Z|² to the residual power. So the bias is a part
φ, from 0 to 1, of the largest that the residual allows. Each period's contrast estimate measures φ, roughly where
windows are few. As sensors' spectra are smooth, φ changes slowly with period, and the measurements are pooled.
"""

from typing import NamedTuple

import numpy as np

from mtfast.estimation.solution import times_inverse
from mtfast.estimation.values import Job, Solution, squared
from mtfast.kernels.band import CrossPowers
from mtfast.kernels.layout import Complexes, Doubles, Mask

# Unmeasured, the residual is as likely to be all noise in H as all noise in E: φ is 0.5 ± 0.5.
_MEAN, _SPREAD = 0.5, 0.5
_REACH = 3.0  # in ln(period): φ keeps half of its correlation over a decade
_FINEST = 0.01  # no measurement of φ is taken as better, since the weights trim the residual
_TRIMMED = (
    0.4  # and a quarter of it may be trimmed off, which a fit among strong windows would show as φ = 1.3
)
_QUIETEST = 0.1  # of the blocks of time: the very quietest one is low by chance


class Bias(NamedTuple):
    """[period, output]"""

    largest: Complexes  # [.., 2]: the bias at φ = 1
    part: Doubles  # φ
    variance: Doubles  # of φ
    impossible: Mask  # noise in H cannot explain the contrast estimate, so some other noise has spoiled that


def is_possible(part: Complexes, variance: Doubles) -> Mask:
    """Whether a measured φ is real and from 0 to 1, within three errors and what the weights' trimming adds."""
    return np.asarray(abs(part - np.clip(part.real, 0, 1)) < _TRIMMED + 3 * np.sqrt(variance))


def bias_of(job: Job, standard: Solution, contrast: Solution) -> Bias:
    """φ is a Gaussian process in ln(period), with an exponential covariance; this is its posterior (kriging)."""
    blocks, total, z = standard.blocks, standard.total, standard.value
    with np.errstate(all="ignore"):
        signal = total.ee * standard.coherency**2
        residual = np.minimum(total.ee - signal, signal * _most_noise(blocks, total))
        largest = times_inverse(z, total.hh) * (residual / squared(z))[..., None]
        # (Z_true − Z) ⟨H Eᴴ⟩ is the residual power that noise in H causes, however that noise is polarised.
        per_part = total.eh.conj() / (total.ee - signal)[..., None]
        measured = ((contrast.value - z) * per_part).sum(axis=-1)
        deviations = ((contrast.deviations - standard.deviations) @ per_part[..., None])[..., 0]
        possible = is_possible(measured, squared(deviations))
        scale = (total.ee - signal) / residual
        measured, noise = scale * measured.real, scale**2 * squared(deviations.real)
    known, x = possible & np.isfinite(measured + noise) & ~job.spoiled, np.log(job.periods)
    prior = _SPREAD**2 * np.exp(-abs(x[:, None] - x) / _REACH)
    noise = np.where(known, noise + _FINEST**2, 1e12)
    gain = np.linalg.solve(
        prior + np.eye(len(x)) * noise.T[:, None], prior[None]
    )  # [output, measured, period]
    part = _MEAN + np.einsum("ojk,jo->ko", gain, np.where(known, measured - _MEAN, 0))
    variance = _SPREAD**2 - np.einsum("ojk,jk->ko", gain, prior)
    return Bias(largest, np.maximum(part, 0), variance, ~possible)


def _most_noise(blocks: CrossPowers, total: CrossPowers) -> Doubles:
    """In H, over its signal. Steady noise is no stronger than all of H is in a quiet block of time.

    This bound keeps a noisy dipole or a small tipper, whose residual is large, from being taken as badly biased.
    """
    rows = np.zeros(total.hh.shape, np.complex128) + np.eye(2)
    inverse = times_inverse(rows, total.hh[:, :, None].repeat(2, axis=2))
    # A block's power over the mean, averaged over the two polarisations.
    level = np.einsum("pobij,poji->pob", blocks.hh, inverse).real / 2 * total.w[..., None] / blocks.w
    place = (np.count_nonzero(blocks.w, axis=2) * _QUIETEST).astype(np.int64)  # empty blocks sort last
    part = np.take_along_axis(np.sort(level, axis=2), place[..., None], axis=2)[..., 0]
    return np.asarray(part / np.maximum(1 - part, 1e-3))
