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


class Source:
    """One draw of the source, and the frequency grid on which every other part of a record is built.

    The grid is periodic and longer than the record, so filters are exact and the record's ends do not meet.
    """

    def __init__(self, n_samples: int, sample_rate: float, seed: int) -> None:
        self.n_samples, self.sample_rate, self.seed = n_samples, sample_rate, seed
        self.size = _fast_length(n_samples + n_samples // 16 + 64)
        self.frequency = np.fft.rfftfreq(self.size, 1 / sample_rate)
        # A logger's anti-alias filter: flat down to periods of 2.5 samples, and zero at 2.
        passband = np.sin(np.pi / 2 * np.clip(5 - 10 * self.frequency / sample_rate, 0, 1)) ** 2
        # Turns unit white noise into the mean spectrum of hx. It is causal, and levels off beyond a day.
        self.colour = DENSITY * np.sqrt(sample_rate / 2) * passband / (1 / DAY + 1j * self.frequency)
        self.colour[0] = 0
        self.frequency[0] = self.frequency[1]  # the mean is zero, so any finite period serves here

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
        self._add_impulses(drive, impulses_per_day)
        return np.asarray(np.fft.rfft(drive) * self.colour)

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
        rise_per_unit = 2 * np.pi * DENSITY / np.sqrt(2 * self.sample_rate)  # `colour` integrates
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
