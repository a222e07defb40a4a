"""Loggers whose clocks are right at the record's start, and then drift or jump."""

from collections.abc import Callable

import numpy as np

from mtfast.synth.source import Real, Source
from mtfast.synth.stage import ELECTRIC, Stage, around

Fault = Callable[[Source, str], Real]  # gives the seconds by which each stamp is ahead of the true time
_REACH, _PHASES = 24, 4096  # of the interpolating sinc: its samples on each side, and its steps in one sample


def drift(source: Source, logger: str) -> Real:
    """16 to 25 ppm, fast or slow, as a crystal without GPS may be."""
    rng = source.rng(f"clock drift {logger}")
    return around(rng, 20e-6) * float(rng.choice((-1, 1))) * source.seconds


def jump(source: Source, logger: str) -> Real:
    """14 to 22 s either way, about the step from UTC to GPS time, after 40 to 60 % of the record."""
    rng = source.rng(f"clock jump {logger}")
    size = around(rng, 18) * float(rng.choice((-1, 1)))
    return np.where(np.arange(source.n_samples) >= rng.uniform(0.4, 0.6) * source.n_samples, size, 0.0)


def electric(fault: Fault, stage: Stage, strength: float) -> None:
    """The local dipoles are on a logger of their own."""
    ahead = strength * fault(stage.source, "electric")
    for name in ELECTRIC:
        stage.local[name][:] = delayed(stage.local[name], ahead * stage.source.sample_rate)


def remote(fault: Fault, stage: Stage, strength: float) -> None:
    """Every channel of the first remote."""
    stage.need_remote(f"remote_clock_{fault.__name__}")
    ahead = strength * fault(stage.source, "remote")
    for samples in stage.remotes[0].values():
        samples[:] = delayed(samples, ahead * stage.source.sample_rate)


def delayed(samples: Real, delay: Real) -> Real:
    """Sample k takes the value at k − delay[k], by a Kaiser-windowed sinc. The ends are mirrored; gaps move too."""
    index, known = np.arange(samples.size), np.isfinite(samples)
    if not known.any():
        return samples
    whole, phase = np.divmod(np.round((index - delay) * _PHASES).astype(np.int64), _PHASES)
    margin = _REACH + int(abs(delay).max()) + 2
    padded = np.pad(np.interp(index, index[known], samples[known]), margin, "reflect")
    offsets = np.arange(1 - _REACH, _REACH + 1)
    distance = offsets[:, None] - np.arange(_PHASES) / _PHASES
    taps = np.sinc(distance) * np.i0(12 * np.sqrt(1 - (distance / _REACH) ** 2))
    taps /= taps.sum(axis=0)
    values = sum(tap[phase] * padded[whole + (margin + k)] for k, tap in zip(offsets, taps, strict=True))
    return np.where(known[whole.clip(0, samples.size - 1)], values, np.nan)
