"""The evidence for quiet hours: least-squares fits to chosen windows of one level, from their plain cross-powers.

Loudness is no evidence, since a storm is loud. What counts is that the transfer function Z₀ of the quiet windows
fails in the others, in a way that steady noise in H cannot explain. Let those windows leave a residual power `floor`,
a part m of the power that Z₀ predicts in them. Noise in H makes Z₀ too small, by a real factor g from 1 to 1 + m.
So each window takes the g in that range that suits it best, and its misfit is

    |E − g Z₀ H|² / (floor + share · |g Z₀ H|²)

with both sides summed over the level's bands and the outputs, each in units of its own floor. No steady noise then
gives a misfit much over 1, however the source waxes.
"""

from typing import NamedTuple

import numpy as np

from mtfast.estimation.window_terms import Source, per_window, predicted_terms, residual_terms, solved
from mtfast.kernels.lanes import WIDTH
from mtfast.kernels.layout import Complexes, Doubles, Mask, Singles

_AT_ONCE = 512  # groups, so that memory does not grow with the record
_QUIETEST, _FEWEST = 0.04, 10  # the part of the windows, an hour a day, and the number that start Z₀
_SPELL = 5  # windows in a row: one alone may hold a single onset of the noise, which some Z fits
_REFITS = 3
_WORST_FIT = 5.0  # of m: with no signal at all, ten windows of three coefficients give about 15
_SLOPE = 0.005  # of the signal is left as residual where Z ∝ √f is taken as constant across a default band
_ASIDE = 0.25  # of the bias's power may be left, since one g cannot undo noise that differs between hx and hy
_CLEARLY = 3.0  # a ratio of two typical powers that is beyond chance
_SWAMPED = 30.0  # a ratio of powers: more than activity differs between two large parts of a record
_LEAST_IMBALANCE = 0.2  # of the residual: see `is_added_noise`
_NEAR_FIELD = np.sin(np.radians(20)) ** 2  # few earths have a phase under 20°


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

    @property
    def share(self) -> Doubles:
        """Of the predicted power, that may be left as residual."""
        return _SLOPE + _ASIDE * (self.floor / (self.floor + self.signal)) ** 2

    def misfit(self, powers: Singles, scale: Doubles) -> Singles:
        """Of each window, with the best g in each of its bands and outputs."""
        m = (self.floor / self.signal).astype(np.float32)[..., None]
        residual, predicted = per_window(powers, self.residual), per_window(powers, self.predicted)
        along = (powers[:, :, 8] - predicted - residual) / 2  # Re (E − Z H)(Z H)*
        more = np.clip(along / predicted, 0, m)  # g − 1
        residual -= more * (2 * along - more * predicted)
        allowed = self.share.astype(np.float32)[..., None] * (1 + more) ** 2 * predicted
        allowed += self.floor.astype(np.float32)[..., None]
        return np.asarray(np.divide(_total(residual, scale), _total(allowed, scale)), np.float32)


def _total(powers: Singles | Doubles, scale: Doubles) -> Singles:
    """Over the bands and outputs that have a scale."""
    counted = (scale > 0) & np.isfinite(scale)
    return np.asarray(np.einsum("b,bw->w", scale[counted].astype(np.float32), powers[counted]))


def _fit(sums: Doubles) -> Fit:
    """Least squares, from the powers [band, output, term] of a mean window."""
    fit = solved(sums[..., None].astype(np.float32), 1)[..., 0]
    z = fit[..., 1:3] + 1j * fit[..., 3:]
    z[~np.isfinite(z)] = 0
    predicted, residual = predicted_terms(z), residual_terms(z)
    # Single precision leaves a residual of about this part of the power.
    floor = np.maximum((residual * sums).sum(axis=2), 1e-6 * sums[..., 8])
    return Fit(z, residual, predicted, floor, (predicted * sums).sum(axis=2))


def _mean(powers: Singles, chosen: Mask) -> Doubles:
    return np.asarray(
        np.einsum("botw,w->bot", powers, chosen / np.float32(chosen.sum())), np.float64, order="C"
    )


def _least(score: Singles | Doubles, count: int) -> Mask:
    chosen = np.zeros(score.size, bool)
    chosen[np.argpartition(score, count - 1)[:count]] = True
    return chosen


def _own_residual(powers: Singles) -> Doubles:
    """Of each spell under a Z of its own. Noise that fits one Z still leaves the signal under it unexplained."""
    # The upper half of the bands: not so many that Z varies much.
    upper = powers[: -(-len(powers) // 2)].sum(axis=0, keepdims=True)
    return np.asarray(solved(upper, _SPELL)[0, :, 0].prod(axis=0))


def _typical_fit(powers: Singles) -> tuple[Fit, Doubles]:
    """Without the worst quarter of the windows, which may hold spikes; and the mean powers of the rest.

    The residual alone would favour the weakest signal, and its ratio to the signal would favour storms. So windows
    are ranked by the geometric mean of the two.
    """
    score, count = _own_residual(powers), -(-3 * powers.shape[3] // 4)
    for _ in range(_REFITS):
        fit = _fit(sums := _mean(powers, _least(score, count)))
        residual, signal = (
            _total(per_window(powers, t), 1 / fit.floor) for t in (fit.residual, fit.predicted)
        )
        score = residual / np.sqrt(signal, dtype=np.float64)
    return fit, sums


def _quietest(powers: Singles) -> Mask:
    return _least(_own_residual(powers), max(int(_QUIETEST * powers.shape[3]), _FEWEST))


def fits_throughout(powers: Singles, least: float) -> bool:
    """Whether the Z of the quietest spells serves all but a part `least` of the windows, even with g = 1.

    That g is never the better one, and makes the test linear in a window's terms. So a sound record costs little.
    """
    fit = _fit(_mean(powers, _quietest(powers)))
    excess = (fit.residual - _CLEARLY * fit.share[..., None] * fit.predicted) / fit.floor[..., None]
    agreeing = np.einsum("bot,botw->w", excess.astype(np.float32), powers) < _CLEARLY * fit.floor.size
    return bool(np.count_nonzero(agreeing) > (1 - least) * agreeing.size)


def quietest_fit(powers: Singles, evident: float, least: float) -> Fit | None:
    """Z₀, if a part `least` of the windows have a misfit over `evident`.

    The quietest spells have the weakest signal too, which noise in H may swamp. So Z₀ is fitted again to all the
    windows that agree with it, which brings in the active ones.
    """
    chosen = _quietest(powers)
    for _ in range(_REFITS):
        fit = _fit(_mean(powers, chosen))
        chosen = fit.misfit(powers, 1 / fit.floor) < _CLEARLY
        if np.mean(chosen) > 1 - least:
            return None
    fit = _fit(_mean(powers, chosen))
    return fit if np.mean(fit.misfit(powers, fit.scale) > evident) > least else None


def misfits(source: Source, fit: Fit, usable: Mask) -> Singles:
    """The misfit of every usable window."""
    groups = usable.view(np.uint64).nonzero()[0]
    pieces = (groups[at : at + _AT_ONCE] for at in range(0, len(groups), _AT_ONCE))
    found = np.concatenate([fit.misfit(source.powers(piece), fit.scale) for piece in pieces])
    return found[usable.reshape(-1, WIDTH)[groups].ravel()]


def is_added_noise(quiet: Singles, noisy: Singles, electric: bool) -> bool:
    """Whether a cultural source was added in the noisy hours, and the misfit has no other cause."""
    (first, calm), (own, loud) = _typical_fit(quiet), _typical_fit(noisy)
    scale, predicted = first.scale, (first.predicted * loud).sum(axis=2)

    def ratio(power: Doubles, other: Doubles) -> float:
        return float(np.sum(power * scale, where=scale > 0) / np.sum(other * scale, where=scale > 0))

    # A dipole that has died misfits too, but noise takes no power away.
    if (np.median(calm[..., 8] / loud[..., 8], axis=0) > _SWAMPED).any():
        return False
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
    return float(np.median((predicted_terms(fit.z - fit.z.real) * sums).sum(axis=2) / fit.signal))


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
        in_quiet, in_noisy = (np.quantile(fit.misfit(p, 1 / fit.floor), 0.75) for p in (calm, loud))
        # By chance the other Z adds a part 2 / coefficients to the residual, and about twice that after trimming.
        # A Z that is 1 % off, which does no harm, adds 10⁻⁴ of the signal.
        allowed = _CLEARLY * 4 / (independent[:, None] * calm.shape[3]) + 1e-4 * fit.signal / fit.floor
        added = (other.residual * sums).sum(axis=2) / fit.floor - 1
        if not (in_noisy < _CLEARLY * in_quiet and np.mean(added / allowed) < 1):
            return False
    return True
