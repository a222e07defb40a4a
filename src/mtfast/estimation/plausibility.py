"""Flags from the finished curves: an impedance that no earth under a plane wave would give."""

from dataclasses import replace
from itertools import compress

import numpy as np

from mtfast.base.notes import Note, Option
from mtfast.base.stretches import runs, sustained
from mtfast.estimation.values import squared
from mtfast.kernels.layout import Complexes, Doubles, Mask
from mtfast.model.flags import ROWS, Flag, Reason
from mtfast.model.transfer_function import TransferFunction

_RHO = (
    1e-3,
    1e6,
)  # Ωm: a hundredth of sea water's, and ten times the driest crust's, leave room for distortion
_ORDINARY, _UNITS = (0.1, 1e5), {"uV/km": 1e-3, "V/km": 1e3, "V/m": 1e6}  # Ωm; each unit in mV/km
STRETCH = 4  # bands, a factor of about 4 in period
DETERMINED = 0.2  # relative error, up to which a phase is known to some 8°
# A plane wave's phase is under 6° only over a very resistive basement. Beside such periods, one under 12° is suspect.
_NEAR_ZERO, _LOW = np.radians([6, 12])
_LEVEL = 0.25  # d ln|Z| / d ln T is 0 in the near field, and −0.5 over a half-space
QUADRANTS = np.exp(1j * np.radians([45, -135]))  # the phases of Zxy and Zyx over a half-space
OPPOSITE = np.radians(125)  # from those: within 10° of the opposite quadrant
_CONTRADICTS = np.radians(20)  # layered earths keep to the relation within 5°, and 3-D ones are given room
_HARMLESS = 0.05  # radians: a delay that turns Z by less stays within the usual error floor
_EXPLAINS = 0.1  # of the misfit: a delay that leaves more is not the cause


def with_physical_flags(tf: TransferFunction) -> TransferFunction:
    """With flags added; and a warning where the cause is likely to lie in what was declared."""
    if tf.z is None or tf.z_cov is None:
        return tf
    with np.errstate(all="ignore"):
        size, error = _rows(tf.z, tf.z_cov)  # [period, row], as are the findings
        whole = np.hypot(*np.fmax(error, 0).T) / np.hypot(*np.fmax(size, 0).T)  # a missing row counts as 0
        rho, determined = 0.2 * tf.period[:, None] * size**2, error < DETERMINED * size
        near = near_field(tf.period, tf.z, whole)
        contradicts, delay = _against_slope(tf.period, tf.z, tf.z_cov)
        impossible = ~is_possible(rho) & np.isfinite(rho)
        # A wrong unit is wrong at every period, also where the curve happens to come within the bounds.
        miscalibrated = 2 * (impossible & determined).sum(axis=0) > np.maximum(
            determined.sum(axis=0), STRETCH
        )
        found = {
            Reason.IMPOSSIBLE_RHO: impossible | miscalibrated,
            Reason.NEAR_FIELD: near[:, None],
            Reason.REVERSED: reversed_rows(tf.z, tf.z_cov).any()
            & (2 * np.count_nonzero(near) < np.count_nonzero(whole < DETERMINED)),
            Reason.PHASE_AGAINST_SLOPE: (contradicts & ~near)[:, None],
        }
    reasons, notes = list(tf.reasons), []
    for reason, where in found.items():
        if not np.count_nonzero(where):
            continue
        # The near source's magnetic field is in hz too.
        also = ("hz",) if reason is Reason.NEAR_FIELD and tf.tipper is not None else ()
        for k in np.flatnonzero((rows := where & np.isfinite(size)).any(axis=1)):
            reasons[k] += (Flag(reason, (*compress(ROWS["z"], rows[k]), *also)),)
    if miscalibrated.any():
        notes.append(
            _about_units(
                tf.site.name,
                float(np.median(rho[:, miscalibrated][determined[:, miscalibrated]])),
                miscalibrated,
            )
        )
    if delay and not near.any():
        response = f"{{delay={delay:.2g}}}"
        text = (
            f"{tf.site.name}: the phase contradicts the slope of the resistivity, as if E "
            f"{'lagged' if delay > 0 else 'led'} B by about {abs(delay):.2g} s. Nothing was shifted: if a clock or "
            f"a filter explains it, add {response} to the responses of ex and ey"
        )
        notes.append(Note(text, Option("responses", dict.fromkeys(ROWS["z"], response))))
    if reasons == list(tf.reasons):
        return tf
    return replace(tf, reasons=tuple(reasons), warnings=(*tf.warnings, *notes))


def _rows(z: Complexes, covariance: Complexes) -> tuple[Doubles, Doubles]:
    """The size of each row of Z, and its error: [period, row]."""
    variance = covariance.diagonal(axis1=1, axis2=2).real.reshape(-1, 2, 2).sum(axis=2)
    return np.sqrt(squared(z)), np.sqrt(variance)


def is_possible(rho: Doubles) -> Mask:
    return np.asarray((rho >= _RHO[0]) & (rho <= _RHO[1]))


def is_ordinary(rho: Doubles | float) -> Mask:
    return np.asarray((rho >= _ORDINARY[0]) & (rho < _ORDINARY[1]))


def _about_units(name: str, rho: float, rows: Mask) -> str:
    """It names the unit of E, if any, that would give an ordinary earth: the likeliest slip, and no more than that."""
    dipoles = list(compress(ROWS["z"], rows))
    text = f"{name}: no earth has an apparent resistivity of {rho:.0e} ohm m. Check the units, dipole_lengths and "
    text += f"responses of {', '.join(dipoles)}, hx and hy"
    for unit, size in _UNITS.items():
        if is_ordinary(rho * size**2):
            declared = ",".join(f"{dipole}={unit}" for dipole in dipoles)
            text += f". If the numbers taken as mV/km are in {unit}, --units {declared} declares it"
            return Note(text, Option("units", dict.fromkeys(dipoles, unit)))
    return text


def near_field(period: Doubles, z: Complexes, error: Doubles) -> Mask:
    """Periods at which, for some polarisation of B, Z is real and constant: phase 0°, and ρₐ rising at 45°.

    That is the near field of a grounded source. It has one polarisation, which need not lie along an axis.
    The least principal phase of the phase tensor finds it. `error` is relative to Z.
    """
    (a, b, c, d), (p, q, r, s) = z.real.reshape(-1, 4).T, z.imag.reshape(-1, 4).T
    xx, xy, yx, yy = d * p - b * r, d * q - b * s, a * r - c * p, a * s - c * q  # Re Z⁻¹ Im Z, times det Re Z
    least = (np.hypot(xx + yy, xy - yx) - np.hypot(xx - yy, xy + yx)) / (2 * (a * d - b * c))
    least = np.arctan(
        abs(np.where(np.isnan(least), np.fmin(abs(q / b), abs(r / c)), least))
    )  # with one dipole
    marked, sure = np.zeros(len(period), bool), (least < _NEAR_ZERO) & (error < DETERMINED)
    for run in runs(least < _LOW + np.minimum(error, DETERMINED)) if sure.sum() >= STRETCH else ():
        if (own := np.flatnonzero(sure[run]) + run.start).size < STRETCH:
            continue
        rows = np.nan_to_num(z[own])
        size = np.linalg.norm(rows, axis=(1, 2))
        # Along the polarisation with the least imaginary part; or as a whole, if the source leaves Z nearly singular.
        polarisation = np.linalg.svd((rows.imag / size[:, None, None]).reshape(-1, 2))[2][1]
        responses = np.log([np.linalg.norm(rows @ polarisation, axis=1), size])
        x = np.log(period[own]) - np.log(period[own]).mean()
        marked[run] = (abs(responses @ x / (x @ x)) < _LEVEL).any()
    return marked


def reversed_rows(z: Complexes, covariance: Complexes) -> Mask:
    """Per row, whether its main element lies in the opposite quadrant at most periods. A 3-D earth does that at a few.

    Strong distortion can do it to one element at all periods, but leaves det Z its sign. A reversed hy looks like a
    reversed ex, and changes Zyy too, so the flag is on the whole of Z.
    """
    main = z.reshape(-1, 4)[:, 1:3]
    if np.count_nonzero(turned := abs(np.angle(main / QUADRANTS)) > OPPOSITE) < STRETCH:
        return np.zeros(2, bool)
    size, error = _rows(z, covariance)
    determined = error < DETERMINED * size
    xx, xy, yx, yy = z.reshape(-1, 4).T
    known = determined & (abs(main) > abs(np.stack((xx, yy), axis=1)))  # else its own phase says little
    count = np.count_nonzero(known & turned, axis=0)
    opposite = (count >= STRETCH) & (count > 0.75 * known.sum(axis=0)) & (3 * count > len(z))
    sound_sign = ((xx * yy - xy * yx).imag > 0) & determined.all(axis=1)
    return np.asarray(opposite & (opposite.all() or 2 * sound_sign.sum() < count.max()))


def _against_slope(period: Doubles, z: Complexes, covariance: Complexes) -> tuple[Mask, float]:
    """Where √det Z breaks the dispersion relation; and the delay of E behind B that explains it, or else 0.

    The earth's Z has minimum phase, so its phase is 90° times a mean of d ln|Z| / d ln f over the frequencies
    around, weighted by ln coth(|Δ ln f| / 2). Galvanic distortion changes det Z by a real factor only.
    """
    flat = z.reshape(-1, 4)
    determinant, gradient = flat[:, 0] * flat[:, 3] - flat[:, 1] * flat[:, 2], flat[:, ::-1] * [1, -1, -1, 1]
    error = (
        np.sqrt(np.einsum("pi,pij,pj->p", gradient, covariance, gradient.conj()).real) / abs(determinant) / 2
    )
    known = ((error < DETERMINED / 2) & (period > np.concatenate(([0], period[:-1])))).nonzero()[0]
    found = np.zeros(len(period), bool)
    if known.size < 2 * STRETCH:
        return found, 0.0
    x, height = -np.log(period[known]), np.log(abs(determinant[known])) / 2
    width = x[:-1] - x[1:]
    slope = (height[:-1] - height[1:]) / width
    weight = -np.log(np.tanh(abs(x[:, None] - (x[1:] + x[:-1]) / 2) / 2)) * width
    predicted = np.pi / 2 * (weight @ slope) / weight.sum(axis=1)
    # A reversed sensor turns det Z by 180°, which has a flag of its own. So the difference is known to a right angle.
    turn = np.exp(1j * (2 * np.angle(determinant[known]) - 4 * predicted))
    beyond = abs(np.angle(turn)) / 4 > _CONTRADICTS + 2 * error[known]
    if not beyond.any():
        return found, 0.0
    found[known] = sustained(beyond)
    # A delay τ turns the phase by −ω τ. Those up to 10 shortest periods are tried, in steps of 2° there.
    delays, omega = period[known[0]] * np.linspace(-10, 10, 3601), 2 * np.pi / period[known]
    misfits = (abs(turn * np.exp(4j * np.outer(delays, omega)) - 1) ** 2).sum(axis=1)
    if beyond.sum() < 2 or misfits.min() > _EXPLAINS * (abs(turn - 1) ** 2).sum():
        return found, 0.0
    delay = float(delays[misfits.argmin()])
    return found | (2 * np.pi * abs(delay) / period > _HARMLESS), delay
