"""The user's threshold of coherence, `min_coherence`."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mtfast.estimation.selection import narrowed
from mtfast.estimation.solution import explained_power
from mtfast.estimation.values import BandReference, Field, Job, Reference, Windows
from mtfast.estimation.weights import add_windows, robust_weights, scratch_for, zero_powers
from mtfast.kernels.band import TALLY
from mtfast.kernels.regression import BATCH

_STRETCH = 16  # windows: a single one has too few harmonics for a coherence
_AT_ONCE = 2**16  # windows, so that memory does not grow with the record


def coherent_windows(job: Job, windows: Sequence[Windows]) -> list[Windows]:
    """Those in stretches where local B, by plain least squares, explains enough of the power of ex or ey."""
    plain = replace(job, settings=replace(job.settings, robust=False))
    weights = robust_weights(plain, windows, Reference(Field.LOCAL_H, [BandReference()] * len(windows)))
    exempt = np.array([[name == "hz"] for name in job.outputs])  # a small tipper is a result, not noise
    kept, scratch = [], scratch_for(weights.regressions, BATCH)
    for k, own in enumerate(windows):
        (outputs, count), explained = own.usable.shape, []
        for start in range(0, count, _AT_ONCE):
            edges = np.arange(start, min(start + _AT_ONCE, count) + 1, _STRETCH, dtype=np.int64)
            powers = zero_powers(outputs, len(edges) - 1)
            add_windows(job, weights, k, edges, powers, np.zeros(outputs, TALLY), scratch)
            explained.append(explained_power(powers))
        passes = exempt | (np.concatenate(explained, axis=1) > job.settings.min_coherence)
        kept.append(narrowed(own, passes.repeat(_STRETCH, axis=1)))
    return kept
