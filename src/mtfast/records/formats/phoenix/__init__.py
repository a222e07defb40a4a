"""Phoenix MTU-5C: a recording is a folder with recmeta.json, and a subfolder of files for each channel.

series       one file's header, and its continuous samples or its bursts
strands      the files of one channel at one rate
recording    what recmeta.json says of the site and the sensors
calibration  the responses of the coils (.scal) and of the receiver (.rxcal)
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import combinations
from pathlib import Path
from typing import Any

from mtfast.base.errors import MtfastError
from mtfast.base.gps_time import leap_notes, leap_seconds
from mtfast.base.times import NS
from mtfast.model.channel import LazyChannel
from mtfast.model.station import Run, Sensor, Station, distance_between
from mtfast.model.traces import Trace, join
from mtfast.records.binary import readable
from mtfast.records.formats.phoenix.recording import Recording, open_recording, sensors_of
from mtfast.records.formats.phoenix.series import open_series
from mtfast.records.formats.phoenix.strands import Strand, cuts
from mtfast.records.metadata import Channels, hinted
from mtfast.records.names import choose, label

_SAME_SITE = 0.2  # km: far beyond the scatter of a GPS fix, and more than a dipole's length


def read(
    paths: list[Path],
    *,
    station: str | None = None,
    channels: Channels = None,
    responses: Mapping[str, Any] | None = None,
) -> Station:
    """`responses` is applied by the caller. Here it only tells which channels need no calibration file."""
    strands, notes = _by_recording(paths)
    recordings, unread = readable(strands, open_recording)
    if soundings := [one for one in recordings if not one.calibrates]:
        notes += [
            f"{one.folder} is a calibration run, and is left out" for one in recordings if one.calibrates
        ]
    name, chosen = choose(_named(soundings or recordings), station, label(paths))
    declared = hinted("responses", responses)
    runs = [run for one in chosen for run in _runs(one, channels, declared, notes + unread)]
    return Station(replace(chosen[0].site, name=name), tuple(runs))


def _by_recording(paths: list[Path]) -> tuple[list[list[Strand]], list[str]]:
    """The strands of each, and notes on the files that are left out."""
    found: dict[tuple[str, int], dict[tuple[int, float, bool], Strand]] = defaultdict(dict)
    native: list[Path] = []

    def take(path: Path) -> None:
        if (series := open_series(path)).native:
            native.append(path)
            return
        own, key = found[series.receiver, series.began], (series.channel, series.rate, series.in_bursts)
        if key not in own:
            own[key] = Strand(series)
        own[key].add(series)

    _, notes = readable(paths, take)
    if native:
        text = f"{label(native)}: Phoenix's native .bin files are not read, only the decimated .td_* files"
        if not found:
            raise MtfastError(text)
        notes.append(text)
    return [list(own.values()) for own in found.values()], notes


def _named(recordings: Sequence[Recording]) -> list[tuple[str, Recording]]:
    """A crew may move on and leave the name as it was. Such recordings go by the names of their folders."""
    reused = {
        one.site.name
        for one, other in combinations(recordings, 2)
        if one.site.name == other.site.name and (distance_between(one.site, other.site) or 0) > _SAME_SITE
    }
    return [(one.folder.name if one.site.name in reused else one.site.name, one) for one in recordings]


def _runs(recording: Recording, channels: Channels, declared: set[str], notes: list[str]) -> Iterator[Run]:
    sensors, side_files, doubts = sensors_of(recording, channels, declared)
    strands = [strand for strand in recording.strands if strand.channel in sensors]
    began_ns = strands[0].first.began * NS
    # One shift for the whole recording keeps it even. The receiver may know of a leap second that the table does not.
    leap = leap_seconds(began_ns)
    if recording.leap_seconds == leap + 1:
        leap += 1
    else:
        doubts += leap_notes(began_ns, max(max(strand.gps_ns) for strand in strands))
    continuous = [strand for strand in strands if not strand.first.in_bursts]
    notes = [*notes, *doubts, *(note for strand in strands for note in strand.notes), *cuts(continuous)]
    described = {
        index: (name, replace(sensor, run_names=(recording.folder.name,)))
        for index, (name, sensor) in sensors.items()
    }

    def sensor(strand: Strand, data: LazyChannel) -> tuple[str, Sensor]:
        name, bare = described[strand.channel]
        return name, replace(bare, data=data)

    def trace(strand: Strand, pieces: Sequence[int], data: LazyChannel) -> Trace:
        sources = tuple(strand.sources[k] for k in pieces)
        return Trace(dict([sensor(strand, data)]), strand.rate, strand.gps_ns[pieces[0]] - leap * NS, sources)

    for run in join(trace(strand, *chain) for strand in continuous for chain in strand.unbroken()):
        run.notes.extend(notes)
        yield replace(run, sources=run.sources + side_files)

    # Each burst is a run: `join` would fill the time between bursts with NaN, all of which would then be read.
    bursts: dict[tuple[float, int], list[tuple[Strand, int]]] = defaultdict(list)
    for strand in strands:
        for k, gps_ns in enumerate(strand.gps_ns) if strand.first.in_bursts else ():
            bursts[strand.rate, gps_ns].append((strand, k))
    for (rate, gps_ns), pieces in bursts.items():
        own = dict(sensor(strand, strand.samples(k)) for strand, k in pieces)
        counts = {strand.count(k) for strand, k in pieces}
        sources = (*(strand.sources[k] for strand, k in pieces), *side_files)
        if len(own) == len(pieces) and len(counts) == 1:
            yield Run(own, rate, gps_ns - leap * NS, counts.pop(), sources, notes)
        else:  # a channel is cut short, or given twice
            runs = join(trace(strand, [k], strand.samples(k)) for strand, k in pieces)
            yield from (replace(run, sources=sources, notes=notes) for run in runs)
