"""R and each window's trust: the twin of estimation/reference.py."""

from dataclasses import replace

import numpy as np

from twin.regression import Regression, f, power, quantile

UNLIKE, TRUST_MARGIN, TRUST_SHARE = 5, 1.5, 0.02  # from kernels/fit.py and kernels/weights.py
FEW_HARMONICS, PERFECT, USEFUL = 1.5, 1.001, 0.1
CLEAN, FEWEST_STAND_INS, MOST_STAND_INS = 0.95, 0.03, 0.6


def remote_references(bands):
    """Per band: the mean of the remotes' predictions K R of local B, and the trust."""
    fits = loud = None
    for band in bands:
        previous, compared = (fits, loud), [compare(band, remote) for remote in band.remotes]
        k, explained, whole, fits, loud = map(np.array, zip(*compared, strict=True))
        if band.joins_previous and band.independent < FEW_HARMONICS:  # too few to show an outlier alone
            fits, loud = np.minimum(fits, previous[0]), np.maximum(loud, previous[1])
        mean = explained.mean(axis=1)
        parts = fits / (PERFECT - mean[:, None]) ** 2
        r = np.einsum("sw,sij,sjhw->ihw", parts / (parts.sum(axis=0) + 1e-300), k, band.remotes)
        trust = fits[mean >= USEFUL * mean.max()].max(axis=0)

        # Local H stands in where every remote is loud, if it is clean and (its noise) · (coefficients at stake) < 2.
        best, count = explained.min(axis=1).argmax(), band.usable.sum()
        noise, stand_in = 1 - explained[best].min(), band.usable * ((1 - fits) * loud).min(axis=0)
        lost, at_stake = 1 - whole[best] / count, stand_in.sum() / count
        needed = lost >= FEWEST_STAND_INS and FEWEST_STAND_INS < at_stake < MOST_STAND_INS
        if needed and noise <= 1 - CLEAN and noise * stand_in.sum() * band.independent < 2:
            own = stand_in / (trust + stand_in + 1e-300)
            r, trust = (1 - own) * r + own * band.h, np.minimum(trust + stand_in, 1)
        yield r, trust


def compare(band, remote):
    """Regress local B on a remote.

    Returns K; the part of the power of hx and of hy that it explains; how many windows keep over half of their
    weight; and for each window, from 0 to 1, whether it fits and whether the remote is too loud.
    """
    ratio = power(remote) / power(band.h)
    ratio /= quantile(ratio, band.usable, band.usable.sum() / 2)
    alike = f(
        np.maximum(ratio, 1 / ratio) / UNLIKE
    )  # the fit passes over windows with an unusual ratio of power
    k, explained, whole, fits, loud = [], [], np.inf, band.usable, 1.0
    for local in band.h:
        regression = Regression(local, remote, remote, band.usable, band.independent, "between stations")
        model = replace(regression, trust=band.usable * alike).fit()
        kept, w = regression.weights(model)
        allowed = model.floor + (model.share + TRUST_SHARE) * regression.activity(model)
        fits = fits * f(regression.residual(model.z) / (TRUST_MARGIN * regression.cutoff * allowed))
        loud = loud * f(2 * power(local) / (model.signal + 1e-30))
        whole = min(whole, np.sum(kept > 0.5))
        k.append(model.z)
        explained.append(1 - (w @ regression.residual(regression.z(w))) / (w @ power(local)))
    return k, explained, whole, fits, loud
