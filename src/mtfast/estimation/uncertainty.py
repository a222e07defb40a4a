"""Errors from the scatter between blocks of time.

Whole blocks are resampled, so correlated harmonics, overlapping windows and storms need no model.
"""

import numpy as np

from mtfast.kernels.layout import Complexes, Doubles
from mtfast.kernels.sweep import OUTPUT_POWER

_GAMBLE_BLOCKS = 8


def resampled_sums(sums: Complexes, errors: str) -> Complexes:
    """From [band, output, block, sum]: the total, then the sums of each replicate, along the block axis."""
    whole = sums.sum(axis=2, keepdims=True)
    if errors == "blocks":  # every eighth block, so that each replicate mixes well-separated times
        parts = sums.reshape(*sums.shape[:2], -1, _GAMBLE_BLOCKS, sums.shape[3]).sum(axis=2)
    else:
        parts = whole - sums
    return np.concatenate((whole, parts), axis=2)


def filled_blocks(sums: Complexes) -> np.ndarray:
    """[band, output, block]: whether a block has any weight."""
    return np.asarray(sums[..., OUTPUT_POWER].real > 0)


def deviations(estimates: Complexes, filled: np.ndarray, stiffness: Doubles, errors: str) -> Complexes:
    """From the estimates [band, output, 1 + replicate, 2], terms whose outer products sum to the covariance.

    Held weights make an estimate look stiffer than it is, since real weights would follow the change.
    """
    replicates = estimates[:, :, 1:]
    if errors == "blocks":
        spread = (replicates - replicates.mean(axis=2, keepdims=True)) / np.sqrt(
            _GAMBLE_BLOCKS * (_GAMBLE_BLOCKS - 1)
        )
    else:
        count = np.maximum(filled.sum(axis=2), 2)[..., None, None]
        # A variance from few blocks is rough: widen it so that the 95 % circle of F(2, 2n) is that of χ².
        widening = count * (20 ** (1 / count) - 1) / np.log(20)
        spread = (
            (replicates - estimates[:, :, :1]) * filled[..., None] * np.sqrt(widening * (count - 1) / count)
        )
    return np.asarray(spread / stiffness[..., None, None])


def covariance(terms: Complexes) -> Complexes:
    """E[δa δb*] over the elements in row order, from `deviations` [band, row, replicate, 2]."""
    flat = terms.transpose(0, 1, 3, 2).reshape(len(terms), -1, terms.shape[2])
    return np.asarray(flat @ flat.conj().transpose(0, 2, 1))
