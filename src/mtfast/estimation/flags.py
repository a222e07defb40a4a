"""Reasons not to trust a period."""

import numpy as np

from mtfast.estimation.solution import Solution
from mtfast.spectral.plan import FEWEST_WINDOWS

_FEW_COEFFICIENTS = 20
_LARGE_ERROR = 0.25  # of a row of Z; for the tipper and the inter-station tensor, of 1
_LOW_COHERENCY = 0.7  # below this, noise in B may halve a single-site estimate
_WEAK_REFERENCE = 20  # shared power times coefficients: below this, chance coherence biases a remote estimate
_MOST_DROPPED = 0.8


def output_flags(
    solution: Solution, names: list[str], present: np.ndarray, single_site: bool
) -> list[list[str]]:
    """Per period. `present` [period, output] counts windows before the user's coherence threshold."""
    electric = np.array([name[0] == "e" for name in names])
    size = np.where(electric, (abs(solution.value) ** 2).sum(axis=2), 1)
    failed, few = np.isnan(solution.value[..., 0]), solution.used < FEWEST_WINDOWS
    explained = np.array([bool(note) for note in solution.notes])[:, None] & electric
    tests = {
        "no usable windows": present == 0,
        "every window is below the coherence threshold": (present > 0) & (solution.usable == 0),
        "too few windows": few & (solution.usable > 0),
        "hx and hy are not independent, here or at a remote": failed & ~few & ~explained,
        "few windows": ~failed & (solution.coefficients < _FEW_COEFFICIENTS),
        "no error estimate": ~failed & np.isnan(solution.variance),
        "large error": solution.variance > _LARGE_ERROR**2 * size,
        "most windows dropped": ~failed & (solution.used < (1 - _MOST_DROPPED) * solution.usable),
        "low coherency, so possibly biased": single_site
        & electric
        & ~failed
        & (solution.coherency < _LOW_COHERENCY),
    }
    flags = [[note] if note else [] for note in solution.notes]
    found = np.array(list(tests.values()))
    reasons = list(tests)
    for reason, period in zip(*np.nonzero(found.any(axis=2)), strict=True):
        hit = [name for name, bad in zip(names, found[reason, period], strict=True) if bad]
        flags[period].append(
            reasons[reason] if len(hit) == len(names) else f"{reasons[reason]} ({', '.join(hit)})"
        )
    return flags


def weak_reference(shared: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
    """Per period: whether the remote and the local field have too little in common."""
    return np.asarray(
        (coefficients > 0) & (shared < np.clip(_WEAK_REFERENCE / np.maximum(coefficients, 1), 0.01, 0.5))
    )
