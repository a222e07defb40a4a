"""Files of equal blocks, each with its own time. Opening reads the stamps, in flat memory; samples are read on use."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mtfast.base.errors import MtfastError
from mtfast.model.station import Sensor
from mtfast.model.traces import FEW_SAMPLES
from mtfast.records.binary import Column, Extent, Records, read_bytes
from mtfast.records.listed import Listed

NO_TIME = -1
MAX_STRETCHES = 100_000  # of one file
MAX_DAMAGED = 10_000  # places in one file; each costs a search
_WINDOW_BYTES = 2**20
# The first day of each month, counted from 1970.
_MONTHS = np.arange("1970-01", "2100-02", dtype="datetime64[M]").astype("datetime64[D]").astype(np.int64)
# Of each field of a date.
_LEAST, _MOST = np.array([(1980, 1, 1, 0, 0, 0), (2099, 12, 31, 23, 59, 59)])[:, :, None]

Rows = NDArray[np.uint8]  # the bytes of blocks, one a row
Times = NDArray[np.int64]  # in a unit of the reader's choice


class Stretch(NamedTuple):
    """Blocks that follow each other, in the file and in time."""

    offset: int
    blocks: int
    time: int


class BlockFile:
    """Its blocks take `size` bytes, and hold `scans` samples of each channel."""

    def __init__(self, path: Path, size: int, scans: int) -> None:
        self.path, self.size, self.scans = path, size, scans
        self._listed = Listed.now(path)

    def blocks(
        self, offset: int, notes: list[str], mark: bytes = b"", at: int = 0
    ) -> Iterator[tuple[int, Rows]]:
        """Whole blocks, many at a time, with the offset of the first.

        A block is whole if it has `mark` at byte `at` and so has the next. After damage the mark is searched for.
        """
        end, size, damage = self.path.stat().st_size, self.size, dict[int, int]()
        while count := min(max(_WINDOW_BYTES // size, 1), max(end - offset, 0) // size):
            data = read_bytes(self.path, offset, min(count * size + at + len(mark), end - offset))
            rows = np.frombuffer(data, np.uint8, count * size).reshape(count, size)
            marked = np.ones(count, bool)
            for k, byte in enumerate(mark, at):
                marked &= rows[:, k] == byte
            whole = marked & np.append(marked[1:], mark.startswith(data[count * size + at :]))
            if sound := count if whole.all() else int(whole.argmin()):
                yield offset, rows[:sound]
            found = data.find(mark, sound * size + at + 1) if sound < count else -1
            resumed = found - at if found >= 0 else count * size
            if sound < count:
                damage[offset + sound * size] = resumed - sound * size
                if len(damage) > MAX_DAMAGED:
                    raise MtfastError(
                        f"{self.path}: is damaged in over {MAX_DAMAGED} places, which is the limit"
                    )
            offset += resumed
        if damage:
            lost = sum(damage.values())
            notes.append(
                f"{self.path} is damaged: {lost} bytes are left out, the first at byte {min(damage)}"
            )
        if offset < end:
            notes.append(f"{self.path} is cut short: its last {end - offset} bytes are no whole block")

    def stretches(self, stamps: Iterable[tuple[int, Times]], step: int, notes: list[str]) -> list[Stretch]:
        """`stamps` has the times of what `blocks` gives, and `step` is the length of a block in their unit."""
        found: list[Stretch] = []
        total = 0
        for offset, times in stamps:
            total += len(times)
            breaks = np.flatnonzero((np.diff(times) != step) | (times[:-1] < 0)) + 1
            for first, stop in pairwise([0, *breaks.tolist(), len(times)]):
                new = Stretch(offset + first * self.size, stop - first, int(times[first]))
                last = found[-1] if found else Stretch(-1, 0, 0)
                if (last.offset + last.blocks * self.size, last.time + last.blocks * step) == (
                    new.offset,
                    new.time,
                ):
                    found[-1] = last._replace(blocks=last.blocks + new.blocks)
                elif new.time >= 0:
                    found.append(new)
            if len(found) > MAX_STRETCHES:
                raise MtfastError(
                    f"{self.path}: its stamps break off over {MAX_STRETCHES} times, which is the limit"
                )
        kept = found[:1]
        for own, after in pairwise(found[1:]):
            ended = kept[-1].time + kept[-1].blocks * step
            in_order = ended <= own.time and own.time + own.blocks * step <= after.time
            if in_order or own.blocks > FEW_SAMPLES or after.time < ended:
                kept.append(own)
        kept += found[1:][-1:]
        if not kept:
            raise MtfastError(f"{self.path}: holds no whole block of samples with a time")
        if lost := total - sum(stretch.blocks for stretch in kept):
            notes.append(
                f"{self.path}: blocks whose stamp is invalid, repeated or out of place are left out: {lost}"
            )
        return kept

    def sensors(self, stretch: Stretch, channels: Mapping[str, tuple[Column, Sensor]]) -> dict[str, Sensor]:
        """The sensors with the samples of a stretch as their data."""
        records = Records([Extent(self._listed, stretch.offset, stretch.blocks)], self.size, self.scans)
        return {name: replace(own, data=records.channel(column)) for name, (column, own) in channels.items()}


def calendar_seconds(fields: NDArray[Any]) -> Times:
    """Since 1970, of rows of year, month, day, hour, minute and second. `NO_TIME` for what is no date."""
    year, month, day, hour, minute, second = fields = np.ascontiguousarray(fields.T, np.int64)
    months = np.clip((year - 1970) * 12 + month - 1, 0, len(_MONTHS) - 2)
    first, following = _MONTHS[months], _MONTHS[months + 1]
    valid = ((fields >= _LEAST) & (fields <= _MOST)).all(axis=0)
    seconds = (first + day - 1) * 86400 + hour * 3600 + minute * 60 + second
    return np.where(valid & (day <= following - first), seconds, NO_TIME)
