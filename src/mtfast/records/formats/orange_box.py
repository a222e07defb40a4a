"""The Orange Box, the long-period logger of Adelaide and Flinders universities.

A file is 40 bytes of text (the count of records, the start, the divisor of the converter's clock), records of 21
bytes, and the time of closing. Layout and scales are those of the universities' own converter, as published in
bvkay/Legacy_LP_MT_Reader and in mt-io.
"""

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from fractions import Fraction
from functools import partial
from io import FileIO
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mtfast.base.errors import MtfastError
from mtfast.base.notes import Note
from mtfast.base.times import NS, duration_ns, iso, to_ns
from mtfast.model.channel import LazyChannel
from mtfast.model.station import CHANNELS, Sensor, Site, Station
from mtfast.model.traces import Trace, join
from mtfast.records import names
from mtfast.records.binary import Column, Extent, Records, readable, whole_records
from mtfast.records.formats.orange_param import read_parameters
from mtfast.records.listed import Listed
from mtfast.records.metadata import Channels, channel_aliases, require_renamed
from mtfast.records.reading import bytes_at

_HEADER, _RECORD, _CLOSING = 40, 21, 26  # bytes
_MONTHS = b"JanFebMarAprMayJunJulAugSepOctNovDec"
_TIME = rb"[A-Z][a-z]{2} ([A-Z][a-z]{2}) ([ \d]\d) (\d\d):(\d\d):(\d\d) (\d{4})\n"  # C's ctime
_OPENED = re.compile(rb" ([0-9A-Fa-f]{8}) \n" + _TIME + rb" *([0-9A-Fa-f]+)")
_CLOSED = re.compile(b" " + _TIME)
# Per channel: its place in a record, its full scale (negative where the wiring reverses it), and its unit.
_CHANNELS = {
    "hx": (0, 70_000, "nT"),
    "hz": (3, 70_000, "nT"),
    "hy": (6, -70_000, "nT"),
    "ey": (14, -100, "mV"),
    "ex": (17, -100, "mV"),
}
_ZERO = 2**23  # the counts are unsigned, and this is also their full scale
_STAMP_SLACK = 2.0  # seconds: a stamp is cut to the second, and is taken up to a second after its sample
_RATE_SLACK = 2e-4  # three times the most by which a real box's rate was seen to differ from its divisor's
_LONGEST_HOLE = 24  # absent files, beyond which the count of samples is no surer than a stamp
_EARLY_BOXES = (
    "{}: E is scaled for an Orange Box of ±10 V, as its files do not tell; for an early one of ±2.5 V give "
    "responses of 4 for ex and ey, and otherwise of 1"
)


@dataclass(frozen=True)
class _File:
    path: Path
    listed: Listed
    stamp_ns: int
    sample_rate: float  # Hz, by the divisor
    count: int
    planned: int  # records in a full file
    closed: bool
    notes: list[str]


def read(
    paths: list[Path],
    *,
    station: str | None = None,
    channels: Channels = None,
    responses: Mapping[str, Any] | None = None,
    clock_drift: Any = None,
) -> Station:
    """`responses` and `clock_drift` are applied later; here they only displace what would be assumed."""
    files, notes = readable(paths, _open)
    name, files = names.choose(_by_station(files), station, names.label(paths))
    aliases = channel_aliases(channels, dict(zip(CHANNELS, CHANNELS, strict=True)))
    stored = {aliases[own]: own for own in _CHANNELS if own in aliases}
    require_renamed(channels, stored, names.label(paths))
    if not {"ex", "ey"} & set(responses or ()):
        notes.append(_EARLY_BOXES.format(name))
    traces = []
    for chain in _chains(sorted(files, key=lambda file: file.stamp_ns)):
        first = chain[0][1]
        said = read_parameters(first.path.parent, _box(first), first.stamp_ns, clock=clock_drift is None)
        by_stamps = _sample_rate(chain)
        notes += said.notes + _rate_notes(name, first, by_stamps)
        # The drift goes into the rate, which spares resampling; but not if no sample would move by half a step.
        moves = abs(said.drift) * (chain[-1][0] + chain[-1][1].count) >= 0.5
        # As a small fraction, the rate keeps the arithmetic of times quick.
        rate = float(Fraction(by_stamps / (1 + said.drift * moves)).limit_denominator(10**6))
        for index, stretch in _stretches(chain):
            records = Records([Extent(file.listed, _HEADER, file.count) for file in stretch], _RECORD)
            sensors = {
                channel: _sensor(records, own, stretch[0].closed, said.lengths.get(own))
                for channel, own in stored.items()
            }
            start_ns = first.stamp_ns + said.late_ns + duration_ns(index, rate)
            sources = (*(str(file.path) for file in stretch), *said.sources)
            traces.append(
                Trace(sensors, rate, start_ns, sources, [n for file in stretch for n in file.notes])
            )
    runs = join(traces)
    runs[0].notes.extend(dict.fromkeys(notes))
    return Station(Site(name), runs)


def _sensor(records: Records, channel: str, closed: bool, length: float | None) -> Sensor:
    place, full_scale, unit = _CHANNELS[channel]
    column = Column(place, 0, ">u3", full_scale / _ZERO, -full_scale)
    data = (
        records.channel(column) if closed else LazyChannel(partial(_written, records, column), len(records))
    )
    return Sensor(data, unit=unit, dipole_length=length)


def _written(records: Records, column: Column, start: int, stop: int) -> NDArray[np.float64]:
    """A power cut may leave the end of a file unwritten: all zeros, or all ones."""
    values = records.samples(column, start, stop)
    values[np.isin(values, np.array([0, 2 * _ZERO - 1]) * column.scale + column.shift)] = np.nan
    return values


def _open(path: Path) -> _File:
    listed = Listed.now(path)
    with FileIO(path) as file:
        header = _OPENED.fullmatch(bytes_at(file, 0, _HEADER))
        tail = bytes_at(file, max(listed.size - _CLOSING, _HEADER), _CLOSING)
    if not header or not (divisor := int(header[8], 16)) or (stamp_ns := _time(header.groups()[1:7])) is None:
        raise MtfastError(f"{path}: has no Orange Box header, with a count, a start and a divisor")
    planned, rate, size = int(header[1], 16), 1e7 / (512 * divisor), listed.size
    count, notes = whole_records(path, _HEADER, _RECORD, planned or None)
    if closing := _CLOSED.fullmatch(tail):
        held, spare = divmod(size - _HEADER - _CLOSING, _RECORD)
        if spare or not held:
            raise MtfastError(
                f"{path}: holds {'a broken record, at an unknown place' if spare else 'no samples'}"
            )
        count = min(held, planned or held)
        lasted = count / rate if count == planned else ((_time(closing.groups()) or 0) - stamp_ns) / NS
        if abs(lasted - count / rate) <= _slack(lasted):
            notes = []  # a file that the operator stopped is short too
        else:
            notes = [
                f"{path} is cut short: it was open for {lasted:.0f} s, and holds {count / rate:.0f} s of samples"
            ]
    elif count != planned and re.search(rb" [A-Z][a-z]{2} [A-Z][a-z]{2} [ \d]\d \d\d:\d\d:\d\d ", tail):
        count, notes = (
            whole_records(path, _HEADER, _RECORD, count - 1)[0],
            [f"{path} is cut short in its last line"],
        )
    if (beyond := size - _HEADER - count * _RECORD) > _CLOSING:
        notes.append(
            f"{path}: {beyond} bytes follow the {count} samples that its header counts, and are left out"
        )
    return _File(path, listed, stamp_ns, rate, count, planned or count, bool(closing), notes)


def _time(fields: Sequence[bytes]) -> int | None:
    month, remainder = divmod(_MONTHS.find(fields[0]), 3)
    day, hour, minute, second, year = map(int, fields[1:])
    try:
        return None if remainder else to_ns(datetime(year, month + 1, day, hour, minute, second))
    except (ValueError, MtfastError):
        return None


def _slack(seconds: float) -> float:
    """By how much two stamps this far apart may differ from the count of samples between them."""
    return _STAMP_SLACK + _RATE_SLACK * abs(seconds)


def _by_station(files: Sequence[_File]) -> list[tuple[str, _File]]:
    """The files name only the box, which moves from site to site. So the folder names the station."""
    folders: dict[str, list[tuple[str, _File]]] = {}
    for file in files:
        folders.setdefault(os.path.dirname(file.path), []).append((_box(file), file))
    found = []
    for boxed in folders.values():
        several, name = len({box for box, _ in boxed if box}) > 1, names.folder_name([boxed[0][1].path])
        found += [(box if several else name, file) for box, file in boxed]
    return found


def _box(file: _File) -> str:
    """HFM0, of HFM0-017.BIN."""
    match = re.match(r"(.+)-\d{3}", file.path.name)
    return match[1].upper() if match else ""


def _chains(files: Sequence[_File]) -> Iterator[list[tuple[int, _File]]]:
    """The files of each unbroken recording, with the index of each one's first sample.

    Stamps are too coarse to place a file, so it goes a whole number of files after the one before it, if it can.
    """
    chain = [(0, files[0])]
    for file in files[1:]:
        index, last = chain[-1]
        seconds, each = (file.stamp_ns - last.stamp_ns) / NS, last.planned / last.sample_rate
        steps = round(seconds / each)
        fits = steps <= _LONGEST_HOLE + 1 and abs(seconds - steps * each) <= _slack(seconds)
        stopped = last.closed and last.count < last.planned and steps > 0
        if fits and not stopped and file.sample_rate == last.sample_rate:
            chain.append((index + steps * last.planned, file))
        else:
            yield chain
            chain = [(0, file)]
    yield chain


def _stretches(chain: Sequence[tuple[int, _File]]) -> list[tuple[int, list[_File]]]:
    """The files that follow each other with no gap, under the index of their first sample."""
    stretches: list[tuple[int, list[_File]]] = []
    end = None
    for index, file in chain:
        if index != end or not file.closed:
            stretches.append((index, []))
        stretches[-1][1].append(file)
        end = index + file.count if file.closed else None
    return stretches


def _sample_rate(chain: Sequence[tuple[int, _File]]) -> float:
    """By the box's clock. The converter has a crystal of its own, so the divisor's rate holds only until the
    stamps contradict it; then it is the slope of a straight line through them."""
    first = chain[0][1]
    indices, seconds = np.array([(index, (file.stamp_ns - first.stamp_ns) / NS) for index, file in chain]).T
    if np.ptp(seconds - indices / first.sample_rate) <= _STAMP_SLACK or not indices[-1]:
        return first.sample_rate
    return float(1 / np.polyfit(indices, seconds, 1)[0])


def _rate_notes(name: str, first: _File, rate: float) -> list[str]:
    text = (
        f"{name}: from {iso(first.stamp_ns)} the files' stamps give a rate of {rate:.7g} Hz, which is used "
        f"in place of the divisor's {first.sample_rate:.7g} Hz"
    )
    return [Note(text, standing="mended")] if rate != first.sample_rate else []
