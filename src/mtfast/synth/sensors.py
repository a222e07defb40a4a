"""Noise of the sensors and their surroundings. Rates are per channel."""

import numpy as np

from mtfast.synth.source import Source
from mtfast.synth.stage import ELECTRIC, MAGNETIC, Mask, Stage, around, daily, decaying


def b_noise(stage: Stage, strength: float) -> None:
    """Steady noise in local B, with the signal's spectrum and half its amplitude."""
    source = stage.source
    for name in MAGNETIC:
        noise = source.white(f"b_noise {name}") * source.colour * stage.gains[name]
        stage.local[name] += 0.5 * strength * source.samples(noise)


def spikes(names: tuple[str, ...], per_day: float, stage: Stage, strength: float) -> None:
    """Spikes of 1 to 3 samples with Pareto sizes: from 150 sample-to-sample changes up, median 240."""
    for name in names:
        rng = stage.source.rng(f"spikes {name}")
        for first in stage.source.event_times(rng, per_day):
            size = 150 * (1 + rng.pareto(1.5)) * rng.choice((-1, 1)) * stage.increments[name]
            span = stage.local[name][first : first + rng.integers(1, 4)]
            span += strength * size * np.append(1, rng.uniform(0.3, 1, span.size - 1))


def steps(stage: Stage, strength: float) -> None:
    """Two lasting jumps a day in each electrode pair, log-normal about 100 sample-to-sample changes."""
    for name in ELECTRIC:
        rng = stage.source.rng(f"steps {name}")
        times = stage.source.event_times(rng, 2)
        sizes = 100 * rng.lognormal(0, 0.7, times.size) * rng.choice((-1, 1), times.size)
        jumps = np.bincount(times, sizes, stage.source.n_samples)
        stage.local[name] += strength * stage.increments[name] * np.cumsum(jumps)


def noisy_remote(stage: Stage, strength: float) -> None:
    """The first remote has ten times the signal's spectrum as noise in 15 % of its two-hour spells."""
    stage.need_remote("noisy_remote")
    source = stage.source
    rng = source.rng("noisy_remote")
    spell = (np.arange(source.n_samples) / (7200 * source.sample_rate)).astype(np.int64)
    noisy = rng.permutation(spell[-1] + 1) < max(1, round(0.15 * (spell[-1] + 1)))
    for name, samples in stage.remotes[0].items():
        drive = np.fft.rfft(rng.standard_normal(source.n_samples) * noisy[spell], source.size)
        samples += 10 * strength * source.samples(drive * source.colour * stage.gains[name])


def dropouts(stage: Stage, strength: float) -> None:
    """Ten gaps a day (times the strength) in every channel: half of 1 or 2 samples, a few of up to 600."""
    for number, station in enumerate(stage.stations):
        for name, samples in station.items():
            rng = stage.source.rng(f"dropouts {number} {name}")
            for first in stage.source.event_times(rng, 10 * strength):
                samples[first : first + int(min(1 + rng.pareto(0.8), 600))] = np.nan


def noisy_hours(source: Source, start: float) -> Mask:
    """The same 11 to 13 hours of each day."""
    rng = source.rng("noisy hours")
    return daily(source, start, rng.uniform(0, 24), rng.uniform(11, 13))


def both_noisy(stage: Stage, strength: float) -> None:
    """In the same hours, every station has noise of its own in B, about twice the signal."""
    rng, when = stage.source.rng("both_noisy"), noisy_hours(stage.source, stage.start)
    for number, station in enumerate(stage.stations):
        size = strength * around(rng, 2)
        for name in station.keys() & MAGNETIC:
            station[name] += size * stage.like_signal(name, f"both_noisy {number} {name}", when)


def rain(stage: Stage, strength: float) -> None:
    """About 10 transients a day in each local dipole, which rise in about 30 s and decay in about 15 minutes."""
    source = stage.source
    for name in ELECTRIC:
        rng = source.rng(f"rain {name}")
        rise, decay = around(rng, 30), around(rng, 900)
        times = source.event_times(rng, around(rng, 10))
        size = strength * 0.23 * source.density(1000) * stage.electric_gain(1000)
        sizes = size * rng.lognormal(0, 0.7, times.size) * rng.choice((-1, 1), times.size)
        stage.local[name] += decaying(source, times, sizes, decay) - decaying(source, times, sizes, rise)


def rounded_b(stage: Stage, strength: float) -> None:
    """Every station's B is rounded to 0.1 nT (times the strength)."""
    step = 0.1 * strength
    for station in stage.stations:
        for name in station.keys() & MAGNETIC:
            station[name][:] = step * np.round(station[name] / step)
