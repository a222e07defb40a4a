"""The plan of a pass, made from time stamps alone: which samples count, on which grid, and for which bands.

1. A station's runs are joined into tracks, each on one clock. With a remote, only simultaneous samples count.
2. One grid of samples serves all stations. Its windows are counted from the epoch, so that those of any two
   stations coincide, wherever their records start.
3. Levels follow one another, each for periods 4 times longer, for as long as the record holds enough windows.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property
from math import ceil, floor, inf
from operator import itemgetter

from mtfast.base.errors import MtfastError
from mtfast.base.times import (
    NS,
    Span,
    describe_spans,
    intersection,
    interval_ns,
    iso,
    length,
    overlapping,
    union,
)
from mtfast.model.settings import SpectralSettings
from mtfast.model.station import Run, Sensor, Station
from mtfast.spectral.schemes import Scheme, preset, read_band_file
from mtfast.spectral.tapers import Taper, independent_harmonics, make_taper

# Two unknowns are fitted to a band's windows, and the error comes from leaving some out: fewer leave no scatter.
FEWEST_WINDOWS = 4
# Times this close, in sample intervals, are the same: under 0.01° of phase at the shortest period, of 5 samples.
SAME_CLOCK = Fraction(1, 10_000)
# Short windows fit between noisy spells. With this many, their leakage matters more than that.
_SPARE_WINDOWS = 1000
# Doubling the windows halves their number. If less than this share is left, short runs are being lost.
_SHARE_LEFT = 0.45
# A run looks this many tracks back for its own, as loggers alternate between rates; all of them would be slow.
_RECENT_TRACKS = 8
_LISTED_RUNS = 3  # in a note, to keep it to a line or two
_NOTED_LOSS = 0.1  # of the record: a remote seldom covers all of it, and a little less is not worth a warning


@dataclass(frozen=True)
class StationInput:
    """A station as it enters the pass: these channels, under this name."""

    station: Station
    name: str
    channels: tuple[str, ...]
    saturation: Mapping[str, float]  # per channel, the magnitude from which a sample is missing


@dataclass(eq=False)
class Track:
    """Runs of a station that share a clock and a set-up, and so are filtered as one series, with gaps between them.

    Sample i, for `first` ≤ i < `stop`, lies at phase + i · interval nanoseconds from the epoch.
    """

    station: str
    saturation: Mapping[str, float]
    sensors: dict[str, Sensor]  # of the first run; the others have the same azimuths and responses
    interval: Fraction
    phase: Fraction
    first: int
    stop: int
    runs: list[tuple[int, Run]] = field(default_factory=list)  # with the index of each one's first sample

    def time(self, index: int) -> Fraction:
        if self.phase.denominator == self.interval.denominator == 1:  # as usual, and several times as fast
            return Fraction(self.phase.numerator + int(index) * self.interval.numerator)
        return self.phase + index * self.interval

    def index(self, time: Fraction | int) -> int:
        """Of the first sample at or after a time."""
        return ceil((time - self.phase) / self.interval - SAME_CLOCK)

    def runs_within(self, first: int, stop: int) -> list[tuple[int, Run]]:
        """Those with any of these samples. They are in order, and a station's runs do not overlap."""
        ended = bisect_right(self.runs, first, key=lambda entry: entry[0] + entry[1].n_samples)
        return self.runs[ended : bisect_left(self.runs, stop, key=itemgetter(0))]

    @cached_property
    def set_up(self) -> Hashable:
        """Tracks that share this are calibrated alike."""
        sensors = tuple((name, s.azimuth, s.response, s.clock) for name, s in self.sensors.items())
        return self.station, self.interval.as_integer_ratio(), sensors

    @cached_property
    def span(self) -> Span:
        """In nanoseconds. Not to be asked of a track that is still growing."""
        return round(self.time(self.first)), round(self.time(self.stop))

    @cached_property
    def longest_bridge(self) -> int:
        """The longest gap that is bridged, in samples.

        Half an hour covers a change of battery or card, and 4096 samples do the same for slow records. The cap
        is there because each chunk reads this far beyond its ends to find the other side of a gap.
        """
        return max(4096, min(1800 * NS // self.interval, 65536))


@dataclass(frozen=True, eq=False)
class Level:
    """Sample i lies at origin + i · interval nanoseconds; window w covers `window` samples from w · hop on."""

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

    @cached_property
    def samples(self) -> int:
        """Of all tracks together: a measure of the work."""
        return sum(stop - start for start, stop in self.extents.values())

    @property
    def redundancy(self) -> float:
        """How many overlapping windows say no more than one does."""
        return max(self.window / (2 * self.hop), 1.0)

    def windows(self, extent: Span) -> Span:
        """Those that lie wholly inside a range of samples."""
        return -(-extent[0] // self.hop), (extent[1] - self.window) // self.hop + 1

    def position(self, time_ns: Fraction | int) -> Fraction:
        """In samples of this level."""
        return (time_ns - self.origin) / self.interval

    @cached_property
    def shifts(self) -> dict[Track, int]:
        """For each track whose own samples are this level's, and need no resampling: where its sample 0 lies."""
        same_rate = [track for track in self.extents if self.index == 0 and track.interval == self.interval]
        places = {phase: self.position(phase) for phase in {track.phase for track in same_rate}}
        whole = {phase: round(at) for phase, at in places.items() if abs(at - round(at)) < SAME_CLOCK}
        return {track: shift for track in same_rate if (shift := whole.get(track.phase)) is not None}


@dataclass(frozen=True, eq=False)
class Band:
    """Harmonics `first` to `last` of every window of a level."""

    level: Level
    first: int
    last: int
    period: float  # in seconds, of the central frequency
    independent: float  # coefficients per window, allowing for the taper

    @property
    def centre(self) -> float:
        return (self.first + self.last) / 2


@dataclass(frozen=True)
class Plan:
    scheme: Scheme
    levels: tuple[Level, ...]
    bands: tuple[Band, ...]  # by rising period

    @cached_property
    def tracks(self) -> list[Track]:
        """Those that are long enough for some level."""
        return list(dict.fromkeys(track for level in self.levels for track in level.extents))

    def spans(self, station: str) -> list[Span]:
        """The nanoseconds of a station that go in."""
        return _covered(track for track in self.tracks if track.station == station)


def make_plan(inputs: list[StationInput], settings: SpectralSettings, referenced: bool) -> Plan:
    """With `referenced`, the first station is local, and only the time that it shares with any other counts."""
    scheme = _choose_scheme(settings)
    recorded = {one.name: _join_runs(one) for one in inputs}
    for one in inputs:
        one_of_several_remotes = referenced and len(inputs) > 2 and one is not inputs[0]
        if not recorded[one.name] and not one_of_several_remotes:
            raise MtfastError(f"{one.name} has no samples of {', '.join(one.channels) or 'any channel'}")
    stations = [own for own in (_shared_time(recorded) if referenced else recorded.values()) if own]
    tracks = [track for own in stations for track in own]

    anchor = _grid_anchor(stations, scheme, referenced)
    interval = interval_ns(settings.grid_rate) if settings.grid_rate else anchor.interval
    origin = anchor.phase if interval == anchor.interval else Fraction(0)
    if scheme.doubles:  # Schmucker's scheme counts from the record's start, and takes the first 2ⁿ samples
        origin = anchor.time(anchor.index(max(own[0].span[0] for own in stations)))
        samples = int((min(_covered(own)[-1][1] for own in stations) - origin) / interval)
        if samples < 1:
            raise MtfastError("the schmucker scheme needs time that all stations share, and these have none")
        tracks = _clip(tracks, [(round(origin), round(origin + interval * 2 ** (samples.bit_length() - 1)))])

    levels, bands = _levels_and_bands(tracks, interval, origin, scheme, settings)
    if not bands:
        where = f" in the time shared with a remote ({_describe(recorded)})" if referenced else ""
        raise MtfastError(_why_no_bands(tracks, scheme, settings) + where)
    bands.sort(key=lambda band: (band.period, band.level.index))
    return Plan(scheme, tuple(levels[: max(band.level.index for band in bands) + 1]), tuple(bands))


def _choose_scheme(settings: SpectralSettings) -> Scheme:
    if settings.band_file is None:
        scheme = preset(settings.scheme, settings.window, settings.bands_per_decade)
    else:
        scheme = read_band_file(settings.band_file, settings.window)
    given = {name: getattr(settings, name) for name in ("overlap", "taper", "prewhiten")}
    return replace(scheme, **{name: value for name, value in given.items() if value is not None})


# Which samples count


def _join_runs(source: StationInput) -> list[Track]:
    tracks: list[Track] = []
    for run in source.station.runs:
        sensors = {name: run.sensors[name] for name in source.channels if name in run.sensors}
        if not sensors or not run.n_samples:
            continue
        for name, sensor in sensors.items():
            sensor.require_calibrated(f"{source.name} {name}")
        interval = interval_ns(run.sample_rate)
        index, phase = divmod(run.start_ns, interval)
        new = Track(source.name, source.saturation, sensors, interval, Fraction(phase), index, index)
        track = next((old for old in reversed(tracks[-_RECENT_TRACKS:]) if _continues(old, new)), new)
        if track is new:
            tracks.append(new)
        else:
            index = track.index(run.start_ns)
        track.runs.append((index, run))
        track.stop = max(track.stop, index + run.n_samples)
    return tracks


def _continues(old: Track, new: Track) -> bool:
    """Whether `new` has the clock and sensors of `old`, and starts soon enough for the gap to be bridged."""
    # Indices of one interval differ by less than a sample, so most tracks are ruled out with no fractions.
    if new.first - old.stop > old.longest_bridge + 1 or old.set_up != new.set_up:
        return False
    place = new.first + (new.phase - old.phase) / old.interval
    return abs(place - round(place)) < SAME_CLOCK and place - old.stop <= old.longest_bridge


def _shared_time(recorded: dict[str, list[Track]]) -> list[list[Track]]:
    """Per station: the first where any other ran, and the others where the first ran."""
    local, *remotes = recorded.values()
    local_time, remote_time = _covered(local), _covered(track for own in remotes for track in own)
    shared = [_clip(local, remote_time), *(_clip(own, local_time) for own in remotes)]
    if not shared[0] or not any(shared[1:]):
        raise MtfastError(f"the stations share no time: {_describe(recorded)}")
    return shared


def _clip(tracks: list[Track], spans: list[Span]) -> list[Track]:
    """The parts of the tracks inside the spans (nanoseconds, disjoint). Holes that can be bridged do not cut."""
    parts: list[Track] = []
    for track in tracks:
        own: list[Track] = []
        for start, end in overlapping(spans, track.span):
            first, stop = max(track.first, track.index(start)), min(track.stop, track.index(end))
            if own and first - own[-1].stop <= track.longest_bridge:
                own[-1].stop = stop
            elif first < stop:
                own.append(replace(track, first=first, stop=stop))
        parts += own
    return parts


def _covered(tracks: Iterable[Track]) -> list[Span]:
    return union(track.span for track in tracks)


# The grid, its levels and their bands


def _grid_anchor(stations: list[list[Track]], scheme: Scheme, referenced: bool) -> Track:
    """The track whose samples make the grid: the densest on which two stations meet, the local one among them."""
    densest = [  # of each station; a track shorter than two windows gives no estimate, and comes last
        min(own, key=lambda track: (track.stop - track.first < 2 * scheme.window, track.interval))
        for own in stations
    ]
    intervals = [track.interval for track in densest]
    interval = max(intervals[0], min(intervals[1:])) if referenced else sorted(intervals)[:2][-1]
    return densest[intervals.index(interval)]


def _levels_and_bands(
    tracks: list[Track], interval: Fraction, origin: Fraction, scheme: Scheme, settings: SpectralSettings
) -> tuple[list[Level], list[Band]]:
    """Each track enters at the first level that is no denser than itself, and goes on down from there."""

    def level_with(window: int) -> tuple[Level, int]:
        hop = max(1, round(window * (1 - scheme.overlap)))
        level = Level(len(levels), origin, interval, window, hop, make_taper(scheme.taper, window), extents)
        return level, length(map(level.windows, extents.values()))

    levels: list[Level] = []
    bands: list[Band] = []
    window, waiting, extents = scheme.window, list(tracks), dict[Track, Span]()
    shortest, longest = settings.min_period or 0.0, settings.max_period or inf
    if scheme.doubles:  # Schmucker's scheme ends at a sixteenth of the record
        longest = min(longest, float(max(track.span[1] for track in tracks) - origin) / (16 * NS))
    for harmonics in scheme.harmonics:
        for track in [track for track in waiting if track.interval <= interval]:
            start, end = ((track.time(i) - origin) / interval for i in (track.first, track.stop - 1))
            extents[track] = ceil(start - SAME_CLOCK), floor(end + SAME_CLOCK) + 1
        waiting = [track for track in waiting if track not in extents]
        extents = {track: extent for track, extent in extents.items() if extent[1] - extent[0] >= window}
        level, count = level_with(window)
        if scheme.long_harmonics and count >= _SPARE_WINDOWS:
            longer, fewer = level_with(2 * window)
            if fewer > _SHARE_LEFT * count:
                level, count, harmonics = longer, fewer, scheme.long_harmonics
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
    return levels, bands


# What the user is told


def _describe(recorded: dict[str, list[Track]]) -> str:
    return "; ".join(describe_spans(name, _covered(own)) for name, own in recorded.items())


def _why_no_bands(tracks: list[Track], scheme: Scheme, settings: SpectralSettings) -> str:
    track = max(tracks, key=lambda track: (track.interval, track.stop - track.first))
    count, seconds = track.stop - track.first, float(track.interval) / NS
    have = f"{track.station} has {count} usable samples in a row, {seconds:g} s apart"
    if settings.min_period or settings.max_period:
        wanted = f"{settings.min_period or 0:g} to {settings.max_period or inf:g} s"
        return (
            f"no period in {wanted} can be estimated: {have}; a period needs 5 samples, and about 20 cycles"
        )
    needed = round(scheme.window * (1 + (FEWEST_WINDOWS + 1) * (1 - scheme.overlap)))
    return f"the record is too short: {have}, and at least {needed} are needed"


def left_out(source: StationInput, plan: Plan, referenced: bool) -> list[str]:
    """Notes on the runs of which nothing is used, and on any large part of the others that is not."""
    spans, skipped, recorded, lost = plan.spans(source.name), [], 0, 0
    for run in source.station.runs:
        whole = start, end = run.start_ns, run.end_ns
        if used := length(intersection(overlapping(spans, whole), [whole])):
            recorded, lost = recorded + end - start, lost + end - start - used
        else:
            skipped.append(f"{run.n_samples} samples from {iso(start)}")
    notes = []
    if skipped:
        why = "empty, too short, or not covered by a remote" if referenced else "empty or too short"
        listed = ", ".join(skipped[:_LISTED_RUNS]) + (", ..." if len(skipped) > _LISTED_RUNS else "")
        notes.append(f"skipped {len(skipped)} run{'s' * (len(skipped) > 1)} ({why}): {listed}")
    if lost > _NOTED_LOSS * recorded and not plan.scheme.doubles:
        notes.append(f"skipped {lost / NS / 3600:.3g} h ({lost / recorded:.0%}) that no remote covers")
    return [f"{source.name}: {note}" for note in notes]
