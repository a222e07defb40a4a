"""Cutting a table into blocks of a few megabytes, and finding when each begins and ends from its edges alone."""

import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction
from itertools import islice, pairwise

import numpy as np

from mtfast.io.records import spacing
from mtfast.io.records.cells import BadCell
from mtfast.io.records.rows import Rows, Table, is_comment, split
from mtfast.io.records.text_file import Line, Spool, split_lines
from mtfast.io.text import MAX_LINE_BYTES, PADDING
from mtfast.model.clock import NS, interval_ns, iso
from mtfast.model.errors import MtfastError

BLOCK_BYTES = 2**23
MAX_SPAN_YEARS = 150
MAX_SPAN_NS = MAX_SPAN_YEARS * 31_557_600 * NS
_EDGE_ROWS = 8
_NO_SAMPLE = re.compile(rb"\n(?=\n|[%!]|//|#(?!N/A|[A-Z/0]+[!?]))")


@dataclass(eq=False)
class Block:
    """The rows in bytes `begin` to `end` of a table, which fill `count` samples from `first_ns`."""

    table: Table
    begin: int
    end: int | None  # None: a packed file, whole
    first_ns: int
    count: int
    step: Fraction  # nanoseconds
    jitter_ns: float = 0.0  # how far the stamps lie from the even grid
    partial: bool = False  # rows outside the span belong to other blocks

    def rows(self, notes: list[str]) -> Rows:
        return self.table.parse(self.table.file.read(self.begin, self.end), self.begin, notes)


def stray_stamp(place: str, stamp: int, other: int) -> MtfastError:
    return MtfastError(
        f"{place}: the stamp {iso(stamp)} is too far from {iso(other)}; a record spans at most {MAX_SPAN_YEARS} years"
    )


def counted_blocks(table: Table, start_ns: int, step: Fraction, spool: Spool) -> list[Block]:
    """Blocks of a table that has no stamps, so that its lines must be counted."""
    table.file.unpack(spool)
    blocks, total = [], 0
    for begin, end in _ranges(table):
        data = table.file.read(begin, end)
        text = (
            data.translate(None, b" \t\r")
            if b"\n" in data
            else data.translate(None, b" \t").replace(b"\r", b"\n")
        )
        text = b"\n" + text + b"\n" * (not text.endswith(b"\n"))
        count = text.count(b"\n") - 1 - len(_NO_SAMPLE.findall(text))
        if b"\n\n" in text and (blank := re.search(rb"\n[ \t\r]*\n|\r[ \t]*\r(?!\n)", data)):
            place = table.file.place(begin + blank.start() + 1)
            if table.layout.width == 1:
                raise MtfastError(
                    f"{place} is empty: write nan if a sample is missing, or else delete the line"
                )
            table.notes.append(f"{place} is empty; such lines are not counted as samples")
        blocks.append(Block(table, begin, end, start_ns + round(total * step), count, step))
        total += count
    return blocks


def stamped_blocks(tables: Sequence[Table], sample_rate: float | None) -> list[Block]:
    spool, blocks = Spool(), []
    tops = {table: _stamps(table, table.top) for table in tables}
    starts = {stamps[0] for stamps in tops.values() if stamps}
    told = None if sample_rate is None else interval_ns(sample_rate)
    # A file of one row takes its interval from the others, so it comes last.
    for table in sorted(tables, key=lambda table: len(tops[table]) < 2):
        if packed := _packed_block(table, tops[table], starts):
            found = [packed]
        else:
            table.file.unpack(spool)
            found = _blocks(table, tops[table], told, blocks[0].step if blocks else None)
        if told and found and abs(found[0].step / told - 1) > 0.01:
            raise MtfastError(
                f"{table.file}: its stamps give {float(NS / found[0].step):g} Hz, but sample_rate is {sample_rate:g}"
            )
        blocks += found
    return blocks


def _packed_block(table: Table, top: Sequence[int], starts: set[int]) -> Block | None:
    """A packed file stays packed for now if its lines, all of one length, fill the time up to another file."""
    widths = {b.offset - a.offset for a, b in pairwise(table.top)}
    step = spacing.exact_step(top)
    if table.file.seekable or len(widths) != 1 or not step or not (size := table.file.declared_size()):
        return None
    count, rest = divmod(size - table.top[0].offset, widths.pop())
    if rest or top[0] + count * step not in starts:
        return None
    return Block(table, table.top[0].offset, None, top[0], count, Fraction(step))


def _blocks(table: Table, top: Sequence[int], told: Fraction | None, usual: Fraction | None) -> list[Block]:
    ranges = _ranges(table)
    step = spacing.exact_step(top)
    line_bytes = sum(len(line.text) + 1 for line in table.top) / len(table.top)
    blocks = []
    for begin, end in ranges:
        edges = _stamps(table, islice(_lines_after(table, begin, end), _EDGE_ROWS))
        edges += _stamps(table, _lines_before(table, begin, end)[-_EDGE_ROWS:])
        if not step or not edges or any((stamp - top[0]) % step for stamp in edges):
            break
        count = (edges[-1] - edges[0]) // step + 1
        plausible = 0.8 < count * line_bytes / (end - begin) < 4
        if not plausible or (min(edges), max(edges)) != (edges[0], edges[-1]):
            break
        blocks.append(Block(table, begin, end, edges[0], count, Fraction(step)))
    else:
        return blocks
    return list(_measured_blocks(table, ranges, told, usual))


def _measured_blocks(
    table: Table, ranges: Sequence[tuple[int, int]], told: Fraction | None, usual: Fraction | None
) -> Iterator[Block]:
    """Where stamps are uneven, out of order or far apart, only parsing them all tells the rate and the spans."""
    found: list[tuple[int, int, spacing.Stretch]] = []
    for begin, end in ranges:
        rows = table.parse(table.file.read(begin, end), begin, [])
        if not len(rows.stamps):
            continue
        stamps = np.unique(rows.stamps)
        middle = int(stamps[len(stamps) // 2])
        for k in (rows.stamps.argmin(), rows.stamps.argmax()):
            if abs(int(rows.stamps[k]) - middle) > MAX_SPAN_NS:
                raise stray_stamp(table.file.place(begin + int(rows.offsets[k])), int(rows.stamps[k]), middle)
        found += [(begin, end, stretch) for stretch in spacing.stretches(stamps)]
    fitted = spacing.fitted_step([stretch for _, _, stretch in found])
    step = told if told and fitted and abs(fitted / told - 1) <= 0.01 else fitted or told or usual
    if step is None:
        raise MtfastError(f"{table.file}: its stamps do not advance, so they give no sample rate")
    for begin, end, stretch in found:
        if fitted and stretch.rows == 1 and len(found) > 1:
            table.notes.append(
                f"{table.file}: the row stamped {iso(stretch.first_ns)} fits no others and is left out"
            )
        else:
            yield Block(
                table, begin, end, stretch.first_ns, stretch.count, step, stretch.jitter_ns, partial=True
            )


def _stamps(table: Table, lines: Iterable[Line]) -> list[int]:
    """Bad lines are passed over here, and reported when their block is parsed."""
    stamps = []
    for line in lines:
        with suppress(BadCell):
            if row := table.layout.row(line.text):
                stamps.append(row[0])
    return stamps


def _reach(table: Table) -> int:
    return (len(table.top[0].text) + 64) * 2 * _EDGE_ROWS


def _lines_after(table: Table, begin: int, end: int) -> Iterator[Line]:
    stop = min(end, begin + _reach(table))
    data = table.file.read(begin, stop)
    return split_lines(data if stop == end else data[: max(data.rfind(b"\n"), data.rfind(b"\r")) + 1], begin)


def _lines_before(table: Table, begin: int, end: int) -> list[Line]:
    start = max(begin, end - _reach(table))
    return list(split_lines(table.file.read(start, end), start))[start > begin :]


def _ranges(table: Table) -> list[tuple[int, int]]:
    """Byte ranges of like size that hold whole lines."""
    begin = table.top[0].offset
    end = _end_of_rows(table)
    parts = -((begin - end) // BLOCK_BYTES)
    cuts = [begin]
    for part in range(1, parts):
        near = begin + (end - begin) * part // parts
        line_end = re.search(rb"\r*\n|\r", table.file.read(near, near + MAX_LINE_BYTES))
        if line_end is None:
            raise MtfastError(f"{table.file.place(near)} is over the limit of {MAX_LINE_BYTES} bytes")
        cuts.append(min(end, near + line_end.end()))
    return [(a, b) for a, b in pairwise([*cuts, end]) if a < b]


def _end_of_rows(table: Table) -> int:
    """The byte after the last whole row. Padding, empty rows, a footer and a cut line lie beyond it."""
    file, begin, end = table.file, table.top[0].offset, table.file.size
    while end > begin:
        start = max(begin, end - MAX_LINE_BYTES)
        if kept := file.read(start, end).rstrip(PADDING.encode()):
            end = start + len(kept)
            break
        end = start
    else:
        return begin
    lines = _lines_before(table, begin, end)
    if lines and not kept.endswith((b"\n", b"\r")) and _is_cut(table, lines):
        end = lines.pop().offset
        table.notes.append(f"{file.place(end)} is cut off, and is left out")
    while lines and not re.search(
        r"\d|nan", lines[-1].text.lower()[: None if _is_row(table, lines[-1]) else 3]
    ):
        end, text = lines.pop()
        if re.search(r"\w", text) and not is_comment(text):
            table.notes.append(
                f"{file.place(end)} is not a row of data, and is left out: {text.strip()[:40]!r}"
            )
    if not lines:
        return end
    last = re.match(rb"[^\r\n]*(\r*\n|\r)?", file.read(lines[-1].offset, end))
    return lines[-1].offset + (last.end() if last else 0)


def _is_row(table: Table, line: Line) -> bool:
    try:
        return table.layout.row(line.text) is not None
    except BadCell:
        return False


def _is_cut(table: Table, lines: Sequence[Line]) -> bool:
    """Whether a last line with no line end is unreadable, or has fewer digits than the lines before it."""
    layout = table.layout
    if not _is_row(table, lines[-1]):
        return bool(re.match(r"\W*\d|\s*[-+]$", lines[-1].text)) and not is_comment(lines[-1].text)
    *before, last = (split(line.text, layout.delimiter) for line in lines[-2 * _EDGE_ROWS :])
    if len(before) < 2 or len(last) - 1 not in (*layout.columns, *layout.stamp):
        return False
    if all(len(row) > len(last) for row in before):
        return True
    decimals = {len(row[-1].strip().partition(layout.point)[2]) for row in before}
    if decimals != {0}:
        return len(decimals) == 1 and len(last[-1].strip().partition(layout.point)[2]) < min(decimals)
    widths = {len(line.text) for line in lines[:-1]}
    return len(widths) == 1 and len(lines[-1].text) < min(widths)
