"""The change of transfer functions across a band, taken out of a cross-power matrix.

With δ = (f − f₀) / f₀, the channels follow the shared fields u as X = (A₀ + A₁ δ + A₂ δ²) u. Summed over a band, δu and
δ²u pass for further fields. They are measured, made uncorrelated with u, and regressed out.
"""

from collections.abc import Sequence

import numpy as np

from mtfast.diagnostics.analysis import Analysis
from mtfast.diagnostics.cross import RESOLUTION, adjoint, autopowers, correlation, taper_moments
from mtfast.diagnostics.words import Mask
from mtfast.kernels.layout import Complexes, Doubles
from mtfast.spectral.plan import Band
from mtfast.spectral.store import Key

# Calibration allows for a response's slope only in part, and not at all in a level's outermost harmonics. Under Hann²
# these leave 0.02 and 0.03 of a channel's power, times the square of the response's relative change per harmonic.
_CALIBRATION_LEFTOVER = 0.05


def without_change(joint: Complexes, fields: Complexes, source: Complexes) -> tuple[Complexes, Doubles]:
    """The mix of the rows of `joint` that gives each channel less its regression on the `fields` times δ and δ².

    `joint` is from `moment_powers_of` with this `source`, and the fields are mixes of its rows. Also returns the mean
    of δ⁴ over the power of the field in which that is largest.
    """
    (count, size), width = source.shape[1:], fields.shape[1]
    nearest = _regression(fields, np.pad(source, ((0, 0), (0, 0), (0, 2 * count))), joint)
    change = np.zeros((len(joint), 2 * width, joint.shape[1]), np.complex128)
    change[:, :width, size:-count] = change[:, width:, -count:] = nearest
    curved, power = (autopowers(x @ joint @ adjoint(x)) for x in (change[:, width:], fields))
    fourth = (curved / np.maximum(power, RESOLUTION)).max(axis=1)  # the fields have about unit power, or none
    # A spectral line has one δ, so δu is u itself, and must stay.
    change -= _regression(change, fields, joint) @ fields
    channels = np.eye(size, joint.shape[1], dtype=np.complex128)
    return np.asarray(channels - _regression(channels, change, joint) @ change), fourth


def exceeds_chance(before: Complexes, after: Complexes, freedom: Doubles, regressors: int) -> Mask:
    """Whether a regression explains more than chance would, by the likelihood ratio. `freedom` is what it leaves."""
    (before, scale), size = correlation(before), before.shape[1]
    after, floor = after / scale[:, :, None] / scale[:, None], 10 * RESOLUTION * np.eye(size)
    ratio = np.linalg.slogdet(before + floor)[1] - np.linalg.slogdet(after + floor)[1]
    # Of a gamma distribution, so also its variance. The ratio must exceed it by 4 standard deviations.
    mean = regressors * size
    return np.asarray((freedom + (regressors - size) / 2) * ratio > mean + 4 * np.sqrt(mean))


def whole_change(band: Band) -> float:
    """The share of a channel's power that the change can make up, if Z goes as f or 1/f at the steepest."""
    spread = _spread(band, 1 / 3)  # Hann's
    return spread + spread**2


def leftover_change(analysis: Analysis, keys: Sequence[Key]) -> Doubles:
    """[band, channel]: the share that the regression can leave; NaN where it lacks a neighbouring harmonic."""
    store, bands = analysis.store, analysis.store.plan.bands
    leftover = np.empty((len(bands), len(keys)))
    for band, out in zip(bands, leftover, strict=True):
        _, within, missed = taper_moments(band.level.taper)
        out[:] = missed / band.centre**2 + _spread(band, within) ** 3 / 4  # the slope that is missed, and δ³
        unknown = store.levels[band.level.index].uncalibrated
        if any({band.first - 1, band.last + 1} & unknown.get(store.rows[key], frozenset()) for key in keys):
            out[:] = np.nan
    # Other tapers are calibrated harmonic by harmonic, which the regression follows.
    if bands[0].level.taper.leak:
        leftover += _CALIBRATION_LEFTOVER * np.transpose([_steepness(analysis, key) for key in keys]) ** 2
    return leftover


def leakage(bands: Sequence[Band], fourth: Doubles) -> Doubles:
    """How many times more is left than under an even spectrum, given the measured mean of δ⁴.

    A pulsation beside a band puts its power at a large δ, and what is left goes as δ⁶. An even spectrum has a mean δ⁴
    of at least 1.8 times the square of its mean δ².
    """
    spread = np.array([_spread(band, taper_moments(band.level.taper)[1]) for band in bands])
    return np.asarray(np.maximum(fourth / (1.8 * spread**2), 1) ** 1.5)


def _spread(band: Band, within: float) -> float:
    """The mean of δ², from that of the squared distance in harmonics within one."""
    return (((band.last - band.first + 1) ** 2 - 1) / 12 + within) / band.centre**2


def _steepness(analysis: Analysis, key: Key) -> Doubles:
    """Per band, the largest relative change per harmonic of a response that may be turned into this channel."""
    (station, channel), bands = key, analysis.store.plan.bands
    responses = {
        id(sensor.response): sensor.response
        for run in analysis.stations[station].runs
        for name, sensor in run.sensors.items()
        if sensor.response is not None and name[0] == channel[0] and (name == "hz") == (channel == "hz")
    }
    hertz = [np.arange(band.first - 1, band.last + 2) / band.level.seconds for band in bands]
    ends, steepest = np.cumsum([len(own) for own in hertz]), np.zeros(len(bands))
    for response in responses.values():
        with np.errstate(all="ignore"):
            gains = np.split(response(np.concatenate(hertz)), ends[:-1])
            steps = [abs(np.log(gain[1:] / gain[:-1])) for gain in gains]
        steepest = np.maximum(steepest, [step[np.isfinite(step)].max(initial=0) for step in steps])
    return steepest


def _regression(outputs: Complexes, inputs: Complexes, joint: Complexes) -> Complexes:
    """Least-squares coefficients between two sets of mixes of the rows of `joint`."""
    link = joint @ adjoint(inputs)
    return np.asarray(outputs @ link @ np.linalg.pinv(inputs @ link, RESOLUTION, hermitian=True))
