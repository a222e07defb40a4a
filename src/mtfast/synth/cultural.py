"""Man-made currents: railways, and devices on a timer."""

import numpy as np

from mtfast.synth.source import DAY, DENSITY, Real, Source
from mtfast.synth.stage import ELECTRIC, Mask, Stage, around, coupling, daily, decaying, oblique

_DECAY = 100.0  # seconds, of a traction current


def railway(stage: Stage, strength: float) -> None:
    """One current in all five local channels from 07:00 to 16:00 UTC: onsets that decay over 100 s.

    An onset comes every two minutes on average. At 100 s the noise is 5 times the signal in B and 10 in E.
    """
    source, spacing = stage.source, 120.0
    rng = source.rng("railway")
    times = source.event_times(rng, DAY / spacing)
    hour = (stage.start + times / source.sample_rate) % DAY / 3600
    times = times[(hour >= 7) & (hour < 16)]
    size = 5 * strength * 2 * np.pi * DENSITY * np.sqrt(spacing / 2)
    size *= source.density(_DECAY) / (DENSITY * _DECAY)
    current = decaying(source, times, rng.normal(0, size, times.size), _DECAY)
    b_angle, e_angle = oblique(rng)
    _add(stage.local, coupling(b_angle, e_angle, 2 * stage.electric_gain(_DECAY)), current)


def traction_hours(source: Source, start: float) -> Mask:
    """Trains run for 20.5 to 21.5 hours a day."""
    rng = source.rng("traction hours")
    return daily(source, start, rng.uniform(0, 24), rng.uniform(20.5, 21.5))


def traction(stage: Stage, strength: float) -> None:
    """Two grounded sources in all local channels, each with about 3000 onsets a day that decay in about 100 s.

    At 100 s they are together about as strong as the signal in B, and each is 2 to 6 times stronger in E.
    """
    for factors, current in _traction_currents(stage):
        _add(stage.local, factors, strength * current)


def traction_at_remote(stage: Stage, strength: float) -> None:
    """Every remote sees 25 to 35 % of the traction currents."""
    stage.need_remote("traction_at_remote")
    shares = stage.source.rng("traction at remote").uniform(0.25, 0.35, len(stage.remotes))
    for factors, current in _traction_currents(stage):
        for remote, share in zip(stage.remotes, shares, strict=True):
            _add(remote, factors, strength * share * current)


def _traction_currents(stage: Stage) -> list[tuple[dict[str, float], Real]]:
    source = stage.source
    rng, running = source.rng("traction"), traction_hours(source, stage.start)
    first = oblique(rng)
    # The second source lies well off the first, so that no direction of B or E is left clean.
    second = first + np.radians(rng.uniform(60, 120, 2)) * rng.choice((-1, 1), 2)
    currents = []
    for b_angle, e_angle in (first, second):
        per_day, decay = around(rng, 3000), around(rng, _DECAY)
        factors = coupling(b_angle, e_angle, rng.uniform(2, 6) * stage.electric_gain(100))
        # Campbell's theorem: the density of shot noise is size × √(2 × rate) / |1/decay + iω|.
        density = around(rng, 1.0) * source.density(100) / np.sqrt(2)
        size = density * np.hypot(1 / decay, 2 * np.pi / 100) / np.sqrt(2 * per_day / DAY)
        times = source.event_times(rng, per_day)
        times = times[running[times]]
        currents.append((factors, decaying(source, times, rng.normal(0, size, times.size), decay)))
    return currents


def pipeline(stage: Stage, strength: float) -> None:
    """Cathodic protection in all local channels: 10 to 14 s on and 2 to 4 s off, by a timer 15 to 45 ppm slow.

    Its step is about 0.9 nT under the "boulder" source. The edges are sharp, so high harmonics are aliased.
    """
    source = stage.source
    rng = source.rng("pipeline")
    on, off, slow = rng.integers(10, 15), rng.integers(2, 5), rng.uniform(15e-6, 45e-6)
    current = (source.seconds / (1 + slow) + rng.uniform(0, on + off)) % (on + off) < on
    size = strength * around(rng, 5.8) * source.density(15)
    b_angle, e_angle = oblique(rng)
    factors = coupling(b_angle, e_angle, around(rng, 2.1) * stage.electric_gain(15))
    _add(stage.local, factors, size * (current - on / (on + off)))


def loggers(stage: Stage, strength: float) -> None:
    """A box of 24 to 36 s every 8 to 12 minutes of UTC, at the same time in every channel of every station."""
    source = stage.source
    rng = source.rng("loggers")
    cycle, length = 60 * rng.integers(8, 13), rng.integers(24, 37)
    box = (stage.start + source.seconds - rng.integers(cycle)) % cycle < length
    size = strength * around(rng, 1.25) * source.density(100)
    b_angle, e_angle = oblique(rng)
    factors = coupling(b_angle, e_angle, around(rng, 0.65) * stage.electric_gain(100))
    for station in stage.stations:
        _add(station, factors, np.where(box, around(rng, size, 1.1), 0.0))


def fence(stage: Stage, strength: float) -> None:
    """An electric fence in local E: a pulse every 1.08 to 1.12 s, which 1 s samples alias to 9 to 14 s."""
    source = stage.source
    rng = source.rng("fence")
    cycle, decay = rng.uniform(1.08, 1.12), around(rng, 0.1)
    pulses = np.exp(-((source.seconds + rng.uniform(0, cycle)) % cycle) / decay)
    size = strength * around(rng, 15) * source.density(10)
    factors = coupling(0, oblique(rng)[1], stage.electric_gain(10))
    _add({name: stage.local[name] for name in ELECTRIC}, factors, size * pulses)


def _add(station: dict[str, Real], factors: dict[str, float], current: Real) -> None:
    for name, samples in station.items():
        samples += factors[name] * current
