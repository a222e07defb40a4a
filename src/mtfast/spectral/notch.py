"""A notch filter for a track's differences, which follows each line's amplitude and phase through time.

G(f) is 1 in the stop bands and falls off as a Gaussian beside them. The interference in a channel x is

    p ← p + G * (v · (x − p)) / v̄,    four times, from p = 0

where v is a sample's weight, which is 0 in gaps and small in noisy spells, and v̄ is v smoothed by the same Gaussian.
Where v is constant, x − p is x filtered by (1 − G)⁴. All channels get the same, so their transfer functions stay.
Where v is ragged, as among sferics, these passes close in slowly. So with weights they start from a rougher fit.
Where x − p has more power than x, the source is off and p only rings, so there it is not subtracted.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from math import ceil, log, pi

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from mtfast.base.stretches import edges_of
from mtfast.base.times import NS
from mtfast.kernels.events import BLOCK
from mtfast.kernels.layout import Doubles, Integers, Singles
from mtfast.spectral.plan import Track

# Gives a range of differences [channel, sample], and per channel the rows of start and stop of those not recorded.
Reader = Callable[[int, int], tuple[Singles, list[Integers]]]

# Each pass adds two orders to the notch's zero, so that a line may lie a little off its stop band. In each, v̄ is at
# least this share of the weight. At the end of a run it is 1/2 for a narrow notch and 1 for a wide one, so each
# meets a pass that suits it, and none can diverge.
_FLOORS = 0.4, 0.5, 0.7, 1.0
_WIDTH = 4.6  # in standard deviations of G: the band whose power (1 − G)⁴ takes out
# Of the spectrum, that the notches take. A wide notch follows a wandering timer, and settles soon after a switch or
# a gap; a narrow one keeps more signal, and spreads less of a noisy spell over its neighbours.
_SHARE, _LARGEST_SHARE = 1 / 16, 1 / 4
_REACH = 6  # of all passes together, in standard deviations of G's kernel
_LONGEST_REACH = 2**17  # in samples; it bounds the memory
_SHORTEST_FFT = 2**15
# Each refit leaves a share of a spike's ringing, about the share of the spectrum that the notches take.
_REFITS = 3
_SPIKE = 10.0  # mean magnitudes, which is the 8 standard deviations from which the repair acts too
# Noise is measured in spells of this share of the reach, and of this many blocks at least, which outlast a spike.
_SPELLS, _SHORTEST_SPELL = 32, 5
_NOISY = 2.0  # times the power of the quietest tenth of the spells; up to it, all count alike
_NOISIEST = 1e4  # times that: smaller weights would be lost in the rounding of float32
# In the rough fit, weights over 1 in this many count alike: it then follows a wandering line through the ragged ones,
# and the noisiest spells still do not ring. From 30 to 100 serve.
_LEVELLED = 30
# Times the recorded power. A notch that is right takes power away, and chance adds a few per cent at most.
_WORSE = 1.1
# In cycles per sample. What a notch leaves above this reaches no default band, and the highest teeth go unfound.
_LOW_PASS = 0.3
_KEPT_BLOCKS = 4  # neighbouring chunks share blocks


@dataclass(frozen=True, eq=False)
class Comb:
    """The lines of one source: a fundamental with its harmonics and their aliases, or a single line."""

    fundamental: float  # in Hz
    harmonics: int  # how many were found
    bands: Doubles  # the stop bands: rows of lowest and highest frequency, in Hz
    stations: tuple[str, ...]  # that show it

    def fits(self, track: Track) -> bool:
        """Whether it can be notched. A block of a very dense track does not hold enough of its cycles."""
        return _WIDTH * _narrowest(track) < self.fundamental / 2


class Notch:
    """Takes the same lines out of any track. Fixed blocks are filtered, so a result does not depend on the chunk."""

    def __init__(self, combs: list[Comb]) -> None:
        self._combs = combs
        self._design = lru_cache(_KEPT_BLOCKS)(self._designed)
        self._block = lru_cache(_KEPT_BLOCKS)(self._interference)

    def subtract(self, track: Track, read: Reader, first: int, values: Singles) -> None:
        """From the track's differences `values`, which start at `first`."""
        if not (design := self._design(track)):
            return
        step, stop = design.size - 2 * design.reach, min(first + values.shape[1], track.stop)
        for start in range(track.first + max(first - track.first, 0) // step * step, stop, step):
            a, b = max(start, first), min(start + step, stop)
            values[:, a - first : b - first] -= self._block(track, read, start)[:, a - start : b - start]

    def _designed(self, track: Track) -> "_Design | None":
        interval, combs = float(track.interval) / NS, [comb for comb in self._combs if comb.fits(track)]
        if not combs or min(comb.bands.min() for comb in combs) * interval > 0.5:
            return None
        deviation = max(_deviation(combs), _narrowest(track)) * interval
        reach = ceil(_REACH / (2 * pi * deviation) / BLOCK) * BLOCK
        size = min(max(4 * reach, _SHORTEST_FFT), track.stop - track.first + 2 * reach)
        bands = np.concatenate([comb.bands for comb in combs]) * interval
        return _Design(bands, deviation, reach, 1 << (size - 1).bit_length())

    def _interference(self, track: Track, read: Reader, start: int) -> Singles:
        """p for the block that starts here."""
        design = self._design(track)
        assert design
        block = _Block(*read(start - design.reach, start - design.reach + design.size), design)
        return block.interference()[:, design.reach : -design.reach]

    def close(self) -> None:
        self._block.cache_clear()
        self._design.cache_clear()


def _narrowest(track: Track) -> float:
    """The least deviation of the Gaussian, in Hz, whose kernel stays within the longest reach."""
    return _REACH * NS / (2 * pi * _LONGEST_REACH * float(track.interval))


def _deviation(combs: list[Comb]) -> float:
    """Of the Gaussian, in Hz. It narrows where aliases, or several combs, would crowd an octave."""
    lines = np.sort(np.concatenate([comb.bands.mean(axis=1) for comb in combs]))
    width = _SHARE * min(comb.fundamental for comb in combs)
    after = np.searchsorted(lines, 2 * lines)
    while True:
        taken = np.append(0, np.minimum(np.diff(lines, prepend=-np.inf), width).cumsum())
        if ((taken[after] - taken[1:] + width) < _LARGEST_SHARE * lines).all():
            return width / _WIDTH
        width /= 2


@dataclass(frozen=True, eq=False)
class _Design:
    """The filter at one track's rate. Frequencies are in cycles per sample."""

    bands: Doubles
    deviation: float  # of the Gaussian
    reach: int  # samples on each side of a block that are only read
    size: int  # of the FFT

    @cached_property
    def gains(self) -> tuple[Singles, Singles]:
        """G, and the same Gaussian about zero frequency."""
        frequency = np.fft.rfftfreq(self.size)
        low, high = self.bands[np.argsort(self.bands[:, 0])].T
        after = np.searchsorted(low, frequency)
        below = np.append(-np.inf, np.maximum.accumulate(high))[after]
        distance = np.minimum(np.maximum(frequency - below, 0), np.append(low, np.inf)[after] - frequency)
        gain, smoothing = np.exp(-0.5 * np.minimum(np.stack((distance, frequency)) / self.deviation, 8) ** 2)
        return gain.astype(np.float32), smoothing.astype(np.float32)


class _Block:
    """One block of a track's differences [channel, sample]."""

    def __init__(self, samples: Singles, holes: list[Integers], design: _Design) -> None:
        self._samples, self._design = samples, design
        self._holes = [(row, a, b) for row, own in enumerate(holes) for a, b in own.tolist()]
        self._still = []  # a dead channel must stay constant, or its windows would no longer count as missing
        for row, own in enumerate(samples):
            zeros = edges_of(own == 0)
            self._still += [(row, a, b) for a, b in zeros[zeros[:, 1] - zeros[:, 0] >= BLOCK].tolist()]
        self._recorded = np.ones(samples.shape, bool)
        for row, start, stop in (*self._holes, *self._still):
            self._recorded[row, start:stop] = False

    def interference(self) -> Singles:
        """p."""
        samples, mended = self._samples, self._samples.copy()
        part, rows = self._fit(samples, self._recorded), list(range(len(samples)))
        # The fit is made again without the spikes, which would otherwise ring through the notch.
        for _ in range(_REFITS):
            spikes = {row: _spikes(samples[row], part[row], self._recorded[row]) for row in rows}
            if not (rows := [row for row in rows if spikes[row].size]):
                break
            for row in rows:
                mended[row] = samples[row]
                mended[row, spikes[row]] = part[row, spikes[row]]
            part[rows] = self._fit(mended[rows], self._recorded[rows])
        spell = max(self._design.reach // _SPELLS // BLOCK, _SHORTEST_SPELL)
        if (weights := _weights(self._power(samples - part), spell)) is not None:
            part = self._fit(mended, self._recorded, weights)
        if (rings := self._worse(samples, samples - part)).any():
            low = np.exp(-((np.fft.rfftfreq(self._design.size) / _LOW_PASS) ** 8)).astype(np.float32)
            rings &= self._worse(_filtered(samples, low), _filtered(samples - part, low))
            part[:, np.repeat(rings, BLOCK)] = 0
        for row, start, stop in self._holes:  # a bridge stays a straight line
            part[row, start:stop] = part[row, start:stop].mean()
        for row, start, stop in self._still:
            part[row, start:stop] = 0
        return part

    def _power(self, series: Singles) -> Doubles:
        """Of what was recorded [channel, block of samples]."""
        blocks = (series * self._recorded).reshape(len(series), -1, BLOCK)
        return np.asarray(np.einsum("cbs,cbs->cb", blocks, blocks), float)

    def _worse(self, before: Singles, after: Singles) -> NDArray[np.bool_]:
        """The blocks of samples that gain power, as most of their neighbours do. All channels are judged together."""
        gained = np.log((self._power(after) + 1e-300) / (self._power(before) + 1e-300)).mean(axis=0)
        return np.asarray((gained > 0) & (_running_median(gained) > log(_WORSE)))

    def _fit(self, series: Singles, recorded: NDArray[np.bool_], weights: Singles | None = None) -> Singles:
        gain, smoothing = self._design.gains
        if weights is None and recorded.all():
            return _filtered(series, 1 - (1 - gain) ** len(_FLOORS))
        present = recorded[:1] if (recorded == recorded[0]).all() else recorded
        full = np.float32(1) if weights is None else weights
        part = np.zeros_like(series) if weights is None else self._rough_fit(series, present, weights)
        smoothed = _filtered(v := present * full, smoothing)
        for floor in _FLOORS:
            part += _filtered(v * (series - part), gain) / np.maximum(smoothed, floor * full)
        return part

    def _rough_fit(self, series: Singles, present: NDArray[np.bool_], weights: Singles) -> Singles:
        """One pass with G⁴. Of what it takes in wrongly, the later passes leave G⁴ (1 − G)⁴, which is under 0.4 %."""
        gain, smoothing = (own ** len(_FLOORS) for own in self._design.gains)
        level: Singles = np.minimum(_LEVELLED * weights, 1)
        v = level * present
        return np.asarray(_filtered(v * series, gain) / np.maximum(_filtered(v, smoothing), level / 2))


def _weights(noise: Doubles, blocks: int) -> Singles | None:
    """The inverse of each sample's noise, so that noisy hours do not ring into quiet ones. None if all count alike.

    They serve all channels, and change only over spells of this many blocks.
    """
    count = max(noise.shape[1] // blocks, 1)
    blocks = min(blocks, noise.shape[1])
    spells = np.median(noise[:, : count * blocks].reshape(len(noise), count, blocks), axis=2)
    ratios = [own / np.quantile(own[own > 0], 0.1) for own in spells if own.any()]
    excess = np.max([np.full(count, _NOISY), *ratios], axis=0) / _NOISY
    if excess.max() == 1:
        return None
    places = np.arange(noise.shape[1] * BLOCK) / (blocks * BLOCK) - 0.5
    return np.asarray(1 / np.interp(places, np.arange(count), np.minimum(excess, _NOISIEST)), np.float32)


def _spikes(samples: Singles, part: Singles, recorded: NDArray[np.bool_]) -> Integers:
    """Where samples stand far out from the fit. The scale is local, so that a burst of signal is filtered whole."""
    misfit = (abs(samples - part) * recorded).reshape(-1, BLOCK)
    far = np.flatnonzero(misfit > _SPIKE * _running_median(misfit.mean(axis=1))[:, None])
    # Where the fit is the larger of the two, it is the fit that is wrong: it rings, or the source has stopped.
    lacking = far[abs(samples[far]) <= abs(part[far])]
    # Beside such a place, a sharp edge has slipped by a sample. Left out of the fit, it would stay as a step.
    return np.setdiff1d(far, lacking[:, None] + np.arange(-1, 2))


def _running_median(values: Doubles) -> Doubles:
    """Over five blocks, as one event can spoil two."""
    return np.asarray(np.sort(sliding_window_view(np.pad(values, 2, "edge"), 5))[:, 2])


def _filtered(series: Singles, gain: Singles) -> Singles:
    from scipy.fft import irfft, rfft  # slow to import, but about twice as fast as NumPy's on several rows

    spectrum = rfft(series)
    spectrum *= gain
    return np.asarray(irfft(spectrum, overwrite_x=True))
