"""Pieces of channels, each with a start and a rate of its own, put together as runs."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mtfast.base.errors import MtfastError
from mtfast.base.times import NS, interval_ns
from mtfast.model.channel import Sliceable
from mtfast.model.station import CHANNELS, GRID_TOLERANCE, Run, Sensor, channel_name

Channels = Sequence[str] | Mapping[str, str] | None

LONGEST_GAP = 2**16  # samples; a longer one ends the run
MAX_STRETCHES = 50_000

_NUMBERED = {"e1": "ex", "e2": "ey", "h1": "hx", "h2": "hy", "h3": "hz"}
ALIASES = {name: name for name in CHANNELS} | _NUMBERED
ALIASES |= {alias.replace("h", "b"): name for alias, name in ALIASES.items()}


@dataclass(frozen=True)
class Trace:
    channel: str
    sensor: Sensor
    sample_rate: float
    start_ns: int


class _Stitched:
    """Pieces at rising offsets, with NaN between them. Where they overlap, the earlier one counts."""

    def __init__(self, offsets: list[int], pieces: list[Sliceable], length: int) -> None:
        self._offsets, self._pieces, self._length = offsets, pieces, length
        self._reach = list(accumulate((at + len(p) for at, p in zip(offsets, pieces, strict=True)), max))

    def __len__(self) -> int:
        return self._length

    def __getitem__(self, index: slice, /) -> NDArray[np.float64]:
        start, stop, _ = index.indices(self._length)
        values = np.full(max(stop - start, 0), np.nan)
        for k in range(bisect_right(self._reach, start), bisect_left(self._offsets, stop)):
            offset, piece = self._offsets[k], self._pieces[k]
            low, high = max(start, offset), min(stop, offset + len(piece))
            if low < high:
                target = values[low - start : high - start]
                np.copyto(target, piece[low - offset : high - offset], where=np.isnan(target))
        return values


@dataclass
class _Gathering:
    """A run in the making. A channel whose samples fall between the run's keeps the difference as a delay."""

    sample_rate: float
    start_ns: int
    length: int = 0
    sensors: dict[str, Sensor] = field(default_factory=dict)
    pieces: dict[str, tuple[list[int], list[Sliceable]]] = field(default_factory=dict)

    def take(self, trace: Trace) -> bool:
        step = interval_ns(self.sample_rate)
        offset = round((trace.start_ns - self.start_ns) / step)
        delay = round(self.start_ns + offset * step - trace.start_ns) / NS
        sensor = replace(trace.sensor, stamp_delay=delay) if delay else trace.sensor
        first = self.sensors.get(trace.channel, sensor)
        if (
            offset > self.length + LONGEST_GAP
            or abs(first.stamp_delay - delay) * self.sample_rate > GRID_TOLERANCE
            or _setup(first) != _setup(sensor)
        ):
            return False
        self.sensors[trace.channel] = first
        offsets, pieces = self.pieces.setdefault(trace.channel, ([], []))
        offsets.append(offset)
        pieces.append(sensor.data)
        self.length = max(self.length, offset + len(sensor.data))
        return True

    def run(self, sources: tuple[str, ...], notes: Sequence[str]) -> Run:
        sensors = dict(self.sensors)
        for name, (offsets, pieces) in self.pieces.items():
            if len(pieces) > 1 or len(pieces[0]) < self.length:
                sensors[name] = replace(sensors[name], data=_Stitched(offsets, pieces, self.length))
        return Run(sensors, self.sample_rate, self.start_ns, self.length, sources, list(notes))


def _setup(sensor: Sensor) -> tuple[Any, ...]:
    return sensor.azimuth, sensor.unit, sensor.dipole_length, sensor.instrument


def runs_of(traces: Iterable[Trace], sources: tuple[str, ...], notes: Sequence[str]) -> tuple[Run, ...]:
    """As few runs as the rates, gaps and set-ups allow, in order of time."""
    gatherings: list[_Gathering] = []
    latest: dict[Any, _Gathering] = {}
    for trace in sorted(traces, key=lambda trace: trace.start_ns):
        step = interval_ns(trace.sample_rate)
        if step not in latest or not latest[step].take(trace):
            latest[step] = _Gathering(trace.sample_rate, trace.start_ns)
            latest[step].take(trace)
            gatherings.append(latest[step])
    return tuple(gathering.run(sources, list(dict.fromkeys(notes))) for gathering in gatherings)


def even_stretches(stamps: NDArray[np.int64], label: str) -> tuple[float, list[tuple[int, int]]]:
    """The rate of stamps in nanoseconds, and the first index and length of each stretch with none missing."""
    steps = np.diff(stamps)
    if not steps.size or (usual := float(np.median(steps))) <= 0:
        raise MtfastError(f"{label}: needs two or more times, in rising order, to tell the sample rate")
    edges = [0, *(np.flatnonzero(abs(steps - usual) > usual * GRID_TOLERANCE) + 1).tolist(), len(stamps)]
    stretches = [(first, stop - first) for first, stop in pairwise(edges)]
    first, length = max(stretches, key=lambda stretch: stretch[1])
    uneven = MtfastError(f"{label}: the times are not evenly spaced; resample the data first")
    if length < 2 or len(stretches) > MAX_STRETCHES:
        raise uneven
    rate = _plainest_rate(int(stamps[first + length - 1] - stamps[first]), length - 1)
    for first, length in stretches:
        drift = stamps[first : first + length] - stamps[first] - np.arange(length) * (NS / rate)
        if abs(drift).max() > 10 * usual * GRID_TOLERANCE:
            raise uneven
    return rate, stretches


def _plainest_rate(span_ns: int, intervals: int) -> float:
    """The rate or interval of fewest digits that stamps rounded to a microsecond allow."""
    rate = intervals * NS / span_ns
    for digits in range(1, 13):
        for plain in (float(f"{rate:.{digits}g}"), 1 / float(f"{1 / rate:.{digits}g}")):
            if abs(intervals * NS / plain - span_ns) <= min(1000, GRID_TOLERANCE * NS / rate):
                return plain
    return rate


def channel_aliases(channels: Channels, usual: Mapping[str, str] = ALIASES) -> dict[str, str]:
    """Which channel each lower-case name in a source stands for.

    The hint maps channels to the source's names, or lists them as "ex=e3". The others keep their usual names.
    """
    chosen = _renamed(channels)
    return {alias: name for alias, name in usual.items() if name not in chosen.values()} | chosen


def require_renamed(channels: Channels, found: Iterable[str], label: str) -> None:
    """Refuse a channels hint that names what the source does not hold."""
    present = set(found)
    for alias, channel in _renamed(channels).items():
        if channel not in present:
            raise MtfastError(f"{label}: has no {alias!r}, which the channels hint gives for {channel}")


def _renamed(channels: Channels) -> dict[str, str]:
    if isinstance(channels, Mapping):
        pairs = [[key, value] for key, value in channels.items()]
    else:
        items = channels.split(",") if isinstance(channels, str) else channels or ()
        pairs = [str(item).split("=") for item in items]
    if any(len(pair) != 2 for pair in pairs):
        raise MtfastError("this source names its channels: the channels hint can rename them, as in ex=e3")
    chosen = {str(alias).strip().lower(): channel_name(channel) for channel, alias in pairs}
    if len(chosen) < len(pairs):
        raise MtfastError("the channels hint gives one name to two channels")
    return chosen
