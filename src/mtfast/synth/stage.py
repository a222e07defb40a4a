"""What a scene works on, and the schedules and sizes that scenes share."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mtfast.base.errors import MtfastError
from mtfast.synth.earth import Earth
from mtfast.synth.source import DAY, Real, Source

ELECTRIC, MAGNETIC = ("ex", "ey"), ("hx", "hy", "hz")
Mask = NDArray[np.bool_]


@dataclass(frozen=True)
class Stage:
    """The samples that a scene disturbs in place, and the natural signal's size to scale the noise by."""

    source: Source
    start: float  # seconds since the epoch
    earth: Earth
    local: dict[str, Real]
    remotes: list[dict[str, Real]]
    gains: Mapping[str, Real]  # each channel's mean spectrum over that of hx
    increments: Mapping[str, float]  # each channel's rms change from sample to sample

    @property
    def stations(self) -> list[dict[str, Real]]:
        return [self.local, *self.remotes]

    def need_remote(self, scene: str) -> None:
        if not self.remotes:
            raise MtfastError(f"the scene {scene} needs at least one remote")

    def electric_gain(self, period: float) -> float:
        """The signal in one dipole over that in one coil, in mV/km/nT."""
        gain = np.sqrt((self.gains["ex"] ** 2 + self.gains["ey"] ** 2) / 2)
        return float(np.interp(1 / period, self.source.frequency[1:], gain[1:]))

    def like_signal(self, name: str, purpose: str, when: Mask) -> Real:
        """Noise with the mean spectrum of a channel's signal, driven only at some samples."""
        source = self.source
        drive = np.fft.rfft(source.rng(purpose).standard_normal(source.n_samples) * when, source.size)
        return source.samples(drive * source.colour * self.gains[name])


def around(rng: np.random.Generator, value: float, factor: float = 1.25) -> float:
    """A draw between value / factor and value × factor, uniform in its logarithm."""
    return float(value * factor ** rng.uniform(-1, 1))


def daily(source: Source, start: float, first_hour: float, hours: float) -> Mask:
    """The samples within the same hours of each UTC day."""
    return (start + source.seconds - 3600 * first_hour) % DAY < 3600 * hours


def coupling(b_angle: float, e_angle: float, electric: float) -> dict[str, float]:
    """What one current gives in each channel: an rms of 1 over hx and hy, and of `electric` over ex and ey."""
    b, e = np.sqrt(2), np.sqrt(2) * electric
    return {
        "ex": e * np.cos(e_angle),
        "ey": e * np.sin(e_angle),
        "hx": b * np.cos(b_angle),
        "hy": b * np.sin(b_angle),
        "hz": 1.0,
    }


def oblique(rng: np.random.Generator) -> Real:
    """Directions for B and E, in radians, that spare no sensor."""
    return np.radians(rng.uniform(25, 65, 2) + 90 * rng.integers(0, 4, 2))


def decaying(source: Source, times: NDArray[np.int64], sizes: Real, decay: float) -> Real:
    """Jumps at these samples, each of which dies away with a time constant of `decay` seconds."""
    onsets = np.bincount(times, sizes, source.n_samples)
    tail = np.exp(-np.arange(source.n_samples) / (decay * source.sample_rate))
    padded = 2 * source.size
    return np.fft.irfft(np.fft.rfft(onsets, padded) * np.fft.rfft(tail, padded))[: source.n_samples]
