"""When the rows of column text were sampled: from a stamp, from a count of time, or from hints and names."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import groupby

from mtfast.base.errors import MtfastError
from mtfast.base.times import NS, interval_ns, iso, to_ns
from mtfast.records import names
from mtfast.records.text import cells
from mtfast.records.text.blocks import Block, counted_blocks
from mtfast.records.text.dialect import Dialect
from mtfast.records.text.headings import TIME_TITLE
from mtfast.records.text.rows import Counter, Table, split
from mtfast.records.text.text_file import Spool, split_lines

Titles = Sequence[tuple[str, str]]

_PARTS = ("year|yr|yyyy", "month|mon?", "day|dd", "hours?|hr|hh", "minutes?|min", "seconds?|sec|ss")
_CLOCK = re.compile(r"\d\d?:\d\d.*")
_TICKS = {
    "s|secs?|seconds?": NS,
    "ms|msec|millis(econds?)?": 1e6,
    "min|minutes?": 60 * NS,
    "h|hours?": 3600 * NS,
}
_TICKS |= {"d|days?": 86400 * NS, "[uμ]s|microseconds?": 1e3, "ns|nanoseconds?": 1}
_SPREADSHEET_EPOCH = to_ns("1899-12-30")


def stamp_columns(dialect: Dialect, titles: Titles) -> tuple[int, ...]:
    """The columns that spell a date and time in most of the first rows."""
    rows = dialect.rows
    for columns in _candidates(rows[len(rows) // 2] if rows else [], [name for name, _ in titles]):
        if 2 * sum(_is_stamp(" ".join(row[k] for k in columns)) for row in rows) > len(rows):
            return columns
    return ()


def _candidates(row: Sequence[str], names: Sequence[str]) -> Iterator[tuple[int, ...]]:
    parts = [next((k for k, name in enumerate(names) if re.fullmatch(part, name)), -1) for part in _PARTS]
    if -1 not in parts[:5]:
        yield tuple(k for k in parts if k >= 0)
    timed = [k for k, name in enumerate(names) if TIME_TITLE.fullmatch(name)]
    dates = [
        k
        for k, cell in enumerate(row)
        if cells.match_stamp(cell) and (k in timed or not cells.is_number(cell))
    ]
    clocks = [
        k
        for k, cell in enumerate(row)
        if _CLOCK.fullmatch(cell) or (k in timed and re.fullmatch(r"\d{6}", cell))
    ]
    for date in dates[:1]:
        for clock in clocks[:1]:
            if clock + 1 < len(row) and re.fullmatch(r"(?i)[ap]m|utc?|gmt|z|[+-]\d\d:\d\d", row[clock + 1]):
                yield date, clock, clock + 1
            yield date, clock
        yield (date,)
    if len(row) > 6 and re.fullmatch(r"(19|20)\d\d( \d\d?){5}([.,]\d+)?", " ".join(row[:6])):
        yield tuple(range(6))


def _is_stamp(text: str) -> bool:
    for day_first in (True, False):
        try:
            cells.stamp(text, day_first)
        except cells.BadCell:
            continue
        return True
    return False


def zone_ns(dialect: Dialect, titles: Titles, stamp: Sequence[int], notes: list[str]) -> int:
    """The offset from UTC that the title of the stamp states, for stamps that state none."""
    text = " ".join(dialect.rows[0][k] for k in stamp).lower()
    if not titles or re.search(r":.*(z|utc?|gmt|[+-]\d\d?(:?\d\d)?)$", text):
        return 0
    title = " ".join(" ".join(titles[k]) for k in stamp).lower().replace("_", " ").strip()
    if match := re.search(r"(utc?|gmt) ?[+-]\d\d?(:?\d\d)?", title):
        return cells.zone_ns(match[0]) or 0
    if re.search(r"\b(local|lt|[a-z]{1,2}[sd]t|[cew]et)\b", title):
        notes.append(
            f"{dialect.file}: the stamps are headed {title!r} but taken as UTC; clock_offset shifts them"
        )
    return 0


def counter(dialect: Dialect, titles: Titles, point: str, start_ns: int | None) -> Counter | None:
    """A column of Unix time, of a spreadsheet's serial days, or of time since the first row."""
    column = next((k for k, (name, _) in enumerate(titles) if TIME_TITLE.fullmatch(name)), None)
    if column is None:
        return None
    name, unit = titles[column]
    try:
        counts = [count for row in dialect.rows if not math.isnan(count := cells.number(row[column], point))]
    except cells.BadCell:
        counts = []
    if not counts:
        return None
    words = (unit.lower() or name).replace("_", " ").split()
    tick = next(
        (tick for key, tick in _TICKS.items() if any(re.fullmatch(key, word) for word in words)), None
    )
    first = counts[0]
    for size in [tick] if tick else [NS, 1e6, 1e3, 1]:
        if 3e17 < first * size < 5e18:  # 1979 to 2128
            return Counter(column, 0, size)
    if (
        tick is None
        and 25569 < first < 55000
        and 0 < counts[-1] - first < 0.05 * (len(counts) - 1)
        and not start_ns
    ):
        return Counter(column, _SPREADSHEET_EPOCH, 86400 * NS, 10**6)
    if start_ns is None:
        raise MtfastError(
            f"{dialect.file}: column {name!r} counts time from no stated date: give the start hint"
        )
    if abs(first * (tick or NS)) > 3e17:
        raise MtfastError(f"{dialect.file}: {first:g} in column {name!r} is not a time")
    return Counter(column, start_ns - round(first * (tick or NS)), tick or NS)


def settle_day_order(tables: Sequence[Table], day_first: bool | None) -> None:
    """Settle whether 01/02/2024 is in January or February, by any date that can be read only one way."""
    doubtful = [
        table
        for table in tables
        if any(map(cells.needs_day_order, _dates(table, [t.text for t in table.top])))
    ]
    if not doubtful:
        return
    if day_first is None:
        spool = Spool()
        dates = [date for table in doubtful for date in _dates(table, _samples(table, spool))]
        dates = [date for date in dates if cells.needs_day_order(date)]
        days_first = any(int(date["a"]) > 12 or date["mark"] == "." for date in dates)
        if days_first == any(int(date["b"]) > 12 for date in dates) or len(dates[0]["c"]) < 4:
            raise MtfastError(
                f"{doubtful[0].file}: in {dates[0][0]!r} the day may come first or the month: "
                "give the hint day_first, true or false"
            )
        day_first = days_first
    for table in doubtful:
        table.layout = replace(table.layout, day_first=day_first)


def _samples(table: Table, spool: Spool) -> list[str]:
    """Lines from the top, and from all along the file."""
    file, lines = table.file, [line.text for line in table.top]
    file.unpack(spool)
    for end in range(file.size, table.top[0].offset, -max(file.size // 16, 1)):
        lines += [line.text for line in split_lines(file.read(max(0, end - 4 * len(lines[0])), end))][1:-1]
    return lines


def _dates(table: Table, lines: Sequence[str]) -> list[re.Match[str]]:
    layout = table.layout
    rows = [row for text in lines if len(row := split(text, layout.delimiter)) == layout.width]
    return [
        date
        for row in rows
        if (date := cells.match_stamp(" ".join(cells.plain(row[k]) for k in layout.stamp)))
    ]


def unstamped_blocks(tables: Sequence[Table], sample_rate: float | None, start_ns: int | None) -> list[Block]:
    """Files begin at the time in their names or at `start`; those that share one follow each other."""
    begins = {table: names.logger_time(table.file) or names.named_time(table.file) for table in tables}
    times = sorted({time for time in begins.values() if time is not None})
    lacking = ["sample_rate"] * (sample_rate is None) + ["start"] * (
        start_ns is None and None in begins.values()
    )
    if sample_rate is None or lacking:
        raise MtfastError(f"{tables[0].file} has no stamps: give {' and '.join(lacking)}")
    if start_ns is not None and len(times) > 1 and start_ns != times[0]:
        raise MtfastError(
            f"{tables[0].file}: the names of the files date them from {iso(times[0])} on, which start "
            "contradicts; to correct a clock, give clock_offset"
        )
    step, spool, blocks = interval_ns(sample_rate), Spool(), list[Block]()

    def series(table: Table) -> tuple[int, list[str]]:
        told = start_ns if len(times) < 2 or begins[table] is None else None
        return told if told is not None else begins[table] or 0, sorted(table.sensors)

    ordered = sorted(tables, key=lambda table: (series(table), names.natural_order(table.file)))
    for (begin, _), members in groupby(ordered, series):
        total = 0
        for table in members:
            if total:
                table.notes.append(
                    f"{table.file} has no stamps, and is taken to follow {blocks[-1].table.file}"
                )
            found = counted_blocks(table, begin + round(total * step), step, spool)
            total += sum(block.count for block in found)
            blocks += found
    if start_ns is None and not all(names.logger_time(table.file) for table in tables):
        ordered[0].notes.append(
            f"{ordered[0].file}: files with no stamps are taken to begin at the time in their names or their "
            f"folders' names, this one at {iso(series(ordered[0])[0])} UTC"
        )
    return blocks
