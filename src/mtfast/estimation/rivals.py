"""Remotes that disagree about Z.

One that shares the local noise predicts local B best, and would lead the mixture. It gives itself away by
pulling Z toward the single-site estimate, so of two remotes that disagree, the one nearer to that is left out.
"""

from itertools import permutations

import numpy as np

from mtfast.estimation.regression import Swept, solve
from mtfast.estimation.uncertainty import resampled_sums
from mtfast.kernels.sweep import PLAIN

_SIGNIFICANT = 6.0  # squared difference over its variance; by chance, about once in a thousand times


def find_biased(sweeps: dict[int, Swept]) -> set[int]:
    """From each remote's own sweep of the outputs, over common blocks."""
    sums = {remote: resampled_sums(swept.sums[None], "jackknife")[0] for remote, swept in sweeps.items()}
    estimates = {remote: solve(own) for remote, own in sums.items()}  # [output, 1 + replicate, 2]
    biased = set()
    for one, other in permutations(sums, 2):
        apart = estimates[one] - estimates[other]
        variance = (abs(apart[:, 1:] - apart[:, :1]) ** 2).sum(axis=(1, 2))
        size = (abs(estimates[other][:, 0]) ** 2).sum(axis=1)
        differ = (abs(apart[:, 0]) ** 2).sum(axis=1) > _SIGNIFICANT * variance + 1e-4 * size
        alone = solve(sums[one][:, 0, PLAIN:])
        near, far = ((abs(estimates[remote][:, 0] - alone) ** 2).sum(axis=1) for remote in (one, other))
        if np.any(differ & (near < 0.7 * far)):
            biased.add(one)
    return biased if len(biased) < len(sweeps) else set()
