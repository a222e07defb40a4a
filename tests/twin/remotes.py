"""R and each window's trust: the twin of estimation/reference.py."""

from dataclasses import replace

import numpy as np

from twin.regression import ALIKE, Regression, f, power, quantile

UNLIKE, TRUST_MARGIN, TRUST_SHARE, REAL_SOURCE = 5, 1.5, 0.02, 3  # from kernels/fit.py and kernels/weights.py
FEW_HARMONICS, PERFECT, USEFUL = 1.5, 1.001, 0.1


def remote_references(bands):
    """Per band: the mean of the remotes' predictions K R of local B, and the trust."""
    fits = None
    for band in bands:
        previous, compared = fits, [compare(band, remote) for remote in band.remotes]
        k, explained, fits = map(np.array, zip(*compared, strict=True))
        if band.joins_previous and band.independent < FEW_HARMONICS:  # too few to show an outlier alone
            fits = np.minimum(fits, previous)
        mean = explained.mean(axis=1)
        parts = fits / (PERFECT - mean[:, None]) ** 2
        r = np.einsum("sw,sij,sjhw->ihw", parts / (parts.sum(axis=0) + 1e-300), k, band.remotes)
        yield r, fits[mean >= USEFUL * mean.max()].max(axis=0)


def compare(band, remote):
    """Regress local B on a remote.

    Returns K; the part of the power of hx and of hy that it explains; and whether each window fits, from 0 to 1.
    """
    ratio = power(remote) / power(band.h)
    ratio /= quantile(ratio, band.usable, band.usable.sum() / 2)
    # The fit passes over windows with an unusual ratio of power.
    alike = f(np.maximum(ratio, 1 / ratio) / UNLIKE)
    k, explained, fits = [], [], band.usable
    for local in band.h:
        regression = Regression(local, remote, remote, band.usable, band.independent, "between stations")
        model = replace(regression, trust=band.usable * alike).fit()
        _, w = regression.weights(model)
        # The expected residual; or the usual one, scaled to the geometric mean of the two stations' levels.
        here = power(local) / (1 + model.usual)
        there = np.minimum(regression.common(model), ALIKE * here)
        level = np.sqrt(here * there) * np.minimum(there * model.usual / model.floor, REAL_SOURCE)
        expected = model.floor + (model.share + TRUST_SHARE) * regression.activity(model)
        allowed = np.maximum(expected, model.usual * level)
        fits = fits * f(regression.residual(model.z) / (TRUST_MARGIN * regression.cutoff * allowed))
        k.append(model.z)
        explained.append(1 - (w @ regression.residual(regression.z(w))) / (w @ power(local)))
    return k, explained, fits
