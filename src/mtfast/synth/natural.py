"""What the natural source does besides waxing and waning: the dead band, pulsations, a storm, and the tides.

The first three change the spectra of hx and hy, so every station sees them, and E follows through the earth.
"""

import numpy as np

from mtfast.synth.source import DAY, Complex, Real, Source
from mtfast.synth.stage import ELECTRIC, Mask, Stage, around, coupling, oblique

# Period in hours, and amplitude over that of M2, as in the equilibrium tide.
_OCEAN_TIDES = {"M2": (12.4206012, 1.0), "N2": (12.6583475, 0.19), "O1": (25.8193387, 0.41)}
_SQ = {24: 20.0, 12: 12.0, 8: 8.0, 6: 4.0}  # hours: nT


def bursts(source: Source) -> Mask:
    """Stretches of 4 to 6 minutes, at random, that fill 2.5 to 3.5 % of the time."""
    rng = source.rng("bursts")
    length, share = rng.uniform(240, 360), rng.uniform(0.025, 0.035)
    stretch = (source.seconds / length).astype(np.int64)
    return np.asarray((rng.permutation(stretch[-1] + 1) < round(share * (stretch[-1] + 1)))[stretch])


def dead_band(source: Source, field: Complex, strength: float) -> Complex:
    """Under 20 s the source is about 30 times weaker. In bursts it is about 18 times stronger than that."""
    weak, rng = _weakened(source, strength), source.rng("dead band bursts")
    level = np.full(source.size, weak)
    level[: source.n_samples][bursts(source)] = min(1, weak * around(rng, 18, 1.1))
    dead = field * _dead(source)
    return np.asarray(field - dead + np.fft.rfft(np.fft.irfft(dead, source.size) * level) * source.passband)


def dead_band_noise(stage: Stage, strength: float) -> None:
    """Under 20 s every sensor has steady noise, about 3.6 times what `dead_band` leaves at a strength of 1."""
    source = stage.source
    size = min(strength, 1) * around(source.rng("dead band noise"), 3.6, 1.1) * _weakened(source, 1)
    for number, station in enumerate(stage.stations):
        for name, samples in station.items():
            noise = source.white(f"dead band {number} {name}") * source.colour * stage.gains[name]
            samples += size * source.samples(noise * _dead(source))


def _weakened(source: Source, strength: float) -> float:
    return 1 / (1 + strength * around(source.rng("dead band"), 29))


def _dead(source: Source) -> Real:
    """1 at periods under 20 s, and 0 from 25 s on."""
    return np.asarray(np.sin(np.pi / 2 * np.clip(100 * source.frequency - 4, 0, 1)) ** 2)


def pulsations(source: Source, field: Complex, strength: float) -> Complex:
    """Pc3 (20 to 40 s) and Pc4 (50 to 120 s) wave trains, about 12 of each a day, of 10 to 60 minutes.

    Each kind keeps near one period throughout the record, as a field line's resonance does, so it makes a peak in
    the spectrum. A train has an ellipse and a phase of its own, and its frequency wanders by about 3 %.
    At its height it is some 10 times stronger than the usual signal within an octave.
    """
    rng, waves = source.rng("pulsations"), np.zeros((2, source.size))
    for usual in (rng.uniform(20, 40), rng.uniform(50, 120)):
        for first in source.event_times(rng, 12):
            period, duration = around(rng, usual, 1.1), rng.uniform(600, 3600)
            size = strength * rng.lognormal(0, 0.5) * source.density(period) * 10 / np.sqrt(period)
            knots = np.arange(0, duration + 5 * period, 5 * period)
            wander = 1 + 0.03 * rng.standard_normal(knots.size)
            angle, ellipticity, phase = rng.normal(0, 0.6), rng.uniform(-0.6, 0.6), rng.uniform(0, 2 * np.pi)
            if period * source.sample_rate < 3:  # the logger's filter would stop it
                continue
            seconds = np.arange(int(duration * source.sample_rate)) / source.sample_rate
            cycles = np.cumsum(np.interp(seconds, knots, wander)) / (period * source.sample_rate)
            train = size * np.sin(np.pi * seconds / duration) ** 2 * np.exp(1j * (2 * np.pi * cycles + phase))
            ellipse = np.exp(1j * angle) * (train.real + 1j * ellipticity * train.imag)
            span = waves[:, first : first + seconds.size]
            span += np.array([ellipse.real, ellipse.imag])[:, : span.shape[1]]
    return np.asarray(field + np.fft.rfft(waves) * source.passband)


def storm(source: Source, field: Complex, strength: float) -> Complex:
    """One storm, which begins in the record's first 70 %.

    At its sudden commencement hx rises by about 30 nT in two minutes, and activity about twentyfold, to fade over
    some 8 hours. The ring current then lowers hx by about 130 nT, and recovers over about a day.
    """
    rng = source.rng("storm")
    begins = rng.uniform(0.1, 0.7) * source.n_samples
    since = np.maximum(np.arange(source.size) - begins, 0) / source.sample_rate
    onset = np.sin(np.pi / 2 * np.minimum(since / around(rng, 120), 1)) ** 2
    active = onset * np.exp(-since / around(rng, 8 * 3600))
    waves = np.fft.rfft(rng.standard_normal((2, source.size)) * around(rng, 20) * active) * source.colour
    ring = (1 - np.exp(-((since / around(rng, 4 * 3600)) ** 2))) * np.exp(-since / around(rng, DAY))
    north = around(rng, 30) * active - around(rng, 200) * ring
    # The grid is periodic: past the record's end the field returns to where it began.
    north[source.n_samples :] *= np.hanning(2 * (source.size - source.n_samples))[
        source.size - source.n_samples :
    ]
    waves[0] += np.fft.rfft(north - north.mean()) * source.passband
    return np.asarray(field + strength * waves)


def tides(stage: Stage, strength: float) -> None:
    """Ocean tides in local E, with about 2 mV/km of M2; and Sq at 24, 12, 8 and 6 hours at every station.

    Sq is no plane wave: each of its lines sees 0.2 to 0.5 of the impedance, turned by 30° to 60° in phase.
    """
    rng, seconds = stage.source.rng("tides"), stage.start + stage.source.seconds

    def wave(hours: float) -> Complex:
        return np.asarray(strength * np.exp(2j * np.pi * (seconds / (3600 * hours) + rng.random())))

    factors = coupling(0, oblique(rng)[1], around(rng, 2.0))
    for hours, share in _OCEAN_TIDES.values():
        current = around(rng, share, 1.1) * wave(hours).real
        for name in ELECTRIC:
            stage.local[name] += factors[name] * current
    for hours, size in _SQ.items():
        b = np.array([around(rng, size), around(rng, size) * np.exp(1j * rng.uniform(1, 2))])
        other = rng.uniform(0.2, 0.5) * np.exp(1j * np.radians(rng.uniform(30, 60)) * rng.choice((-1, 1)))
        ex, ey, hz = other * stage.earth.transfer(3600 * hours)[0] @ b
        amplitudes, line = {"ex": ex, "ey": ey, "hx": b[0], "hy": b[1], "hz": hz}, wave(hours)
        for station in stage.stations:
            for name, samples in station.items():
                samples += (amplitudes[name] * line).real
