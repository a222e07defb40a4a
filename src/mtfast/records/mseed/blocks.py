"""The records of miniSEED 2 and 3, through pymseed: where they lie in a file, and their samples on use.

Opening reads every record's header and keeps one `Block` for many records, so a file of any size takes little memory.
"""

import re
from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import accumulate
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mtfast.base.errors import MtfastError, require
from mtfast.base.times import NS, iso
from mtfast.records.binary import read_bytes
from mtfast.records.listed import Listed, changed, unreadable
from mtfast.records.reading import stepping_aside
from mtfast.records.registry import MINISEED_HEADER

EXTRA = "mtfast[miniseed]"
SAME_RATE = 1e-4  # libmseed's own tolerance: some loggers put a measured rate in each record
MAX_BLOCKS = 200_000  # of one file
_BLOCK_SAMPLES = 2**14  # a read decodes whole blocks
_BLOCK_BYTES = 2**20  # with the records of other channels in between; also the longest record
_WINDOW_BYTES = 2**22
_DENSEST = 2  # samples a byte; Steim-2 packs at most 7 into 4
_RATES = 1e-7, 1e7  # Hz
_TEXT, _FLOATS = 0, (4, 5)  # SEED's numbers for encodings


@dataclass(slots=True)
class Block:
    """Records of one channel that follow each other, in a file and in time."""

    path: Path
    source: str  # FDSN:network_station_location_band_instrument_direction
    begin: int  # bytes
    end: int
    start_ns: int
    end_ns: int  # one interval after the last sample, by the last record's stamp
    count: int
    rate: float
    floats: bool
    jitter_ns: int = 0  # the most by which a record's stamp misses the end of the one before


class Codes(NamedTuple):
    network: str
    station: str
    location: str
    channel: str

    def __str__(self) -> str:
        return ".".join(self)

    def spelt(self, form: str) -> str:
        """As a hint names it: "{1}.{2}" gives BOU.R0, or BOU.-- if there is no location."""
        return form.format(self.network, self.station, self.location or "--", self.channel)


def codes_of(source: str) -> Codes:
    """A code of one or two letters comes padded, as H_ _ for H."""
    parts = source.removeprefix("FDSN:").split("_", 3)
    network, station, location, channel = parts if len(parts) == 4 else ("", "", "", source)
    return Codes(network, station, location, channel.replace("_", "").replace(" ", ""))


def _pymseed() -> ModuleType:
    return require("pymseed", EXTRA)


def index(path: Path) -> tuple[list[Block], list[str]]:
    """The blocks of a file, and notes on what is left out of it."""
    blocks: list[Block] = []
    latest: dict[str, Block] = {}
    damage: list[tuple[int, int]] = []
    end = 0
    for record in _records(path.absolute()):
        if record.begin > end:
            damage.append((end, record.begin))
            latest.clear()  # no block spans damage
        end = record.end
        if not record.count:
            latest.pop(record.source, None)
        elif (block := latest.get(record.source)) and _continues(block, record):
            block.jitter_ns = max(block.jitter_ns, abs(record.start_ns - block.end_ns))
            block.end, block.end_ns, block.count = end, record.end_ns, block.count + record.count
        else:
            blocks.append(record)
            latest[record.source] = record
        if len(blocks) + len(damage) > MAX_BLOCKS:
            raise MtfastError(f"{path}: falls into over {MAX_BLOCKS} pieces, which is the limit")
    if not blocks:
        raise MtfastError(f"{path}: holds no whole miniSEED record with samples")
    notes = []
    if damage:
        lost = sum(stop - start for start, stop in damage)
        notes.append(f"{path} is damaged: {lost} bytes are left out, the first at byte {damage[0][0]}")
    if spare := path.stat().st_size - end:
        notes.append(f"{path} is cut short or damaged: its last {spare} bytes are no whole record")
    return blocks, notes


def _continues(block: Block, record: Block) -> bool:
    return (
        block.count < _BLOCK_SAMPLES
        and record.end - block.begin <= _BLOCK_BYTES
        and abs(record.start_ns - block.end_ns) * block.rate < NS / 2
        and abs(record.rate - block.rate) <= SAME_RATE * block.rate
    )


def _records(path: Path) -> Iterator[Block]:
    """Each sound record as a block of its own. After damage, the next header is searched for."""
    pymseed, header = _pymseed(), re.compile(MINISEED_HEADER)
    size, base = path.stat().st_size, 0
    while base < size:
        window = read_bytes(path, base, min(_WINDOW_BYTES, size - base))
        stop = len(window) if base + len(window) == size else len(window) - 2 * _BLOCK_BYTES
        at, held = 0, None
        while at < stop:
            try:
                for parsed in pymseed.MS3Record.from_buffer(memoryview(window)[at:]):
                    record = _described(parsed, path, base + at)
                    if held:
                        yield held
                    if at >= stop:  # it opens the next window, where what follows it is seen
                        held = None
                        break
                    held, at = record, record.end - base
            except (pymseed.PymseedError, ValueError):
                # A header within the last record shows that it was cut, and that its samples are not its own.
                found = header.search(window, held.begin - base + 1 if held else at + 1)
                if found and found.start() == at:
                    found = header.search(window, at + 1)
                if held and not (found and found.start() < at):
                    yield held
                held, at = None, found.start() if found else max(stop, at + 1)
        if held:
            yield held
        base += at


def _described(parsed: Any, path: Path, begin: int) -> Block:
    """A log or a record of headers alone has a count of 0."""
    size, rate, encoding, start_ns = parsed.reclen, parsed.samprate, parsed.encoding, parsed.starttime
    count = parsed.samplecnt if rate and encoding != _TEXT else 0
    if size > _BLOCK_BYTES or count > _DENSEST * size or (count and not _RATES[0] <= rate <= _RATES[1]):
        raise ValueError("the header claims what no record holds")
    end_ns = start_ns + (count and round(count * NS / rate))
    return Block(
        path, parsed.sourceid, begin, begin + size, start_ns, end_ns, count, rate, encoding in _FLOATS
    )


class BlockReader:
    """Reads the samples of blocks that follow each other. A record that cannot be decoded is a gap, with a note."""

    def __init__(self, blocks: Sequence[Block], notes: list[str]) -> None:
        self._blocks, self._notes = blocks, notes
        self._files = {path: Listed.now(path) for path in {block.path for block in blocks}}
        self._firsts = [0, *accumulate(block.count for block in blocks)]

    def __call__(self, start: int, stop: int) -> NDArray[np.float64]:
        low, high = bisect_right(self._firsts, start) - 1, bisect_left(self._firsts, stop)
        origin = self._firsts[low]
        values = np.empty(self._firsts[high] - origin)
        for first, after in self._neighbours(low, high):
            part, path = (
                values[self._firsts[first] - origin : self._firsts[after] - origin],
                self._blocks[first].path,
            )
            try:
                with self._files[path].unchanged(), np.errstate(invalid="ignore"):
                    whole = self._fill(part, self._blocks[first:after])
            except OSError as error:
                raise unreadable(path, error) from error
            except (_pymseed().PymseedError, ValueError):
                whole = False
            if not whole:
                raise changed(path)
        return values[start - origin : stop - origin]

    def _neighbours(self, low: int, high: int) -> Iterator[tuple[int, int]]:
        """Ranges of the blocks that one read of a file takes in."""
        for k in range(low + 1, high):
            first, last, block = self._blocks[low], self._blocks[k - 1], self._blocks[k]
            if block.path != first.path or block.begin < last.end or block.end - first.begin > _WINDOW_BYTES:
                yield low, k
                low = k
        yield low, high

    def _fill(self, values: NDArray[np.float64], blocks: Sequence[Block]) -> bool:
        """Tells whether their records were there."""
        first = blocks[0]
        data = read_bytes(first.path, first.begin, blocks[-1].end - first.begin, what="listed record")
        if _at_once(values, data, first.source):
            return True
        if len(blocks) == 1:
            return self._by_record(values, data, first)
        parts = np.split(values, list(accumulate(block.count for block in blocks[:-1])))
        return all(self._fill(part, [block]) for part, block in zip(parts, blocks, strict=True))

    def _by_record(self, values: NDArray[np.float64], data: bytes, block: Block) -> bool:
        pymseed, at = _pymseed(), 0
        for record in pymseed.MS3Record.from_buffer(data):
            if record.sourceid != block.source:
                continue
            first, at = at, at + record.samplecnt
            try:
                # libmseed only warns when the last sample of a Steim record fails its check.
                sound = record.unpack_data() == at - first and not any(
                    "integrity" in message for message in pymseed.get_error_messages()
                )
            except pymseed.PymseedError:
                sound = False
            values[first:at] = record.datasamples if sound else np.nan
            if not sound:
                note = (
                    f"{block.path}: records of {codes_of(block.source)} that cannot be decoded are left out "
                    f"between {iso(block.start_ns)} and {iso(block.end_ns)}"
                )
                self._notes.extend({note}.difference(self._notes))
            if at >= block.count:
                return True
        return False


def _at_once(values: NDArray[np.float64], data: bytes, source: str) -> bool:
    """Whole blocks in one call of libmseed. False if it has any complaint, for which each record must be tried."""
    pymseed = _pymseed()
    stepping_aside()
    with (
        suppress(pymseed.PymseedError, ValueError),
        pymseed.MS3TraceList(buffer=data, unpack_data=True, sourceid=source) as traces,
    ):
        sound = not pymseed.get_error_messages()
        segments = [segment for trace in traces for segment in trace]
        if sound and [segment.numsamples for segment in segments] == [len(values)]:
            values[:] = segments[0].np_datasamples
            return True
    return False
