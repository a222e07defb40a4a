"""Among several remotes, the ones that seem to share the local noise.

Such a remote predicts local B best, and would lead the mixed reference. It gives itself away by pulling Z toward
the single-site estimate, so of two remotes that disagree about Z, the one nearer to that is left out.
"""

from collections.abc import Sequence
from itertools import permutations

import numpy as np

from mtfast.estimation.solution import leave_one_out, times_inverse
from mtfast.estimation.values import BandReference, Comparison, Field, Job, Reference, Windows, squared
from mtfast.estimation.weights import cross_powers, unfitted_weights

# A remote's estimate counts if it explains this part of local B, and this much times the independent coefficients.
# Below that, chance coherence pulls it toward the single-site estimate as well.
_LEAST_EXPLAINED, _LEAST_EVIDENCE = 0.05, 20
_SIGNIFICANT = 6.0  # squared difference over its variance; by chance, about once in a thousand times
_NEGLIGIBLE = 0.01  # of a row: so small a difference is no reason to give up a remote
_CLEARLY_NEARER = 0.7  # in squared distance; if the two are about as near, neither is shown to be at fault


def remotes_to_leave_out(
    job: Job, windows: Sequence[Windows], remotes: Sequence[Comparison]
) -> list[tuple[str, ...]]:
    """Per band, their names. Never all of those that could be judged."""
    if not job.settings.robust:
        return [()] * len(job.bands)
    bands, independent = range(len(job.bands)), np.array([band.independent for band in job.bands])
    judged, referenced, alone = [], [], []
    for remote in remotes:
        explained = remote.explained.min(axis=1)
        evidence = explained * remote.sums.usable[:, 0] * independent
        judged.append((explained > _LEAST_EXPLAINED) & (evidence > _LEAST_EVIDENCE))
        trust = remote.agreement
        own = [BandReference(job.remotes[remote.name], trust[k], present=remote.usable[k]) for k in bands]
        sums = cross_powers(job, unfitted_weights(job, windows, Reference(Field.REMOTE, own)))
        total, blocks = sums.total, sums.powers
        referenced.append(
            times_inverse(leave_one_out(total.er, blocks.er), leave_one_out(total.hr, blocks.hr))
        )
        alone.append(times_inverse(total.eh, total.hh))

    biased = np.zeros_like(judged)
    for one, other in permutations(range(len(remotes)), 2):
        apart = referenced[one] - referenced[other]  # [band, output, the whole and then the replicates, 2]
        variance = squared(apart[:, :, 1:] - apart[:, :, :1]).sum(axis=2)
        differ = squared(apart[:, :, 0]) > _SIGNIFICANT * variance + _NEGLIGIBLE**2 * squared(
            referenced[other][:, :, 0]
        )
        near, far = (squared(referenced[remote][:, :, 0] - alone[one]) for remote in (one, other))
        biased[one] |= judged[one] & judged[other] & (differ & (near < _CLEARLY_NEARER * far)).any(axis=1)
    biased &= biased.sum(axis=0) < np.sum(judged, axis=0)
    return [
        tuple(remote.name for remote, out in zip(remotes, biased[:, k], strict=True) if out) for k in bands
    ]
