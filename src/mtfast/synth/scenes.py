"""Kinds of noise. Rates are per channel; a strength multiplies the noise's amplitude."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from mtfast.base.errors import MtfastError
from mtfast.synth.source import DAY, DENSITY, Real, Source

Scene = str | Iterable[str] | Mapping[str, float]
_ELECTRIC, _MAGNETIC = ("ex", "ey"), ("hx", "hy", "hz")


@dataclass(frozen=True)
class Stage:
    """The samples that a scene disturbs in place, and the natural signal's size to scale the noise by."""

    source: Source
    start: float  # seconds since the epoch
    local: dict[str, Real]
    remotes: list[dict[str, Real]]
    gains: Mapping[str, Real]  # each channel's mean spectrum over that of hx
    increments: Mapping[str, float]  # each channel's rms change from sample to sample


def _b_noise(stage: Stage, strength: float) -> None:
    """Steady noise in local B, with the signal's spectrum and half its amplitude."""
    source = stage.source
    for name in _MAGNETIC:
        noise = source.white(f"b_noise {name}") * source.colour * stage.gains[name]
        stage.local[name] += 0.5 * strength * source.samples(noise)


def _spikes(names: tuple[str, ...], per_day: float, stage: Stage, strength: float) -> None:
    """Spikes of 1 to 3 samples with Pareto sizes: from 150 sample-to-sample changes up, median 240."""
    for name in names:
        rng = stage.source.rng(f"spikes {name}")
        for first in stage.source.event_times(rng, per_day):
            size = 150 * (1 + rng.pareto(1.5)) * rng.choice((-1, 1)) * stage.increments[name]
            span = stage.local[name][first : first + rng.integers(1, 4)]
            span += strength * size * np.append(1, rng.uniform(0.3, 1, span.size - 1))


def _steps(stage: Stage, strength: float) -> None:
    """Two lasting jumps a day in each electrode pair, log-normal about 100 sample-to-sample changes."""
    for name in _ELECTRIC:
        rng = stage.source.rng(f"steps {name}")
        times = stage.source.event_times(rng, 2)
        sizes = 100 * rng.lognormal(0, 0.7, times.size) * rng.choice((-1, 1), times.size)
        jumps = np.bincount(times, sizes, stage.source.n_samples)
        stage.local[name] += strength * stage.increments[name] * np.cumsum(jumps)


def _noisy_remote(stage: Stage, strength: float) -> None:
    """The first remote has ten times the signal's spectrum as noise in 15 % of its two-hour spells."""
    if not stage.remotes:
        raise MtfastError("the scene noisy_remote needs at least one remote")
    source = stage.source
    rng = source.rng("noisy_remote")
    spell = (np.arange(source.n_samples) / (7200 * source.sample_rate)).astype(np.int64)
    noisy = rng.permutation(spell[-1] + 1) < max(1, round(0.15 * (spell[-1] + 1)))
    for name, samples in stage.remotes[0].items():
        drive = np.fft.rfft(rng.standard_normal(source.n_samples) * noisy[spell], source.size)
        samples += 10 * strength * source.samples(drive * source.colour * stage.gains[name])


def _railway(stage: Stage, strength: float) -> None:
    """One current in all five local channels from 07:00 to 16:00 UTC: onsets that decay over 100 s.

    An onset comes every two minutes on average. At 100 s the noise is 5 times the signal in B and 10 in E.
    """
    source, spacing, decay = stage.source, 120.0, 100.0
    rng = source.rng("railway")
    times = source.event_times(rng, DAY / spacing)
    hour = (stage.start + times / source.sample_rate) % DAY / 3600
    times = times[(hour >= 7) & (hour < 16)]
    size = 5 * strength * 2 * np.pi * DENSITY * np.sqrt(spacing / 2)
    onsets = np.bincount(times, rng.normal(0, size, times.size), source.n_samples)
    tail = np.exp(-np.arange(source.n_samples) / (decay * source.sample_rate))
    padded = 2 * source.size
    current = np.fft.irfft(np.fft.rfft(onsets, padded) * np.fft.rfft(tail, padded))[: source.n_samples]

    electric_gain = np.sqrt((stage.gains["ex"] ** 2 + stage.gains["ey"] ** 2) / 2)
    electric = 2 * np.sqrt(2) * np.interp(1 / decay, source.frequency[1:], electric_gain[1:])
    # Oblique to both sensors, so that no channel is spared.
    b_angle, e_angle = np.radians(rng.uniform(25, 65, 2) + 90 * rng.integers(0, 4, 2))
    coupling = {
        "ex": electric * np.cos(e_angle),
        "ey": electric * np.sin(e_angle),
        "hx": np.sqrt(2) * np.cos(b_angle),
        "hy": np.sqrt(2) * np.sin(b_angle),
        "hz": 1.0,
    }
    for name, factor in coupling.items():
        stage.local[name] += factor * current


def _dropouts(stage: Stage, strength: float) -> None:
    """Ten gaps a day (times the strength) in every channel: half of 1 or 2 samples, a few of up to 600."""
    for number, station in enumerate((stage.local, *stage.remotes)):
        for name, samples in station.items():
            rng = stage.source.rng(f"dropouts {number} {name}")
            for first in stage.source.event_times(rng, 10 * strength):
                samples[first : first + int(min(1 + rng.pareto(0.8), 600))] = np.nan


_NOISES: dict[str, Callable[[Stage, float], None]] = {
    "b_noise": _b_noise,
    "e_spikes": partial(_spikes, _ELECTRIC, 40),
    "b_spikes": partial(_spikes, _MAGNETIC, 20),
    "steps": _steps,
    "noisy_remote": _noisy_remote,
    "railway": _railway,
    "dropouts": _dropouts,
}
SCENES = ("clean", *_NOISES, "all")


def strengths(scene: Scene) -> dict[str, float]:
    """The strength of each kind of noise. A kind that is named overrides "all"."""
    names = [scene] if isinstance(scene, str) else scene
    given = dict(names) if isinstance(names, Mapping) else dict.fromkeys(names, 1.0)
    for name, strength in given.items():
        if name not in SCENES:
            raise MtfastError(f"unknown scene {name!r}: choose from {', '.join(SCENES)}")
        if not 0 <= strength < np.inf:
            raise MtfastError(f"the strength of scene {name} must be zero or more, not {strength}")
    return {name: given.get(name, given.get("all", 0.0)) for name in _NOISES}


def disturb(stage: Stage, noises: Mapping[str, float]) -> None:
    for name, strength in noises.items():
        if strength:
            _NOISES[name](stage, strength)
