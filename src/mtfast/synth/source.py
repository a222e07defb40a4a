"""The natural field: red, partly polarised, and more active in some hours than in others."""

import zlib

import numpy as np
from numpy.typing import NDArray

Real = NDArray[np.float64]
Complex = NDArray[np.complex128]

DAY = 86400.0
DENSITY = 0.03  # nT/√Hz at 1 Hz. Falling as 1/f, this is a moderate day at middle latitudes.
_ACTIVITY_STEP = 3 * 3600.0
_POLARISATION = 0.3  # correlation of hx with hy
_SENSOR_NOISE = 0.07  # of the signal's mean spectrum
_SENSOR_FLOOR = 0.2  # white, of the signal at the Nyquist frequency before the anti-alias filter
_BOULDER_DENSITY = 1.35  # nT/√Hz at 100 s. Boulder's hx and hy had 1.3 on 7 and 8 April 2014, two quiet days.
_BOULDER_SLOPE = 1.15


class Source:
    """One draw of the source, and the frequency grid on which every other part of a record is built.

    The grid is periodic and longer than the record, so filters are exact and the record's ends do not meet.
    A `boulder` above zero gives that multiple of a steeper source, like Boulder's, and quieter sensors.
    """

    def __init__(self, n_samples: int, sample_rate: float, seed: int, boulder: float = 0.0) -> None:
        self.n_samples, self.sample_rate, self.seed = n_samples, sample_rate, seed
        self.size = _fast_length(n_samples + n_samples // 16 + 64)
        self.frequency = np.fft.rfftfreq(self.size, 1 / sample_rate)
        # A logger's anti-alias filter: flat down to periods of 2.5 samples, and zero at 2.
        self.passband = np.sin(np.pi / 2 * np.clip(5 - 10 * self.frequency / sample_rate, 0, 1)) ** 2
        self.boulder = boulder * _BOULDER_DENSITY * 1.15 ** self.rng("boulder").uniform(-1, 1)
        corner = 1 / DAY + 1j * self.frequency
        self._integral = DENSITY * np.sqrt(sample_rate / 2) * self.passband / corner
        self._integral[0] = 0
        # Turns unit white noise into the mean spectrum of hx. It is causal, and levels off beyond a day.
        self.colour = self._integral
        if boulder:
            self.colour = (
                self._integral * self.boulder / (100 * DENSITY) * (100 * corner) ** (1 - _BOULDER_SLOPE)
            )
        self.frequency[0] = self.frequency[1]  # the mean is zero, so any finite period serves here

    @property
    def seconds(self) -> Real:
        """The time of each sample since the first."""
        return np.arange(self.n_samples) / self.sample_rate

    def density(self, period: float) -> float:
        """The mean spectrum of hx in nT/√Hz, at a period well under a day."""
        return float(self.boulder * (period / 100) ** _BOULDER_SLOPE if self.boulder else DENSITY * period)

    def rng(self, purpose: str) -> np.random.Generator:
        """A stream per purpose, so that adding one kind of noise changes nothing else in the record."""
        return np.random.default_rng([self.seed, zlib.crc32(purpose.encode())])

    def samples(self, spectrum: Complex) -> Real:
        return np.fft.irfft(spectrum, self.size)[: self.n_samples]

    def white(self, purpose: str) -> Complex:
        """The spectrum of steady white noise of unit variance."""
        parts = self.rng(purpose).standard_normal(2 * self.frequency.size)
        parts *= np.sqrt(self.size / 2)
        return parts.view(np.complex128)

    def event_times(self, rng: np.random.Generator, per_day: float) -> NDArray[np.int64]:
        """Sample numbers of events that fall at random."""
        return rng.integers(0, self.n_samples, rng.poisson(per_day * self.n_samples / self.sample_rate / DAY))

    def field(self, impulses_per_day: float) -> Complex:
        """The spectra of hx and hy."""
        rng = self.rng("source")
        drive = rng.standard_normal((2, self.size))
        drive *= self._activity(rng)
        drive[1] = _POLARISATION * drive[0] + np.sqrt(1 - _POLARISATION**2) * drive[1]
        if self.boulder:  # impulses keep their shape and size under a steeper source
            impulses = np.zeros_like(drive)
            self._add_impulses(impulses, impulses_per_day)
            return np.asarray(np.fft.rfft(drive) * self.colour + np.fft.rfft(impulses) * self._integral)
        self._add_impulses(drive, impulses_per_day)
        return np.asarray(np.fft.rfft(drive) * self.colour)

    def sensor_noise(self, gain: Real, purpose: str) -> Real:
        """Steady noise for a channel whose mean spectrum is `gain` times that of hx."""
        share: Real | float = _SENSOR_NOISE
        floor = _SENSOR_FLOOR * gain[-1] * DENSITY / np.sqrt(self.sample_rate / 2)
        if self.boulder:
            # 2 % of the signal at 10 s. Sensors drift, so it is 2.4 % at 1000 s.
            share = 0.02 * (10 * self.frequency) ** -0.04
            floor = 0.02 * gain[-1] * self.density(2 / self.sample_rate) * np.sqrt(self.sample_rate / 2)
        return self.samples(self.white(purpose) * np.hypot(share * gain * abs(self.colour), floor))

    def _activity(self, rng: np.random.Generator) -> Real:
        """Log-normal amplitudes of unit mean square: mostly common to hx and hy, partly their own."""
        position = np.arange(self.size) / (self.sample_rate * _ACTIVITY_STEP)
        knots = np.arange(int(position[-1]) + 2)
        levels = 0.7 * rng.standard_normal(knots.size) + 0.25 * rng.standard_normal((2, knots.size))
        activity = np.exp([np.interp(position, knots, level) for level in levels])
        return np.asarray(activity / np.sqrt(np.mean(activity[:, : self.n_samples] ** 2, axis=1))[:, None])

    def _add_impulses(self, drive: Real, per_day: float) -> None:
        """Sudden impulses: the field rises by 5 to 40 nT, mostly northward, within 2 to 120 s."""
        rng = self.rng("impulses")
        rise_per_unit = 2 * np.pi * DENSITY / np.sqrt(2 * self.sample_rate)  # of `_integral`
        for first in self.event_times(rng, per_day):
            length = max(1, round(2 * 60 ** rng.random() * self.sample_rate))
            pulse = np.hanning(length + 2)[1:-1]
            pulse *= rng.uniform(5, 40) / rise_per_unit / pulse.sum()
            angle = rng.normal(0, 0.6)
            span = drive[:, first : first + length]
            span += np.outer([np.cos(angle), np.sin(angle)], pulse[: span.shape[1]])


def _fast_length(least: int) -> int:
    unit = 1 << (least.bit_length() - 4)
    return next(unit * factor for factor in (8, 9, 10, 12, 15, 16) if unit * factor >= least)
