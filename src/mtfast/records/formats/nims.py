"""The DATA.BIN of a NIMS long-period logger: a typed header, then a block of 131 bytes a second."""

import re
import statistics
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from itertools import groupby
from operator import itemgetter
from pathlib import Path
from typing import Any

import numpy as np

from mtfast.base.errors import MtfastError
from mtfast.base.notes import Note
from mtfast.base.times import NS, Time, common, overlapping, to_ns, union
from mtfast.model.response import Response
from mtfast.model.station import NOMINAL_AZIMUTH, Sensor, Site, Station
from mtfast.model.traces import Trace
from mtfast.records import names
from mtfast.records.binary import Column, read_bytes, readable
from mtfast.records.metadata import hinted, number
from mtfast.records.mt_io.child import ask
from mtfast.records.mt_io.headers import Facts, Fix, nims_fixes, nims_header
from mtfast.records.parts import Part, assembled, by_compass, is_oriented, site_at
from mtfast.records.registry import HEAD_BYTES
from mtfast.records.stamped import NO_TIME, BlockFile, Stretch, Times

_BLOCK_BYTES, _RATE, _MARK = 131, 8, b"\x01\x83"
_COLUMNS = {name: Column(9 + 3 * k, 9, ">i3", 0.01) for k, name in enumerate(("hx", "hy", "hz"))}  # nT
_COLUMNS |= {name: Column(82 + 3 * k, 6, ">i3", -2.44141221e-6) for k, name in enumerate(("ex", "ey"))}  # mV
# Seconds by which each channel lags. mt-io 0.0.5 has them negative, but only these, less the 3.5 samples by which a
# mean of eight leads, give the delays at 1 Hz in EarthScope's StationXML: −0.192 for hx and −0.285 for ex.
_LAGS = {"hx": 0.2455, "hy": 0.2365, "hz": 0.2275, "ex": 0.1525, "ey": 0.1525}
_LOW_PASS_HZ = 2.0
_SURE_GAP = (
    10  # seconds that the counter is trusted with; it counts to 256, and one byte of it may be damaged
)
_SURE_FIXES = 3  # that agree, where others do not
_HEIGHTS = 100  # $GPGGA sentences that are parsed, which is slow; they give only the elevation
_IN_STEP = 16  # of sentences with one origin, this many at each end are parsed, and one in so many between
# With a lock. After the time, the date and whether the declination is blank.
_TIME = re.compile(rb"GPRMC,(\d\d)(\d\d)(\d\d),A,(?:[^,]*,){6}(\d{6},(?:,|(?=\d)))")
_DROP = re.compile(rb"[^\0\xff]\0")
_LOST = 0xFF  # for the status and the GPS character of a lost block


def read(
    paths: list[Path],
    *,
    station: str | None = None,
    start: Time | None = None,
    declination: float | None = None,
    azimuths: Mapping[str, float] | None = None,
    responses: Mapping[str, Any] | None = None,
) -> Station:
    """`start` is for a file with no GPS time."""
    oriented = is_oriented(declination, azimuths, _COLUMNS)
    filtered = {"ex", "ey"} <= hinted("responses", responses)
    parts, notes = readable(paths, partial(_part, start=start, oriented=oriented, filtered=filtered))
    return assembled(parts, station, notes)


def _part(path: Path, start: Time | None, oriented: bool, filtered: bool) -> Part:
    header, notes = ask(nims_header, path), list[str]()
    file, status, text = BlockFile(path, _BLOCK_BYTES, _RATE), bytearray(), bytearray()
    stretches = file.stretches(_counted(file, status, text, notes), 1, notes)
    fixes = _fixes(path, text, status)
    origins = _origins(fixes, status)
    if bool(origins) == (start is not None):
        raise MtfastError(
            f"{path}: has {'GPS time: give no start' if origins else 'no GPS time: give start'}"
        )

    site = _site(path, header, list(fixes.values()))
    if not oriented and site.declination is None:
        notes.append(
            f"{site.name}: the headings count from magnetic north; give declination to make them geographic"
        )
    elif not oriented:
        told = (
            f"{site.name}: the headings are turned by the GPS receiver's declination, {site.declination:g}°"
        )
        notes.append(Note(told, standing="harmless"))
    high_pass = _high_pass(str(header.get("box_id", "")))
    if not filtered:
        taken = f"a high-pass of {high_pass:g} s" if high_pass else "no high-pass"
        notes.append(
            f"{site.name}: by the box's number, E is taken to have {taken}; if that is wrong, give responses, "
            f"with the 5-pole Butterworth low-pass at {_LOW_PASS_HZ:g} Hz in them too"
        )
    channels = {name: (_COLUMNS[name], _sensor(name, header, high_pass, site)) for name in _COLUMNS}
    timed = _timed(stretches, origins) if start is None else [(own, to_ns(start)) for own in stretches]
    if lost := sum(own.blocks for own in stretches) - sum(own.blocks for own, _ in timed):
        notes.append(
            f"{path}: {lost} s are left out, since the block counter and the GPS time disagree there"
        )
    traces = [
        Trace(file.sensors(own, channels), _RATE, origin_ns + own.time * NS, (str(path),), notes)
        for own, origin_ns in timed
    ]
    return Part(path, site, traces)


def _counted(
    file: BlockFile, status: bytearray, text: bytearray, notes: list[str]
) -> Iterator[tuple[int, Times]]:
    """Seconds since the first block, by the counter. `status` and `text` get a byte for each second."""
    head = read_bytes(file.path, 0, min(HEAD_BYTES, file.path.stat().st_size))
    last = None
    for offset, rows in file.blocks(max(head.find(_MARK), 0), notes, _MARK):
        counter = rows[:, 4].astype(np.int64)
        steps = np.diff(counter, prepend=counter[0] - 1 if last is None else last) % 256
        places, new, last = np.cumsum(steps) - 1, steps > 0, counter[-1]
        seconds, filled = len(text) + places, np.full((2, places[-1] + 1), _LOST, np.uint8)
        filled[:, places[new]] = rows[new, 2:4].T
        status += filled[0].tobytes()
        text += filled[1].tobytes()
        yield offset, np.where(new, seconds, NO_TIME)


def _fixes(path: Path, text: bytearray, status: bytearray) -> dict[int, Fix]:
    """Some sentences stand for others, as parsing is slow; but not once one that looked sound has failed."""
    for step in (_IN_STEP, 1):
        sentences = _worth_parsing(text, status, step)
        fixes = dict(zip(sentences, ask(nims_fixes, path, list(sentences.values())), strict=True))
        if not any(fix.second is None and _TIME.match(sentences[dollar]) for dollar, fix in fixes.items()):
            break
    return fixes


def _worth_parsing(text: bytearray, status: bytearray, step: int) -> dict[int, bytes]:
    """The GPS sentences, by the second of their $; but only some of those that follow each other with one origin."""
    found = [(one.start(), bytes(one[1])) for one in re.finditer(rb"\$(GP[^$]{0,99})", text)]
    chosen = [pair for pair in found if pair[1].startswith(b"GPG")][:_HEIGHTS]
    others = [(dollar, own, _drop(status, dollar)) for dollar, own in found if not own.startswith(b"GPG")]
    chosen += [(dollar, own) for dollar, own, drop in others if drop is None][::step]  # for their position

    def origin(sentence: bytes, drop: int) -> tuple[bytes, int] | None:
        time = _TIME.match(sentence)
        return (time[4], 3600 * int(time[1]) + 60 * int(time[2]) + int(time[3]) - drop) if time else None

    timed = ((origin(own, drop), (dollar, own)) for dollar, own, drop in others if drop is not None)
    for key, group in groupby(timed, itemgetter(0)):
        own = [pair for _, pair in group]
        chosen += own if key is None else own[:step] + own[::step] + own[-step:]
    return dict(sorted(chosen))


def _drop(status: bytearray, dollar: int) -> int | None:
    """The second whose time a sentence gives: that at which the status drops to 0, about two before its $."""
    found = _DROP.search(status, max(dollar - 5, 0), dollar)
    return found.end() - 1 if found else None


def _origins(fixes: Mapping[int, Fix], status: bytearray) -> list[tuple[int, int]]:
    """Each second that has a GPS time, with the time of second 0 that follows from it."""
    origins = []
    for dollar, fix in fixes.items():
        if fix.second is not None and (drop := _drop(status, dollar)) is not None:
            origins.append((drop, fix.second - drop))
    groups = [list(group) for _, group in groupby(origins, key=lambda pair: pair[1])]
    enough = min(max(map(len, groups), default=0), _SURE_FIXES)
    return [pair for group in groups if len(group) >= enough for pair in group]


def _timed(stretches: Sequence[Stretch], origins: Sequence[tuple[int, int]]) -> list[tuple[Stretch, int]]:
    """The parts of the stretches whose time is sure, each with the nanoseconds of second 0.

    Between two fixes that disagree, blocks were lost at a place that is not known.
    """
    spans = [(own.time, own.time + own.blocks) for own in stretches]
    by_time = {own.time: own for own in stretches}
    counted = union((start, stop + _SURE_GAP) for start, stop in spans)
    groups = [
        (origin, [second for second, _ in own]) for origin, own in groupby(origins, key=lambda pair: pair[1])
    ]
    timed = []
    for k, (origin, seconds) in enumerate(groups):
        low, high = seconds[0], seconds[-1] + 1
        for begin, end in overlapping(counted, (low, high)):
            if k == 0 or groups[k - 1][1][-1] < begin:
                low = min(low, begin)
            if k + 1 == len(groups) or groups[k + 1][1][0] >= end:
                high = max(high, end)
        for span in overlapping(spans, (low, high)):
            first, stop = common(span, (low, high))
            offset = by_time[span[0]].offset + (first - span[0]) * _BLOCK_BYTES
            timed.append((Stretch(offset, stop - first, first), origin * NS))
    return timed


def _site(path: Path, header: Facts, fixes: Sequence[Fix]) -> Site:
    """The run's code is the station's and a letter."""
    code = str(header.get("run_id", "")).strip()
    name = (code[:-1] if code[-1:].isalpha() else code) or names.folder_name([path])
    facts = {}
    for key in ("latitude", "longitude", "elevation", "declination"):
        values = [value for fix in fixes if (value := getattr(fix, key)) is not None]
        facts[key] = statistics.median_low(values) if values else header.get(f"header_gps_{key}")
    return site_at(name, **facts)


def _high_pass(box: str) -> float | None:
    """The time constant in seconds. As in the package bezpy: backbone boxes, with a B, have none."""
    if re.search(r"-\d*B", box, re.IGNORECASE):
        return None
    return 30_000 if re.fullmatch(r"2106-0*([1-9]|10)", box) else 6000


def _sensor(name: str, header: Facts, high_pass: float | None, site: Site) -> Sensor:
    """A Butterworth low-pass of order n has its poles at ω exp(iπ (2k + n + 1) / 2n), and a gain of 1 at 0 Hz."""
    order, omega = 5 if name[0] == "e" else 3, 2 * np.pi * _LOW_PASS_HZ
    poles = omega * np.exp(1j * np.pi * (2 * np.arange(order) + order + 1) / (2 * order))
    chain = Response(poles=list(poles), normalization=omega**order)
    if name[0] == "h":
        sensor = Sensor((), unit="nT", instrument=chain, stamp_delay=_LAGS[name])
        return by_compass(sensor, NOMINAL_AZIMUTH.get(name), site.declination)
    if high_pass:
        chain = Response(chain, zeros=[0], poles=[-1 / high_pass])
    length, heading = (number(header.get(f"{name}_{key}")) for key in ("length", "azimuth"))
    length = length if length and length > 0 else None
    sensor = Sensor((), unit="mV", dipole_length=length, instrument=chain, stamp_delay=_LAGS[name])
    return by_compass(sensor, NOMINAL_AZIMUTH[name] if heading is None else heading, site.declination)
