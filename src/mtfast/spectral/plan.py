"""The plan of a pass: one grid of levels and windows counted from the epoch, and the bands that the record supports."""

from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from math import ceil, floor, inf

from mtfast.base.errors import MtfastError
from mtfast.base.times import NS, Span, union
from mtfast.model.settings import SpectralSettings
from mtfast.spectral.schemes import Scheme, stretched
from mtfast.spectral.tapers import Taper, independent_harmonics, make_taper
from mtfast.spectral.tracks import SAME_CLOCK, Track

FEWEST_WINDOWS = 4
# Short windows fit between noisy spells. With this many, their leakage matters more than that.
_SPARE_WINDOWS = 1000


@dataclass(frozen=True, eq=False)
class Level:
    """Sample i lies at origin + i · interval nanoseconds; window w covers samples from w · hop on."""

    index: int
    origin: Fraction
    interval: Fraction
    window: int
    hop: int
    taper: Taper
    extents: dict[Track, Span]  # the samples that each track has here

    @cached_property
    def seconds(self) -> float:
        """The length of a window."""
        return float(self.interval) * self.window / NS

    @property
    def redundancy(self) -> float:
        """How many overlapping windows say no more than one does."""
        return max(self.window / (2 * self.hop), 1.0)

    def windows(self, extent: Span) -> Span:
        """Those that lie wholly inside a range of samples."""
        return -(-extent[0] // self.hop), (extent[1] - self.window) // self.hop + 1

    def position(self, time_ns: Fraction | int) -> Fraction:
        return (time_ns - self.origin) / self.interval


@dataclass(frozen=True, eq=False)
class Band:
    """Harmonics `first` to `last` of every window of a level."""

    level: Level
    first: int
    last: int
    period: float
    independent: float  # coefficients per window, allowing for the taper

    @property
    def centre(self) -> float:
        return (self.first + self.last) / 2


@dataclass(frozen=True)
class Plan:
    scheme: Scheme
    levels: tuple[Level, ...]
    bands: tuple[Band, ...]  # by rising period


def make_plan(
    tracks: list[Track], interval: Fraction, origin: Fraction, scheme: Scheme, settings: SpectralSettings
) -> Plan:
    """Each track enters at the first level that is no denser than itself, and goes on down from there."""
    levels: list[Level] = []
    bands: list[Band] = []
    window, waiting, extents = scheme.window, list(tracks), dict[Track, Span]()
    shortest, longest = settings.min_period or 0.0, settings.max_period or inf
    if scheme.doubles:
        longest = min(longest, float(max(track.span[1] for track in tracks) - origin) / (16 * NS))
    for index in range(scheme.depth):
        for track in [track for track in waiting if track.interval <= interval]:
            waiting.remove(track)
            start, end = ((track.time(i) - origin) / interval for i in (track.first, track.stop - 1))
            extents[track] = ceil(start - SAME_CLOCK), floor(end + SAME_CLOCK) + 1
        extents = {track: extent for track, extent in extents.items() if extent[1] - extent[0] >= window}
        level, count = _level(index, origin, interval, window, scheme, extents)
        harmonics = scheme.harmonics(index)
        if scheme.stretches and count >= _SPARE_WINDOWS:
            longer, fewer = _level(index, origin, interval, 2 * window, scheme, extents)
            if fewer > 0.45 * count:  # not where short runs would be lost
                level, count, harmonics = longer, fewer, stretched(harmonics)
        if count < FEWEST_WINDOWS and (scheme.doubles or not waiting):
            break
        levels.append(level)
        for first, last in harmonics:
            independent = independent_harmonics(level.taper, last - first + 1)
            band = Band(level, first, last, 2 * level.seconds / (first + last), independent)
            enough = count >= FEWEST_WINDOWS and count * independent >= scheme.fewest * level.redundancy
            if enough and shortest <= band.period <= longest:
                bands.append(band)
        if scheme.doubles:
            window, extents = 2 * window, dict(extents)
        else:
            interval, extents = 4 * interval, {t: (-(-a // 4), -(-b // 4)) for t, (a, b) in extents.items()}
    if not bands:
        raise _no_bands(tracks, scheme, settings)
    bands.sort(key=lambda band: (band.period, band.level.index))
    return Plan(scheme, tuple(levels[: max(band.level.index for band in bands) + 1]), tuple(bands))


def _level(
    index: int, origin: Fraction, interval: Fraction, window: int, scheme: Scheme, extents: dict[Track, Span]
) -> tuple[Level, int]:
    """With its number of windows."""
    hop = max(1, round(window * (1 - scheme.overlap)))
    level = Level(index, origin, interval, window, hop, make_taper(scheme.taper, window), extents)
    return level, sum(stop - start for start, stop in union(map(level.windows, extents.values())))


def _no_bands(tracks: list[Track], scheme: Scheme, settings: SpectralSettings) -> MtfastError:
    track = max(tracks, key=lambda track: (track.interval, track.stop - track.first))
    count, seconds = track.stop - track.first, float(track.interval) / NS
    have = f"{track.request.name} has {count} usable samples in a row, {seconds:g} s apart"
    if settings.min_period or settings.max_period:
        wanted = f"{settings.min_period or 0:g} to {settings.max_period or inf:g} s"
        return MtfastError(
            f"no period in {wanted} can be estimated: {have}; a period needs 5 samples, and about 20 cycles"
        )
    needed = round(scheme.window * (1 + (FEWEST_WINDOWS + 1) * (1 - scheme.overlap)))
    return MtfastError(f"the record is too short: {have}, and at least {needed} are needed")
