"""The evidence for quiet hours: least-squares fits to chosen windows of one level, from their plain cross-powers.

Loudness is no evidence, since a storm is loud. What counts is that the transfer function Z₀ of the quietest windows
fails in the others. Let those windows leave a residual power `floor`, a part m of the power that Z₀ predicts in them.
A window's misfit is

    |E − Z₀ H|² / (floor + share · |Z₀ H|²)

with both sides summed over the level's bands and the outputs, each in units of its own floor. Steady noise in H
biases Z₀ down, which leaves a part m² of a strong signal as residual. So while m < 1, no steady noise gives a
misfit much over 1, however the source waxes.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mtfast.kernels.lanes import WIDTH
from mtfast.kernels.layout import TILE, Complexes, Doubles, Integers, Mask, Singles
from mtfast.kernels.quiet import TERMS, window_powers
from mtfast.spectral.plan import Band
from mtfast.spectral.store import LevelStore

_SAMPLE = 128  # groups of 8 windows: two quiet hours a day then get about ten
# The golden-ratio jitter keeps the sample from locking onto a daily cycle.
_PLACES = (np.arange(_SAMPLE) + np.arange(_SAMPLE) * 0.618034 % 1) / _SAMPLE
_AT_ONCE = 512  # groups, so that memory does not grow with the record
_QUIETEST, _FEWEST = 0.04, 10  # the part of the windows, an hour a day, and the number that give Z₀
_REFITS = 2
_WORST_FIT = 0.5  # of m: well short of 1, as choosing windows by their residuals makes m look smaller
_SLOPE = 0.005  # of the signal is left as residual where Z ∝ √f is taken as constant across a default band
# A misfit beyond chance. The floor comes from the best windows, and so is about half of the mean residual.
NOISY = 8.0
# The misfit that a third of the windows must have. Real noise is not steady: sound E reaches 10 (Hartland). And a
# magnetic transfer function changes with the source's geometry, as from night to day: it reaches 30 (Fresno).
_EVIDENT, _EVIDENT_MAGNETIC = 25.0, 100.0
_CLEARLY = 3.0  # a ratio of two typical misfits that is beyond chance
_LEAST_MISFITTING = 1 / 3  # of the windows: noise that fills half of the time still misses some
_SWAMPED = (
    30.0  # times the power in the quiet hours: more than activity differs between two large parts of a record
)
_LEAST_IMBALANCE = 0.2  # of the residual: see `is_added_noise`
_NEAR_FIELD = np.sin(np.radians(20)) ** 2  # few earths have a phase under 20°


class Source(NamedTuple):
    """Where the powers of one regression come from."""

    level: LevelStore
    bands: Sequence[Band]
    rows: tuple[int, ...]  # of the store: the two inputs, then the outputs
    first_tile: int  # from which windows are counted

    def powers(self, groups: Integers) -> Singles:
        """[band, output, term, window] of some groups of 8 windows, which are in order."""
        level, per_tile = self.level, TILE // WIDTH
        harmonics = np.array([(band.first, band.last + 1) for band in self.bands]) - level.harmonics.start
        groups, rows, parts = groups + self.first_tile * per_tile, np.array(self.rows), []
        for start, stop in level.slabs(int(groups[0]) // per_tile, int(groups[-1]) // per_tile + 1):
            own = groups[groups.searchsorted(start * per_tile) : groups.searchsorted(stop * per_tile)]
            parts.append(np.empty((len(harmonics), len(rows) - 2, TERMS, own.size * WIDTH), np.float32))
            window_powers(level.buffer.view(), rows, harmonics, own, parts[-1])
        return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=3)

    def sample(self, usable: Mask) -> Singles:
        """The powers of up to 1024 of these windows, spread over the record."""
        groups = usable.view(np.uint64).nonzero()[0]
        if len(groups) > _SAMPLE:
            groups = np.unique(groups[(_PLACES * len(groups)).astype(np.int64)])
        powers, wanted = self.powers(groups), usable.reshape(-1, WIDTH)[groups].ravel()
        return powers if wanted.all() else powers.compress(wanted, axis=3)


class Fit(NamedTuple):
    """Arrays of [band, output, ...]. Powers are those of a mean window among the fitted ones."""

    z: Complexes
    residual: Doubles  # [.., term]: its product with a window's powers is |E − Z H|²
    predicted: Doubles  # and this one's is |Z H|²
    floor: Doubles
    signal: Doubles

    @property
    def scale(self) -> Doubles:
        """One over the floor where the fit is coherent, and elsewhere 0: a dead dipole or a dead band says nothing."""
        return np.where(self.floor < _WORST_FIT * self.signal, 1 / self.floor, 0)

    def misfit(self, powers: Singles, scale: Doubles, share: Doubles | float) -> Singles:
        expected = (scale * self.floor).sum() + _per_window(powers, self.predicted, scale * share)
        return np.asarray(_per_window(powers, self.residual, scale) / expected, np.float32)

    def strict_misfit(self, powers: Singles) -> Singles:
        """Against no more than the slope and the bias of Z₀ can leave. It says which windows are noisy."""
        return self.misfit(powers, self.scale, _SLOPE + (self.floor / self.signal) ** 2)


def _per_window(powers: Singles, terms: Doubles, scale: Doubles) -> Singles:
    factors = np.where(scale[..., None] > 0, terms * scale[..., None], 0).astype(np.float32)
    return np.asarray(np.einsum("bot,botw->w", factors, powers))


def _fit(sums: Doubles) -> Fit:
    """Least squares, from the powers [band, output, term] of a mean window."""
    xx, yy, xy, ex, ey = sums[..., 0], sums[..., 1], *sums[..., 2:8].view(np.complex128).transpose(2, 0, 1)
    z = np.stack((ex * yy - ey * xy.conj(), ey * xx - ex * xy), axis=2) / (xx * yy - abs(xy) ** 2)[..., None]
    z[~np.isfinite(z)] = 0
    predicted = _power_of(z)
    residual = predicted.copy()
    residual[..., 4:8], residual[..., 8] = -2 * z.view(np.float64), 1
    # Single precision leaves a residual of about this part of the power.
    floor = np.maximum((residual * sums).sum(axis=2), 1e-6 * sums[..., 8])
    return Fit(z, residual, predicted, floor, (predicted * sums).sum(axis=2))


def _power_of(z: Complexes) -> Doubles:
    terms, cross = np.zeros((*z.shape[:2], TERMS)), 2 * z[..., 0] * z[..., 1].conj()
    terms[..., :2], terms[..., 2], terms[..., 3] = abs(z) ** 2, cross.real, -cross.imag
    return terms


def _mean_of_least(powers: Singles, score: Singles | Doubles, count: int) -> Doubles:
    return np.asarray(
        powers[..., np.argpartition(score, count - 1)[:count]].mean(axis=3, dtype=np.float64), order="C"
    )


def _trimmed_fit(powers: Singles, count: int) -> tuple[Fit, Doubles]:
    """To the `count` quietest windows, and their mean powers.

    The start is the windows with the least residual under a Z of their own: noise that fits one Z still leaves the
    signal under it unexplained. From there on, the residual alone would favour the weakest signal, and its ratio to
    the signal would favour storms. So windows are ranked by the geometric mean of the two.
    """
    # The upper half of the bands: harmonics enough for two unknowns, and not so many that Z varies much.
    upper = powers[: -(-len(powers) // 2)].sum(axis=0, dtype=np.float64)
    xx, yy, xyr, xyi, exr, exi, eyr, eyi, ee = upper.transpose(1, 0, 2)
    cross = (exr * eyr + exi * eyi) * xyr - (exi * eyr - exr * eyi) * xyi
    signal = ((exr**2 + exi**2) * yy + (eyr**2 + eyi**2) * xx - 2 * cross) / (xx * yy - xyr**2 - xyi**2)
    fit = _fit(sums := _mean_of_least(powers, (ee - signal).prod(axis=0), count))
    for _ in range(_REFITS):
        residual, signal = (
            _per_window(powers, terms, 1 / fit.floor) for terms in (fit.residual, fit.predicted)
        )
        fit = _fit(sums := _mean_of_least(powers, residual / np.sqrt(signal), count))
    return fit, sums


def _typical_fit(powers: Singles) -> tuple[Fit, Doubles]:
    """Without the worst quarter of the windows, which may hold spikes."""
    return _trimmed_fit(powers, -(-3 * powers.shape[3] // 4))


def quietest_fit(powers: Singles, electric: bool) -> Fit | None:
    """Z₀, if many windows fit it far worse, for their strength, than the quietest ones do."""
    fit, _ = _trimmed_fit(powers, max(int(_QUIETEST * powers.shape[3]), _FEWEST))
    misfit = fit.misfit(powers, fit.scale, np.maximum(fit.floor / fit.signal, _SLOPE))
    misfitting = np.count_nonzero(misfit > (_EVIDENT if electric else _EVIDENT_MAGNETIC))
    return fit if misfitting > _LEAST_MISFITTING * misfit.size else None


def misfits(source: Source, fit: Fit, usable: Mask) -> Singles:
    """The strict misfit of every usable window."""
    groups = usable.view(np.uint64).nonzero()[0]
    pieces = (groups[at : at + _AT_ONCE] for at in range(0, len(groups), _AT_ONCE))
    found = np.concatenate([fit.strict_misfit(source.powers(piece)) for piece in pieces])
    return found[usable.reshape(-1, WIDTH)[groups].ravel()]


def is_added_noise(quiet: Singles, noisy: Singles, electric: bool) -> bool:
    """Whether a cultural source was added in the noisy hours, and the misfit has no other cause."""
    (first, calm), (own, loud) = _typical_fit(quiet), _typical_fit(noisy)
    scale, predicted = first.scale, (first.predicted * loud).sum(axis=2)

    def ratio(power: Doubles, other: Doubles) -> float:
        return float(np.sum(power * scale, where=scale > 0) / np.sum(other * scale, where=scale > 0))

    # Near a grounded source E is in phase with H. If the quiet hours are the ones that look so, the source never
    # stops, and what was added is the natural field.
    in_quiet, in_noisy = _out_of_phase(first, calm), _out_of_phase(own, loud)
    if electric and in_quiet < _NEAR_FIELD and _CLEARLY * in_quiet < in_noisy:
        return False
    # Where a clock drifts, E keeps the power that Z₀ predicts. Noise adds to the one or to the other.
    if not ratio(abs(loud[..., 8] - predicted), (first.residual * loud).sum(axis=2)) > _LEAST_IMBALANCE:
        return False
    # After a change of gain, of azimuth or of the earth, another Z fits as well as the first did, with a floor that
    # the gain may have raised. Strong noise fits a Z too, but a near field's, or with far more power in both fields.
    gain = np.maximum(own.signal / predicted, 1)
    rise = min(ratio(loud[..., 8], calm[..., 8]), ratio(predicted, first.signal))
    return (
        ratio(own.floor, gain * first.floor + _SLOPE * own.signal) > _CLEARLY
        or (electric and _CLEARLY * in_noisy < min(in_quiet, _CLEARLY * _NEAR_FIELD))
        or rise > _SWAMPED
    )


def _out_of_phase(fit: Fit, sums: Doubles) -> float:
    """The part of the predicted power that the imaginary part of Z gives: sin² of the phase."""
    return float(np.median((_power_of(fit.z - fit.z.real) * sums).sum(axis=2) / fit.signal))


def explained(powers: Singles) -> float:
    """The part of the outputs' power that the inputs account for."""
    fit, _ = _typical_fit(powers)
    return float(np.mean(fit.signal / (fit.signal + fit.floor)))


def are_alike(quiet: Singles, noisy: Singles, independent: Doubles) -> bool:
    """Whether, in every output, the noisy hours have about the residual and the Z of the quiet ones.

    `independent` is the number of coefficients in one window of each band.
    """
    for output in range(quiet.shape[1]):
        calm, loud = quiet[:, output, None], noisy[:, output, None]
        (fit, sums), (other, _) = _typical_fit(calm), _typical_fit(loud)
        in_quiet, in_noisy = (np.quantile(fit.misfit(p, 1 / fit.floor, _SLOPE), 0.75) for p in (calm, loud))
        # By chance the other Z adds a part 2 / coefficients to the residual, and about twice that after trimming.
        # A Z that is 1 % off, which does no harm, adds 10⁻⁴ of the signal.
        allowed = _CLEARLY * 4 / (independent[:, None] * calm.shape[3]) + 1e-4 * fit.signal / fit.floor
        added = (other.residual * sums).sum(axis=2) / fit.floor - 1
        if not (in_noisy < _CLEARLY * in_quiet and np.mean(added / allowed) < 1):
            return False
    return True
