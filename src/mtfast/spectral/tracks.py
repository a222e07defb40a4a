"""Tracks: runs of a station that share a clock and a set-up, so that one cascade can filter them together."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property
from math import ceil

from mtfast.base.times import NS, Span, interval_ns
from mtfast.model.station import Run, Sensor, Station

SAME_CLOCK = Fraction(1, 10_000)  # of a sample interval


@dataclass(frozen=True)
class Request:
    """What a job needs of a station: these channels, under this name."""

    station: Station
    name: str
    channels: tuple[str, ...]
    saturation: Mapping[str, float]


@dataclass(eq=False)
class Track:
    """Sample i, for `first` ≤ i < `stop`, lies at phase + i · interval nanoseconds from the epoch."""

    request: Request
    sensors: dict[str, Sensor]  # of the first run; the others have the same azimuths and responses
    interval: Fraction
    phase: Fraction
    first: int
    stop: int
    runs: list[tuple[int, Run]] = field(default_factory=list)  # with the index of each one's first sample

    def time(self, index: int) -> Fraction:
        return self.phase + index * self.interval

    def index(self, time: Fraction | int) -> int:
        """Of the first sample at or after a time."""
        return ceil((time - self.phase) / self.interval - SAME_CLOCK)

    @cached_property
    def span(self) -> Span:
        """In nanoseconds. Not to be asked of a track that is still growing."""
        return round(self.time(self.first)), round(self.time(self.stop))

    @cached_property
    def longest_bridge(self) -> int:
        """In samples. A chunk looks this far for the other end of a gap."""
        return max(4096, min(int(1800 * NS / self.interval), 65536))


def make_tracks(request: Request) -> list[Track]:
    tracks: list[Track] = []
    for run in request.station.runs:
        sensors = {name: run.sensors[name] for name in request.channels if name in run.sensors}
        if not sensors or not run.n_samples:
            continue
        for name, sensor in sensors.items():
            sensor.require_calibrated(f"{request.name} {name}")
        interval = interval_ns(run.sample_rate)
        index, phase = divmod(run.start_ns, interval)
        new = Track(request, sensors, interval, Fraction(phase), index, index)
        track = next((old for old in reversed(tracks[-8:]) if _continues(old, new)), new)
        if track is new:
            tracks.append(new)
        index = track.index(run.start_ns)
        track.runs.append((index, run))
        track.stop = max(track.stop, index + run.n_samples)
    return tracks


def _continues(old: Track, new: Track) -> bool:
    if old.interval != new.interval or old.sensors.keys() != new.sensors.keys():
        return False
    place = (new.time(new.first) - old.phase) / old.interval
    return (
        abs(place - round(place)) < SAME_CLOCK
        and place - old.stop <= old.longest_bridge
        and all(
            (sensor.azimuth, sensor.response) == (new.sensors[name].azimuth, new.sensors[name].response)
            for name, sensor in old.sensors.items()
        )
    )


def clip(tracks: list[Track], spans: list[Span]) -> list[Track]:
    """The parts of the tracks inside the spans (nanoseconds, disjoint). Holes that can be bridged do not cut."""
    parts: list[Track] = []
    for track in tracks:
        begin, end = track.span
        pieces: list[Track] = []
        for start, stop in spans:
            if start < end and stop > begin:
                first, last = max(track.first, track.index(start)), min(track.stop, track.index(stop))
                if pieces and first - pieces[-1].stop <= track.longest_bridge:
                    pieces[-1].stop = last
                elif first < last:
                    pieces.append(replace(track, first=first, stop=last))
        parts += pieces
    return parts
