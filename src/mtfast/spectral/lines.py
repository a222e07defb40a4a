"""Find periodic interference: a quick screen of the stored coefficients, and then a close look at the samples.

Both test whether power at one frequency exceeds that beside it. Under a smooth spectrum the ratio has an F
distribution, and its threshold allows for the number of frequencies searched. A pulsation loses its phase within some
tens of cycles, so its peak is as high beside a frequency as at it, and is left alone.
"""

from collections import defaultdict
from fractions import Fraction
from itertools import pairwise
from math import ceil, sqrt
from statistics import NormalDist

import numpy as np

from mtfast.base.medians import median
from mtfast.base.times import NS
from mtfast.kernels.layout import MISSING, TILE, Doubles, Integers
from mtfast.kernels.team import run_tasks
from mtfast.model.settings import SpectralSettings
from mtfast.spectral.combs import Peak, group_peaks
from mtfast.spectral.conditioning import Conditioner, repair
from mtfast.spectral.notch import Comb
from mtfast.spectral.plan import Plan, Track
from mtfast.spectral.store import LevelStore, Store

FALSE_ALARM = 1e-3  # the chance that a test finds a line in a record that has none

_SCREENED_TILES = 8  # per level, spread over the record, so that the cost does not grow with it
_FEWEST_WINDOWS = TILE // 2
# Averages the 3rd to 8th frequency on each side, of the 64 that a tile resolves.
_APART = abs((np.subtract.outer(np.arange(TILE), np.arange(TILE)) + TILE // 2) % TILE - TILE // 2)
_BESIDE = ((_APART >= 3) & (_APART <= 8)).astype(np.float32) / 12

_LONGEST_STRETCH, _SHORTEST_STRETCH = 2**17, 2**11  # in samples; the first bounds the memory
_STRETCHES = 16  # at most, per station and rate
# A line must be narrower than this share of its frequency, which takes a phase that holds for 100 cycles.
_FLANK = 0.01
_NARROWEST_FLANK = 12  # frequencies: twice as many as a strong line fills, so that their median is beside it
_FEWEST_CYCLES = 200  # in a stretch: with fewer, the taper alone widens a line to over 1 %
# With fewer cycles, a line must instead have the same power P in every stretch: ⟨P⟩²/⟨P²⟩ is 1 for a steady line,
# and 1/2 for a random oscillation.
_STEADY = 0.85
_TIDAL = 1 / 9000  # Hz; lines below it are Sq and the tides, which lie too close together for a notch
_SKIRT = 2e-3  # of a peak's power: Hann's sidelobes are below it


def shows_lines(store: Store) -> bool:
    """Whether the phase of any harmonic advances steadily from window to window, as under a line, or repairs recur."""
    interval = float(store.plan.levels[0].interval)
    if any(_is_regular(rows[:, 0], interval) for rows in store.repairs.values()):
        return True
    levels = [level for level in store.levels.values() if level.size >= _FEWEST_WINDOWS]
    return any(_is_steady(level, FALSE_ALARM / len(levels)) for level in levels)


def _is_regular(times: Integers, interval: float) -> bool:
    """Whether most repairs keep to a schedule. Those hide a periodic waveform, and cost the signal under it."""
    if times.size < _FEWEST_CYCLES:
        return False
    apart = np.sort(times)[2:] - np.sort(times)[:-2]  # a box may be mended as two steps
    return bool(np.mean(abs(apart - np.median(apart)) < 2 * interval) > 0.5)


def _is_steady(level: LevelStore, chance: float) -> bool:
    """By the spectrum along time of the coefficients' phases, on which neither a storm nor a spike has any hold."""
    lowest = max(ceil(_TIDAL * level.level.seconds) + 2 - level.harmonics.start, 1)  # clear of the tides
    count = min(len(level.tiles), _SCREENED_TILES)
    tiles = (2 * np.arange(count) + 1) * len(level.tiles) // (2 * count)
    usable = level.gap_grades.reshape(-1, len(level.tiles), TILE)[:, tiles] < MISSING
    windows = usable.sum(axis=2)
    if windows.sum(axis=1).max() < _FEWEST_WINDOWS or lowest >= len(level.harmonics):
        return False
    parts = level.buffer.view()[:, tiles, lowest::2]  # the taper shows a line in two harmonics at least
    phases = np.empty((*parts.shape[:3], TILE), np.complex64)
    phases.real, phases.imag = parts[:, :, :, 0], parts[:, :, :, 1]
    phases *= usable[:, :, None] / (abs(phases) + np.float32(1e-30))
    size = abs(np.fft.fft(phases, norm="ortho"))
    power = np.einsum("rthf,rthf->rhf", size, size)
    ratio = (power / (power @ _BESIDE + 1e-30)).max(axis=(1, 2))
    independent = np.maximum(windows.sum(axis=1) ** 2 / np.maximum((windows**2).sum(axis=1), 1), 1)
    # The cube root of F is nearly normal. That is close enough here, where a false alarm only costs time.
    root, own, beside = np.cbrt(ratio), 1 / (9 * independent), 1 / (9 * 12 * independent)
    score = ((1 - beside) * root - (1 - own)) / np.sqrt(own + beside * root**2)
    return bool(score.max() > -NormalDist().inv_cdf(chance / power.size))


def find_combs(plan: Plan, settings: SpectralSettings, workers: int) -> list[Comb]:
    """The interference that any station shows, from long stretches of its own samples."""
    groups: dict[tuple[str, Fraction, tuple[str, ...]], list[Track]] = defaultdict(list)
    for track in plan.tracks:
        groups[track.station, track.interval, tuple(track.sensors)].append(track)
    chance = FALSE_ALARM / len(groups)
    found = run_tasks(lambda tracks: _peaks(tracks, settings, chance), list(groups.values()), workers)
    return group_peaks(
        [peak for peaks in found for peak in peaks if peak.centre > _TIDAL], 1 / plan.bands[0].period
    )


def _peaks(tracks: list[Track], settings: SpectralSettings, chance: float) -> list[Peak]:
    """Of tracks with one rate and the same channels."""
    from scipy.special import fdtri  # slow to import, and seldom needed

    size, stretches = _stretches(tracks)
    if not stretches:
        return []
    # The cycles in a stretch that make up _FEWEST_CYCLES in all of them.
    lowest = max(2 * _FEWEST_CYCLES // (len(stretches) + 1), 2 * _NARROWEST_FLANK)
    edges = [lowest - _NARROWEST_FLANK]
    while (edge := edges[-1] + max(_NARROWEST_FLANK, int(_FLANK * edges[-1]))) <= size // 2:
        edges.append(edge)
    widths = np.diff(edges)
    power, independent, steady = _mean_spectra(stretches, size, np.array(edges), settings)
    medians = np.stack([median(power[:, a:b]) for a, b in pairwise(edges)], axis=1)
    # The higher side counts, so that neither the edge of a filter nor the flank of a pulsation is a peak.
    continuum = np.maximum(medians[:, :-2], medians[:, 2:])
    freedom = 2 * np.minimum(independent[:, :-2], independent[:, 2:])
    # Under Hann's taper every other frequency is independent, and a median is worth half as many again. Of the two
    # sides, the higher is as safe as their mean.
    beside = freedom * widths[1:-1] / 2
    threshold = fdtri(freedom, beside, 1 - chance / power.size) / fdtri(freedom, 1e6, 0.5)
    ratio = power[:, edges[1] : edges[-2]] / np.repeat(continuum + 1e-30, widths[1:-1], axis=1)
    found = np.flatnonzero((ratio > np.repeat(threshold, widths[1:-1], axis=1)).any(axis=0))

    peaks, step = [], NS / float(size * tracks[0].interval)
    for run in np.split(found, np.flatnonzero(np.diff(found) > 4) + 1) if found.size else ():
        places = np.arange(run[0] - 1, run[-1] + 2).clip(0, ratio.shape[1] - 1)
        row = ratio[:, places].max(axis=1).argmax()
        own, places = ratio[row, places], places + edges[1]
        shape = power[row, places]
        centre, body = (
            float(places @ shape / shape.sum()),
            places[(shape > _SKIRT * shape.max()) & np.isin(places - edges[1], run)],
        )
        # Less the two frequencies on each side that the taper adds.
        low, high = (body + 2.0).min(initial=centre), (body - 2.0).max(initial=centre)
        # A wandering line has tails that pass no test.
        low, high = 2 * low - centre, 2 * high - centre
        if centre < _FEWEST_CYCLES and steady[row, round(centre)] < _STEADY:
            continue
        share = float((own - 1).sum() / centre)
        peaks.append(
            Peak(centre * step, low * step, high * step, share, step, size * step, tracks[0].station)
        )
    return peaks


def _stretches(tracks: list[Track]) -> tuple[int, list[tuple[Track, int]]]:
    """Their length, which most runs hold and the record holds twice, and where each starts."""
    lengths = np.sort([track.stop - track.first for track in tracks])
    usual = int(lengths[np.searchsorted(lengths.cumsum(), lengths.sum() / 2)])
    longest = min(usual, int(lengths.sum()) // 2)
    size = min(max(1 << longest.bit_length() >> 1, _SHORTEST_STRETCH), _LONGEST_STRETCH)
    starts = [
        (track, int(start))
        for track in tracks
        if (spare := track.stop - track.first - size) >= 0
        for start in track.first + np.linspace(0, spare, 2 * spare // size + 1)
    ]
    count = min(len(starts), _STRETCHES)
    return size, [starts[(2 * i + 1) * len(starts) // (2 * count)] for i in range(count)]


def _mean_spectra(
    stretches: list[tuple[Track, int]], size: int, edges: Integers, settings: SpectralSettings
) -> tuple[Doubles, Doubles, Doubles]:
    """Power [row, frequency], how many equal stretches it is worth between `edges`; and how steady it is.

    With `repair` each channel has two rows: spikes can hide a line in the first, and their repair can in the second.
    """
    from scipy.fft import rfft

    taper = np.hanning(size + 1)[:-1].astype(np.float32) / np.float32(sqrt(size))
    power = sums = squares = np.zeros(())
    lows = []
    for track, start in stretches:
        values, _ = Conditioner(track, settings).as_recorded(start, start + size)
        if settings.repair:
            mended = values.copy()
            repair(mended, np.array([name[0] == "e" for name in track.sensors], np.uint8))
            values = np.concatenate((values, mended))
        own = abs(rfft(values * taper)).astype(float) ** 2
        lows.append(own[:, : _FEWEST_CYCLES + 1].copy())
        levels = np.add.reduceat(own[:, : edges[-1]], edges[:-1], axis=1) / np.diff(edges)
        # Each stretch counts alike, so that a storm does not hide the lines of the quiet days.
        usual = np.median(levels, axis=1, keepdims=True)
        weight = np.divide(1, usual, out=np.zeros_like(usual), where=usual > 0)
        power, sums, squares = power + weight * own, sums + weight * levels, squares + (weight * levels) ** 2
    steady = np.mean(lows, axis=0) ** 2 / (np.mean(np.square(lows), axis=0) + 1e-300)
    return power, np.maximum(sums**2 / (squares + 1e-300), 1), steady
