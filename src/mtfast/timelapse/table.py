"""A time-lapse as one CSV table: a row per slice and period, with the columns of a single result's table."""

from typing import Any

from mtfast.base.output import FileKind, PathLike
from mtfast.model.table import columns
from mtfast.results.csv_table import as_csv, rows_of
from mtfast.timelapse.result import TimeLapse

TABLE = FileKind("a time-lapse table", (".csv",), own=rb"\Astation,start,end,period,rotation,")


def write_lapse(lapse: TimeLapse, path: PathLike) -> None:
    """`change` names the elements that step at this slice, in the decade of this period."""
    tables: list[dict[str, Any]] = [columns(tf) if tf else {"flags": ["no estimate"]} for tf in lapse.slices]
    names = dict.fromkeys(name for table in sorted(tables, key=len, reverse=True) for name in table)
    shifts = {change.time: change.shifts for change in lapse.changes}
    rows = []
    for start, end, table in zip(lapse.start, lapse.end, tables, strict=True):
        for row in rows_of(table):
            period = row.get("period", 0)
            stepped = " ".join(s.element for s in shifts.get(start, ()) if s.shortest <= period <= s.longest)
            rows.append(row | {"station": lapse.site.name, "start": start, "end": end, "change": stepped})
    TABLE.write(path, as_csv(["station", "start", "end", *names, "change"], rows))
