"""Blocks of text as runs, whose channels parse a block when it is first sliced."""

import os
import threading
import weakref
from collections import OrderedDict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from mtfast.base.errors import MtfastError
from mtfast.base.times import NS, iso
from mtfast.model.channel import LazyChannel
from mtfast.model.station import Run
from mtfast.model.traces import FEW_SAMPLES, Trace, join
from mtfast.records.text.blocks import MAX_SPAN_NS, Block, stray_stamp
from mtfast.records.text.rows import Table, Values

# Each thread of a job works on a block of each station, and shares its edges with its neighbours.
CACHE_BYTES = min(10 * max(os.cpu_count() or 1, 2), 192) * 2**20
_FEW_BLOCKS = 8  # may take twice as much: a packed day is one block, and a chunk of two stations touches six


def text_runs(tables: Sequence[Table], blocks: Sequence[Block], owner: object) -> tuple[Run, ...]:
    """One run per even grid, whatever the order of the files. `owner` names the input in a refusal."""
    ordered = sorted((b for b in blocks if b.count), key=lambda b: (b.first_ns, str(b.table.file), b.begin))
    if not ordered:
        raise MtfastError(f"{owner} holds no whole row of data")
    first, middle, last = ordered[0], ordered[len(ordered) // 2], ordered[-1]
    if last.first_ns - first.first_ns > MAX_SPAN_NS:
        stray, other = (first, last) if middle.first_ns - first.first_ns > MAX_SPAN_NS / 2 else (last, first)
        raise stray_stamp(str(stray.table.file), stray.first_ns, other.first_ns)
    runs = join(map(_trace, ordered, [*ordered[1:], None]))
    used = {block.table for block in ordered}
    for table in (table for table in tables if table not in used):
        runs[0].notes.extend([*table.notes, f"{table.file} holds no whole row, and is left out"])
    return runs


def _trace(block: Block, following: Block | None) -> Trace:
    table = block.table
    block.notes.extend(table.notes)
    sensors = {
        name: replace(sensor, data=LazyChannel(partial(_read, block, following, row), block.count))
        for row, (name, sensor) in enumerate(table.sensors.items())
    }
    rate, sources, name = float(NS / block.step), (str(table.file.path),), str(table.file)
    return Trace(sensors, rate, block.first_ns, sources, block.notes, name, block.jitter_ns, from_text=True)


def _read(block: Block, following: Block | None, row: int, start: int, stop: int) -> Values:
    return _cache.get(block, following)[row, start:stop]


def _parse(block: Block, notes: list[str]) -> Values:
    """The block's samples [sensor, sample], each row of text at the place that its stamp gives."""
    table, count = block.table, block.count
    offsets, stamps, values = table.parse(table.file.read(block.begin, block.end), block.begin, notes)
    values = table.samples(values, notes)
    if not table.layout.stamped:
        if len(stamps) != count:
            raise MtfastError(
                f"{table.file} has {len(stamps)} rows of numbers where {count} lines were counted"
            )
        return values
    even = len(stamps) == count and stamps[0] == block.first_ns and block.step.denominator == 1
    if even and (stamps[1:] - stamps[:-1] == block.step.numerator).all():
        return values

    def place(row: np.intp) -> str:
        return table.file.place(block.begin + int(offsets[row]))

    if (stray := np.abs(stamps - float(block.first_ns)) > MAX_SPAN_NS).any():
        raise stray_stamp(place(stray.argmax()), int(stamps[stray.argmax()]), block.first_ns)
    position = (stamps - block.first_ns) / float(block.step)
    index = np.rint(position).astype(np.int64)
    inside = (index >= 0) & (index < count)
    if not block.partial and not inside.all():
        row, number = inside.argmin(), np.count_nonzero(~inside)
        fault = f"{place(row)}: the stamp {iso(int(stamps[row]))} is out of order"
        if number > FEW_SAMPLES:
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
    if not isinstance(kept, slice) and (clash := (np.abs(grid[:, index] - values) > 0).any(axis=0)).any():
        fault = f"{place(clash.argmax())}: {iso(int(stamps[clash.argmax()]))} comes again with other values"
        if clash.sum() > min(FEW_SAMPLES, len(index) // 4):
            raise MtfastError(
                f"{fault}, as do {clash.sum() - 1} more stamps. They may be too coarse, in local time, "
                "or of two stations"
            )
        notes.append(f"{fault}; the first row is kept (such rows: {clash.sum()})")
    return grid


class _Cache:
    """The blocks parsed last, of all stations together. A block is parsed by one thread at a time."""

    def __init__(self) -> None:
        self._samples = weakref.WeakKeyDictionary[Block, Values]()  # they go when their station does
        self._sizes: OrderedDict[weakref.ref[Block], int] = OrderedDict()
        self._total = 0
        self.unlock()

    def unlock(self) -> None:
        """A forked process has none of the threads that held the lock or were parsing."""
        self._changed = threading.Condition()
        self._busy: set[Block] = set()

    def get(self, block: Block, following: Block | None = None) -> Values:
        if block in self._busy and following and not (following in self._samples or following in self._busy):
            with suppress(MtfastError):  # it is raised again if that block is ever asked for
                self.get(following)  # rather than wait for the other thread
        with self._changed:
            self._changed.wait_for(lambda: block not in self._busy)
            if (samples := self._samples.get(block)) is not None:
                self._sizes.move_to_end(weakref.ref(block))
                return samples
            self._busy.add(block)
        try:
            notes: list[str] = []
            samples = _parse(block, notes)
            samples.flags.writeable = False
            block.notes.extend(note for note in notes if note not in block.notes)
            with self._changed:
                self._keep(block, samples)
            return samples
        finally:
            with self._changed:
                self._busy.discard(block)
                self._changed.notify_all()

    def _keep(self, block: Block, samples: Values) -> None:
        size = samples.nbytes + 2**12
        self._samples[block], self._sizes[weakref.ref(block)] = samples, size
        self._total += size
        while (
            self._total > CACHE_BYTES * (2 if len(self._sizes) <= _FEW_BLOCKS else 1) and len(self._sizes) > 1
        ):
            oldest, size = self._sizes.popitem(last=False)
            self._total -= size
            if (evicted := oldest()) is not None:
                del self._samples[evicted]


_cache = _Cache()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_cache.unlock)
