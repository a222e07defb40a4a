"""The stages and the jackknife: the twin of estimation/estimator.py and estimation/solution.py."""

from dataclasses import dataclass, replace

import numpy as np

from twin.regression import Regression, power
from twin.remotes import remote_references
from twin.slope import at_centres, derivatives

BLOCKS, STEEPNESS, LEAST_STIFFNESS = 48, 3, 0.5
HALF_SPACE = 0.5, 0.5, 0.0  # the exponent of frequency in the rows of ex, ey and hz


@dataclass
class Band:
    period: float
    independent: float  # coefficients in a window
    leakage: float  # the part of ⟨u²⟩ that is due to the taper
    joins_previous: bool  # whether it adjoins the band before it, in the same windows
    usable: np.ndarray  # [window]
    outputs: np.ndarray  # ex, ey, hz
    h: np.ndarray
    uh: np.ndarray  # H, with each frequency weighted by its relative distance u from the band's centre
    remotes: list


def estimate(bands):
    """Z and the tipper as rows [band, output, 2], and the variance of each element."""
    references = list(remote_references(bands)) if bands[0].remotes else [(b.h, b.usable) for b in bands]
    values, variances = zip(*(estimate_row(bands, references, output) for output in range(3)), strict=True)
    return np.stack(values, axis=1), np.stack(variances, axis=1)


def estimate_row(bands, references, output):
    """Fit each band; take out the slope that those fits show; fit again; solve; move to the bands' centres."""
    period, kind = np.array([b.period for b in bands]), "remote" if bands[0].remotes else "single site"
    regressions = [
        Regression(band.outputs[output], band.h, r, trust, band.independent, kind)
        for band, (r, trust) in zip(bands, references, strict=True)
    ]
    models = [regression.fit() for regression in regressions]
    z, variance = np.array([m.z for m in models]), np.array([m.variance for m in models])
    slopes, *_ = derivatives(period, z, variance, HALF_SPACE[output], z)
    solved = []
    for band, regression, model, slope in zip(bands, regressions, models, slopes, strict=True):
        regression = replace(regression, e=regression.e - np.tensordot(slope, band.uh, 1))
        model = regression.reweight(model)
        _, w = regression.weights(model)
        mean_u = w @ (band.uh * band.h.conj()).real.sum(axis=(0, 1)) / (w @ power(band.h))
        # The neighbouring harmonics measure the leakage as 5/4 of what it is.
        mean_u2 = w @ power(band.uh) / (w @ power(band.h)) - band.leakage / 4
        solved.append((regression.z(w), jackknife(regression, model, band.usable), mean_u, mean_u2))
    return at_centres(period, *map(np.array, zip(*solved, strict=True)), slopes, HALF_SPACE[output])


def jackknife(regression, model, usable):
    """(n − 1)/n · Σ |Zᵢ − Z|², with Zᵢ from all but block i; widened for few blocks, and for the held weights."""
    kept, w = regression.weights(model)
    count = int(usable.sum())
    block = (np.arange(BLOCKS) * count // BLOCKS).searchsorted(np.cumsum(usable) - 1, "right")
    replicates = np.array([regression.z(w * (block != i)) for i in np.unique(block[w > 0])])
    n = len(replicates)
    variance = (n - 1) / n * (abs(replicates - regression.z(w)) ** 2).sum(axis=0)
    widening = n * (20 ** (1 / n) - 1) / np.log(20)  # the 95 % point of F(2, 2n), over that of χ²(2)/2
    # Weights that follow Z let it move further than held ones do, since d ln f / d ln x = −3 (1 − f).
    mean_f = np.average(kept / (regression.trust + 1e-20), weights=w * model.signal)
    stiffness = max(1 - STEEPNESS * (1 - mean_f) / regression.independent, LEAST_STIFFNESS)
    return variance * widening / stiffness**2
