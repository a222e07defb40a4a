"""From a track's sensors to fields on geographic axes, as taps on neighbouring harmonics."""

from dataclasses import dataclass
from fractions import Fraction
from math import cos, radians, sin

import numpy as np

from mtfast.base.errors import MtfastError
from mtfast.base.times import NS
from mtfast.kernels.layout import Complexes, Doubles, Singles
from mtfast.model.station import NOMINAL_AZIMUTH
from mtfast.spectral.plan import Level
from mtfast.spectral.tracks import Track

_PARTNER = {"ex": "ey", "ey": "ex", "hx": "hy", "hy": "hx"}
_NARROWEST = 10.0  # degrees between two sensors


@dataclass(frozen=True)
class Recipe:
    """An output channel, as `kernels.windows.blend` of two sensors. With no taps it is the first sensor as it is."""

    sensors: tuple[int, int]
    taps: Singles | None
    unknown: frozenset[int]  # harmonics at which a response is not known


def skew_of(track: Track, name: str) -> float:
    """Degrees from a channel's nominal axis to its sensor."""
    azimuth = track.sensors[name].azimuth
    return 0.0 if azimuth is None or name not in NOMINAL_AZIMUTH else (azimuth - NOMINAL_AZIMUTH[name]) % 360


def make_recipes(
    track: Track, level: Level, harmonics: range, top_interval: Fraction, lone_skew: float
) -> dict[str, Recipe]:
    """`lone_skew` is where the station's only electric dipole points, if it has only one: it cannot be turned."""
    names = list(track.sensors)
    hertz = np.array(harmonics) / level.seconds
    rate = _rate_correction(track, hertz, top_interval)
    inverses = {name: _inverse_response(track, name, hertz, rate) for name in names}
    recipes = {}
    for name in names:
        mix = _axis_mix(track, name, lone_skew if name[0] == "e" else 0.0)
        if not mix:
            continue
        sensors = names.index(next(iter(mix))), names.index(next(reversed(mix)))
        if mix == {name: 1.0} and inverses[name] is None:
            recipes[name] = Recipe(sensors, None, frozenset())
            continue
        taps = np.zeros((len(harmonics), 2, 3), np.complex64)
        for slot, (sensor, share) in enumerate(mix.items()):
            inverse = inverses[sensor]
            taps[:, slot] = share * _taps(
                np.ones(len(harmonics), complex) if inverse is None else inverse, level
            )
        known = np.isfinite(taps).all(axis=(1, 2))
        taps[~known] = 0
        unknown = frozenset(np.array(harmonics)[~known].tolist())
        recipes[name] = Recipe(sensors, taps.view(np.float32).reshape(-1, 2, 3, 2), unknown)
    return recipes


def _rate_correction(track: Track, hertz: Doubles, top_interval: Fraction) -> Complexes | None:
    """Differences over another interval than the top level's have another gain."""
    if track.interval == top_interval:
        return None
    return np.asarray(
        np.sinc(hertz * float(top_interval) / NS) / np.sinc(hertz * float(track.interval) / NS), complex
    )


def _inverse_response(track: Track, name: str, hertz: Doubles, rate: Complexes | None) -> Complexes | None:
    response = track.sensors[name].response
    if response is None:
        return rate
    with np.errstate(all="ignore"):
        return np.asarray((1 if rate is None else rate) / response(hertz))


def _taps(inverse: Complexes, level: Level) -> Complexes:
    """The taper lets neighbouring frequencies into a harmonic, so a response's slope and curvature matter."""
    taps = np.zeros((len(inverse), 3), complex)
    taps[:, 1] = inverse
    with np.errstate(invalid="ignore"):
        slope, curvature = (inverse[2:] - inverse[:-2]) / 2, np.diff(inverse, 2)
    slope, curvature = (np.where(np.isfinite(part), part, 0) for part in (slope, curvature))
    taps[1:-1, 0], taps[1:-1, 2] = -level.taper.leak * slope, level.taper.leak * slope
    taps[1:-1, 1] += level.taper.spread / 2 * curvature
    return taps


def _axis_mix(track: Track, name: str, lone_skew: float) -> dict[str, float]:
    """The share of each sensor in an output channel; empty if this track cannot give it."""
    partner = _PARTNER.get(name)
    if partner is None or partner not in track.sensors:
        turn = radians(skew_of(track, name) - lone_skew)
        return {name: float(round(cos(turn)))} if abs(sin(turn)) < 1e-9 else {}
    if skew_of(track, name) == skew_of(track, partner) == 0:
        return {name: 1.0}
    pair = sorted((name, partner))
    angles = np.radians([NOMINAL_AZIMUTH[sensor] + skew_of(track, sensor) for sensor in pair])
    if abs(np.sin(angles[1] - angles[0])) < np.sin(np.radians(_NARROWEST)):
        x, y = np.degrees(angles) % 360
        raise MtfastError(
            f"{track.request.name}: {pair[0]} at {x:g}° and {pair[1]} at {y:g}° are nearly parallel"
        )
    shares = np.linalg.inv(np.stack((np.cos(angles), np.sin(angles)), axis=1))[pair.index(name)]
    return {sensor: float(share) for sensor, share in zip(pair, shares.round(12), strict=True) if share}
