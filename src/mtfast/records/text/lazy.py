"""Blocks joined into runs, whose channels parse the text when they are sliced."""

import os
import threading
import weakref
from collections import OrderedDict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mtfast.base.errors import MtfastError
from mtfast.base.times import NS, iso
from mtfast.model.station import GRID_TOLERANCE, Run, Sensor
from mtfast.records.text.blocks import MAX_SPAN_NS, Block, stray_stamp
from mtfast.records.text.rows import Table, Values
from mtfast.records.text.spacing import LONG_GAP

# Each thread of a job works on a block of each station, and shares its edges with its neighbours.
CACHE_BYTES = min(max(32, 12 * (os.cpu_count() or 1)), 192) * 2**20
_FEW = 10  # rows in conflict that earn a note rather than a refusal


class _Samples(NamedTuple):
    values: Values  # (sensors, samples)
    notes: list[str]


@dataclass(eq=False)
class _Placed:
    """A block on the grid of its run."""

    block: Block
    first: int
    origin_ns: int  # when sample `first` lies
    samples: _Samples | None = None  # owned by the cache

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"samples": None}

    def load(self) -> _Samples:
        block, notes = self.block, list[str]()
        table, count = block.table, block.count
        offsets, stamps, values = block.rows(notes)
        values = table.samples(values, notes)
        if not table.layout.stamped:
            if len(stamps) != count:
                raise MtfastError(
                    f"{table.file} has {len(stamps)} rows of numbers where {count} lines were counted"
                )
            return _Samples(values, notes)
        if (
            len(stamps) == count
            and stamps[0] == self.origin_ns
            and (np.diff(stamps) == float(block.step)).all()
        ):
            return _Samples(values, notes)

        def place(row: np.intp) -> str:
            return table.file.place(block.begin + int(offsets[row]))

        if (stray := np.abs(stamps - float(self.origin_ns)) > MAX_SPAN_NS).any():
            raise stray_stamp(place(stray.argmax()), int(stamps[stray.argmax()]), self.origin_ns)
        position = (stamps - self.origin_ns) / float(block.step)
        index = np.rint(position).astype(np.int64)
        inside = (index >= 0) & (index < count)
        if not block.partial and not inside.all():
            row, number = inside.argmin(), np.count_nonzero(~inside)
            fault = f"{place(row)}: the stamp {iso(int(stamps[row]))} is out of order"
            if number > _FEW:
                raise MtfastError(f"{fault}, as are {number - 1} more: sort the rows by time")
            notes.append(f"{fault}; such rows left out: {number}")
        offsets, stamps, values = offsets[inside], stamps[inside], values[:, inside]
        index, off_grid = index[inside], np.abs(position - index)[inside]
        if off_grid.max(initial=0) > 0.1:
            notes.append(
                f"{place(off_grid.argmax())}: stamps lie up to {off_grid.max():.2f} of an interval off the "
                "even grid; each row is taken at the nearest sample"
            )
        grid = np.full((len(values), count), np.nan)
        kept = np.unique(index, return_index=True)[1] if (np.diff(index) <= 0).any() else slice(None)
        grid[:, index[kept]] = values[:, kept]
        if not isinstance(kept, slice) and (clash := _differ(grid[:, index], values).any(axis=0)).any():
            fault = (
                f"{place(clash.argmax())}: {iso(int(stamps[clash.argmax()]))} comes again with other values"
            )
            if clash.sum() > min(_FEW, len(index) // 4):
                raise MtfastError(
                    f"{fault}, as do {clash.sum() - 1} more stamps. They may be too coarse, in local time, "
                    "or of two stations"
                )
            notes.append(f"{fault}; the first row is kept (such rows: {clash.sum()})")
        return _Samples(grid, notes)


def _differ(a: Values, b: Values) -> NDArray[np.bool_]:
    return np.asarray(np.abs(a - b) > 0)


class _Cache:
    """The blocks parsed last, of all stations together. A block is parsed by one thread at a time."""

    def __init__(self) -> None:
        self._sizes: OrderedDict[weakref.ref[_Placed], int] = OrderedDict()
        self._total = 0
        self.unlock()

    def unlock(self) -> None:
        """A forked process has none of the threads that held the lock or were parsing."""
        self._changed = threading.Condition()
        self._busy: set[_Placed] = set()

    def get(self, placed: _Placed, following: _Placed | None = None) -> _Samples:
        if placed in self._busy and following and following.samples is None and following not in self._busy:
            with suppress(MtfastError):  # it is raised again if that block is ever asked for
                self.get(following)  # rather than wait for the other thread
        with self._changed:
            self._changed.wait_for(lambda: placed not in self._busy)
            if (samples := placed.samples) is not None:
                self._keep(placed, samples)
                return samples
            self._busy.add(placed)
        try:
            samples = placed.load()
            with self._changed:
                self._keep(placed, samples)
            return samples
        finally:
            with self._changed:
                self._busy.discard(placed)
                self._changed.notify_all()

    def _keep(self, placed: _Placed, samples: _Samples) -> None:
        key, size = weakref.ref(placed), samples.values.nbytes + 2**12
        self._total += size - self._sizes.pop(key, 0)
        placed.samples, self._sizes[key] = samples, size
        while self._total > CACHE_BYTES and len(self._sizes) > 1:
            oldest, size = self._sizes.popitem(last=False)
            self._total -= size
            if (evicted := oldest()) is not None:
                evicted.samples = None


_cache = _Cache()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_cache.unlock)


class _Channel:
    def __init__(self, name: str, blocks: Sequence[_Placed], length: int, notes: list[str]) -> None:
        self._name, self._length, self._notes = name, length, notes
        self._blocks = [placed for placed in blocks if name in placed.block.table.sensors]
        self._firsts = np.array([placed.first for placed in self._blocks])
        self._ends = self._firsts + [placed.block.count for placed in self._blocks]

    def __len__(self) -> int:
        return self._length

    def __getitem__(self, index: slice, /) -> Values:
        begin, end, stride = index.indices(self._length)
        if stride < 0:
            return self[:][index]
        values = np.full(max(0, end - begin), np.nan)
        filled, previous = begin, None
        for k in np.flatnonzero((self._firsts < end) & (self._ends > begin)).tolist():
            placed = self._blocks[k]
            samples = _cache.get(placed, self._blocks[k + 1] if k + 1 < len(self._blocks) else None)
            self._note(*samples.notes)
            low, high = max(begin, placed.first), min(end, placed.first + placed.block.count)
            row = list(placed.block.table.sensors).index(self._name)
            part, target = (
                samples.values[row, low - placed.first : high - placed.first],
                values[low - begin : high - begin],
            )
            if previous and low < filled:
                self._check_overlap(previous, placed, np.count_nonzero(_differ(target, part)))
                np.copyto(target, part, where=np.isnan(target))
            else:
                target[:] = part
            if high > filled:
                filled, previous = high, placed
        return values[::stride]

    def _check_overlap(self, earlier: _Placed, later: _Placed, clashes: int | np.intp) -> None:
        if clashes:
            files = f"{earlier.block.table.file} and {later.block.table.file}"
            fault = f"{files} overlap from {iso(later.origin_ns)} with different values"
            if clashes > _FEW:
                raise MtfastError(f"{fault} of {self._name}: give only one of them")
            self._note(f"{fault}; the first file's are kept")

    def _note(self, *notes: str) -> None:
        for note in notes:
            if note not in self._notes:
                self._notes.append(note)


@dataclass
class _OpenRun:
    start_ns: int
    step: Fraction
    jitter_ns: float
    length: int = 0
    sensors: dict[str, Sensor] = field(default_factory=dict)
    blocks: list[_Placed] = field(default_factory=list)

    def add(self, block: Block) -> bool:
        """Take the block if it continues this grid with the same sensors."""
        position = (block.first_ns - self.start_ns) / self.step
        first = round(position)
        slack = max(GRID_TOLERANCE, (self.jitter_ns + block.jitter_ns) / float(self.step))
        sensors = block.table.sensors
        alike = all(
            (mine.unit, mine.azimuth) == (sensors[name].unit, sensors[name].azimuth)
            for name, mine in self.sensors.items()
            if name in sensors
        )
        if (
            not alike
            or block.step != self.step
            or abs(position - first) > slack
            or first > self.length + LONG_GAP
        ):
            return False
        self.blocks.append(_Placed(block, first, self.start_ns + round(first * self.step)))
        self.sensors |= sensors
        self.length = max(self.length, first + block.count)
        return True

    def close(self) -> Run:
        tables = dict.fromkeys(placed.block.table for placed in self.blocks)
        notes = list(dict.fromkeys(note for table in tables for note in table.notes))
        sensors = {
            name: replace(sensor, data=_Channel(name, self.blocks, self.length, notes))
            for name, sensor in self.sensors.items()
        }
        sources = tuple(dict.fromkeys(str(table.file.path) for table in tables))
        return Run(sensors, float(NS / self.step), self.start_ns, self.length, sources, notes)


def join_runs(tables: Sequence[Table], blocks: Sequence[Block], owner: object) -> tuple[Run, ...]:
    """One run per even grid, whatever the order of the files. `owner` names the input in a refusal."""
    ordered = sorted((b for b in blocks if b.count), key=lambda b: (b.first_ns, str(b.table.file), b.begin))
    if not ordered:
        raise MtfastError(f"{owner} holds no whole row of data")
    first, middle, last = ordered[0], ordered[len(ordered) // 2], ordered[-1]
    if last.first_ns - first.first_ns > MAX_SPAN_NS:
        stray, other = (first, last) if middle.first_ns - first.first_ns > MAX_SPAN_NS / 2 else (last, first)
        raise stray_stamp(str(stray.table.file), stray.first_ns, other.first_ns)
    runs: list[_OpenRun] = []
    for block in ordered:
        if not any(run.add(block) for run in reversed(runs[-8:])):
            runs.append(_OpenRun(block.first_ns, block.step, block.jitter_ns))
            runs[-1].add(block)
    closed = tuple(run.close() for run in runs)
    used = {block.table for block in ordered}
    for table in (table for table in tables if table not in used):
        closed[0].notes.extend([*table.notes, f"{table.file} holds no whole row, and is left out"])
    return closed
