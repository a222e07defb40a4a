"""The robust estimator in plain NumPy: the specification of `mtfast.estimation` and its kernels.

It takes the Fourier coefficients of each band, as [channel, harmonic, window], and fits every window in float64.
It leaves out what is there for speed (the sample and the Newton step), for gaps and failed fits, and for settings
other than the defaults. The reasons for the constants are beside them in the source.
"""

from dataclasses import dataclass, replace

import numpy as np

# Per kind of regression: the largest share of the signal that counts as activity, and that lowers a weight.
SHARES = {"remote": (8.0, 8.0), "single site": (0.5, 0.005), "between stations": (0.05, 0.05)}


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
    period, exponents = np.array([band.period for band in bands]), (0.5, 0.5, 0.0)
    kind = "remote" if bands[0].remotes else "single site"
    references = list(remote_references(bands)) if bands[0].remotes else [(b.h, b.usable) for b in bands]
    rows = []
    for output, exponent in enumerate(exponents):
        problems = [
            Regression(band.outputs[output], band.h, r, trust, band.independent, kind)
            for band, (r, trust) in zip(bands, references, strict=True)
        ]
        models = [problem.fit() for problem in problems]
        z, variance = np.array([m.z for m in models]), np.array([m.variance for m in models])
        slopes, *_ = derivatives(period, z, variance, exponent, z)
        solved = []
        for band, problem, model, slope in zip(bands, problems, models, slopes, strict=True):
            problem = replace(problem, e=problem.e - np.tensordot(slope, band.uh, 1))
            solved.append(solve(band, problem, problem.reweight(model)))
        rows.append(at_centres(period, *map(np.array, zip(*solved, strict=True)), slopes, exponent))
    return tuple(np.stack(part, axis=1) for part in zip(*rows, strict=True))


def cross(a, b):
    """a bᴴ of each window, summed over the harmonics: [..., channel of b, window]."""
    return np.einsum("...hw,jhw->...jw", a, b.conj())


def power(a):
    """Of each window, summed over the channels and harmonics."""
    return (abs(a) ** 2).reshape(-1, a.shape[-1]).sum(axis=0)


def cubic(x):
    return np.maximum(1.0001 / (1 + x**3) - 0.0001, 0)


def quantile(values, weights, count):
    """The level that `count` windows lie below, rounded up to a grid in steps of 2 %."""
    order, grid = np.argsort(values), np.geomspace(1e-33, 1e33, 2**13 + 1)
    return grid[grid.searchsorted(values[order][np.cumsum(weights[order]).searchsorted(count)], "right")]


@dataclass
class Model:
    z: np.ndarray
    floor: float  # a window's residual power is expected to be floor + share · signal
    share: float = 0.0
    least_share: float = 0.0
    signal: np.ndarray = 0.0  # [window]: the output's power, as R shows it
    variance: float = np.inf
    kept: float = 1.0  # the part of the windows


@dataclass
class Regression:
    """e = z h in one band, with the reference r."""

    e: np.ndarray
    h: np.ndarray
    r: np.ndarray
    trust: np.ndarray
    independent: float
    kind: str

    @property
    def cutoff(self):
        return 1 + 3.6 / np.sqrt(self.independent)

    def z(self, w):
        """Z = ⟨w E Rᴴ⟩ ⟨w H Rᴴ⟩⁻¹"""
        return (cross(self.e, self.r) @ w) @ np.linalg.pinv(cross(self.h, self.r) @ w)

    def residual(self, z):
        return power(self.e - np.tensordot(z, self.h, 1)) + 1e-300

    def activity(self, model):
        return model.signal if self.kind == "remote" else np.minimum(model.signal, 30 * power(self.e))

    def weights(self, model):
        """The trust times the robust factor, and the whole weight."""
        expected = model.floor + model.share * self.activity(model)
        kept = self.trust * cubic(self.residual(model.z) / (self.cutoff * expected))
        share = min(model.share, max(SHARES[self.kind][1], model.least_share))
        return kept, kept / (1 + share * model.signal / model.floor)

    def fit(self):
        """From the best quarter of the windows and, if that fit is doubtful, from the majority too."""
        first = self.reweight(self.start(second=False))
        if first.kept >= 0.85 and first.share <= 0.05:
            return first
        second = self.reweight(self.start(second=True))
        return second if self.support(second) > 1.15 * self.support(first) else first

    def start(self, second):
        """Huber's fit to the quiet windows, unless that of a short stretch is clearly closer."""
        count = self.trust.sum()
        part = min(max(0.55 if second else 0.25, 12 / (count * self.independent)), 0.7)

        def level(z):
            return quantile(self.residual(z), self.trust, part * count)

        z, quiet = np.zeros(2), self.quietness(self.h, self.r, *[] if second else [self.e])
        for _ in range(4):
            z = self.z(self.trust * quiet**2 * np.sqrt(np.minimum(2 * level(z) / self.residual(z), 1)))
        length, window = 2 + int(2 / self.independent), np.arange(self.trust.size)
        for first in (
            np.arange(24) * (window.size - length) // 23 if second or self.kind == "single site" else ()
        ):
            other = self.z(self.trust * (window >= first) * (window < first + length))
            if self.trust @ (self.residual(other) < 0.7 * level(z)) >= part * count:
                z = other
        return Model(z, level(z) / (part + (1 - part) * (1 - self.independent**-0.5)))

    def quietness(self, *fields):
        usual = [quantile(power(field), self.trust, self.trust.sum() / 2) for field in fields]
        return np.min([u / np.maximum(power(f), u) for u, f in zip(usual, fields, strict=True)], axis=0)

    def support(self, model):
        explained = np.maximum(1 - self.residual(model.z) / (power(self.e) + 1e-300), 0)
        return self.trust @ (self.quietness(self.h, self.r) * explained**4)

    def reweight(self, model):
        """Weights from the model and a model from the weights, until it stops moving."""
        count = self.trust.sum()
        for step in range(40):
            (kept, w), old = self.weights(model), model
            er, inverse = cross(self.e, self.r) @ w, np.linalg.inv(cross(self.r, self.r) @ w)
            explained, z = (er @ inverse @ er.conj()).real, self.z(w)
            leverage = np.einsum("ji,ijw->w", inverse, cross(self.r, self.r)).real / 2
            variance = power(z[:, None])[0] * (w @ self.residual(z)) / explained
            variance /= count * self.independent
            model = replace(
                model, z=z, signal=explained * leverage, variance=variance, kept=kept.sum() / count
            )
            model = self.with_noise_level(model, kept, explained / w.sum())

            still = power((z - old.z)[:, None])[0] < 0.003 * variance
            if step and still and abs(model.floor / old.floor - 1) < 0.02:
                break
        return model

    def with_noise_level(self, model, kept, mean_signal):
        """A weighted straight line through the residual powers against the activity."""
        gamma = np.linspace(0.002, 20, 5000)  # how far the weights shrink the mean residual of Gaussian noise
        density = (
            gamma ** (self.independent - 1) * np.exp(-self.independent * gamma) * cubic(gamma / self.cutoff)
        )
        shrinking = np.average(gamma, weights=density) * max(1 - 2.5 / (kept.sum() * self.independent), 0.4)
        design = np.array([np.ones_like(kept), self.activity(model) / mean_signal])
        weighted = design * kept / (model.floor + model.share * self.activity(model)) ** 2
        normal, right = weighted @ design.T, weighted @ self.residual(model.z) / shrinking
        inverse = np.linalg.inv(normal)
        slope = inverse[1] @ right - np.sqrt(inverse[1, 1] / self.independent)  # less its standard error
        slope = np.clip(slope, 0, SHARES[self.kind][0] * mean_signal)
        floor = max((right[0] - slope * normal[0, 1]) / normal[0, 0], 0.1 * model.floor, 0.01 * slope)
        least_share = floor / (40 * mean_signal)
        return replace(
            model, floor=floor, share=max(slope / mean_signal, least_share), least_share=least_share
        )


def compare(band, remote):
    """Local B on a remote: K, what it explains, the windows that fit, and those where the remote is loud."""
    ratio = power(remote) / (power(band.h) + 1e-300) + 1e-9
    ratio /= quantile(ratio, band.usable, band.usable.sum() / 2)
    screened = band.usable * cubic(np.maximum(ratio, 1 / ratio) / 5)
    k, explained, whole, fits, loud = [], [], [], band.usable, 1.0
    for local in band.h:
        problem = Regression(local, remote, remote, band.usable, band.independent, "between stations")
        model = replace(problem, trust=screened).fit()
        kept, w = problem.weights(model)
        limit = 1.5 * problem.cutoff * (model.floor + (model.share + 0.02) * problem.activity(model))
        fits = fits * cubic(problem.residual(model.z) / limit)
        loud = loud * cubic(2 * power(local) / (model.signal + 1e-30))
        explained.append(1 - (w @ problem.residual(problem.z(w))) / (w @ power(local)))
        k, whole = [*k, model.z], [*whole, np.sum(kept > 0.5)]
    return np.array(k), np.array(explained), min(whole), fits, loud


def remote_references(bands):
    """Per band, R and the trust: the remotes' predictions K R of local B, and local B where they are noisy."""
    fits = loud = None
    for band in bands:
        previous = fits, loud
        k, explained, whole, fits, loud = map(
            np.array, zip(*(compare(band, r) for r in band.remotes), strict=True)
        )
        if band.joins_previous and band.independent < 1.5:
            fits, loud = np.minimum(fits, previous[0]), np.maximum(loud, previous[1])
        shares = fits / (1.001 - explained.mean(axis=1, keepdims=True)) ** 2
        shares /= shares.sum(axis=0) + 1e-300
        r = np.einsum("sw,sij,sjhw->ihw", shares, k, band.remotes)
        trust = fits[explained.mean(axis=1) >= 0.1 * explained.mean(axis=1).max()].max(axis=0)

        best, count = explained.min(axis=1).argmax(), band.usable.sum()
        noise, stand_in = 1 - explained[best].min(), band.usable * ((1 - fits) * loud).min(axis=0)
        needed = whole[best] <= 0.97 * count and 0.03 < stand_in.sum() / count < 0.6
        if needed and noise <= 0.05 and noise * stand_in.sum() * band.independent < 2:
            own = stand_in / (trust + stand_in + 1e-300)
            r, trust = (1 - own) * r + own * band.h, np.minimum(trust + stand_in, 1)
        yield r, trust


def solve(band, problem, model):
    """z, its variances by the jackknife over 48 blocks, and the mean of u and of u² over the band's power."""
    kept, w = problem.weights(model)
    z, count = problem.z(w), int(band.usable.sum())
    n = min(count, 48)
    block = (np.arange(n) * count // n).searchsorted(np.cumsum(band.usable) - 1, "right") - 1
    replicates = np.array([problem.z(w * (block != b)) for b in np.unique(block[w > 0])])
    n = len(replicates)
    variance = (n - 1) / n * (abs(replicates - z) ** 2).sum(axis=0) * n * (20 ** (1 / n) - 1) / np.log(20)
    lost = np.average(1 - kept / (problem.trust + 1e-20), weights=w * model.signal)
    stiffness = max(1 - 3 * lost / problem.independent, 0.5)
    offset = w @ (band.uh * band.h.conj()).real.sum(axis=(0, 1)) / (w @ power(band.h))
    square = w @ power(band.uh) / (w @ power(band.h)) - band.leakage / 4
    return z, variance / stiffness**2, np.clip(offset, -0.2, 0.2), np.clip(square, 0, 0.04)


def derivatives(period, z, variance, s, values):
    """f Z′ and f² Z″ of `values` at each band, and their relative variances, from fˢ (a + b x + c x²/2) in x = ln f."""
    found = []
    for centre, size in zip(period, np.linalg.norm(z, axis=1), strict=True):
        x = np.log(centre / period)
        weights = (abs(x) < 0.9) / (variance * np.exp(-2 * s * x) / size**2 + (0.2 / 6 * x**3) ** 2 + 1e-8)
        design = np.array([np.ones_like(x), x, x**2 / 2])
        covariance = np.linalg.inv(design * weights @ design.T + np.diag([1e-6, 0.3**-2, 0.2**-2]))
        a, b, c = covariance @ (design * weights * np.exp(-s * x)) @ values
        both = s * a + b, (s * s - s) * a + (2 * s - 1) * b + c
        found.append(
            (*(d / max(np.linalg.norm(d) / size / 1.5, 1) for d in both), *covariance.diagonal()[1:])
        )
    return map(np.array, zip(*found, strict=True))


def at_centres(period, z, variance, offset, square, slopes, exponent):
    """A band gives Z + ⟨u⟩ f Z′ + ⟨u²⟩ f² Z″ / 2, less the slope that was taken out: solve that for Z."""
    value = mean = z + offset[:, None] * slopes
    for _ in range(3):
        slope, curvature, *unsure = derivatives(period, z, variance.mean(axis=1), exponent, value)
        value = mean - offset[:, None] * slope - square[:, None] / 2 * curvature
    left = (
        4e-4**2
        + offset**2 * unsure[0]
        + square**2 / 4 * unsure[1]
        + 0.04**2 * power((value - mean).T) / power(value.T)
    )
    return value, variance + left[:, None] * abs(value) ** 2
