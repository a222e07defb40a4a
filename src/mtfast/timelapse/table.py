"""A time-lapse as one CSV table: a row per slice and period, with the columns of a single result's table."""

import csv
import io

import numpy as np

from mtfast.base.output import FileKind, PathLike
from mtfast.model.table import columns
from mtfast.results.csv_table import as_text
from mtfast.timelapse.result import TimeLapse

TABLE = FileKind("a time-lapse table", (".csv",), own=rb"\Astation,start,end,period,rotation,")


def write_lapse(lapse: TimeLapse, path: PathLike) -> None:
    """`change` names the elements that step at this slice, in the decade of this period."""
    tables = [columns(tf) if tf else {"flags": np.array(["no estimate"])} for tf in lapse.slices]
    names = dict.fromkeys(name for table in sorted(tables, key=len, reverse=True) for name in table)
    shifts = {change.time: change.shifts for change in lapse.changes}
    text = io.StringIO()
    writer = csv.DictWriter(text, ["station", "start", "end", *names, "change"])
    writer.writeheader()
    for start, end, table in zip(lapse.start, lapse.end, tables, strict=True):
        for values in zip(*table.values(), strict=True):
            row = dict(zip(table, values, strict=True))
            stepped = [
                s.element for s in shifts.get(start, ()) if s.shortest <= row.get("period", 0) <= s.longest
            ]
            row |= {
                "station": lapse.site.name,
                "start": str(start),
                "end": str(end),
                "change": " ".join(stepped),
            }
            writer.writerow(
                {
                    k: as_text(x) if isinstance(x, str) else f"{x:.10g}" if np.isfinite(x) else ""
                    for k, x in row.items()
                }
            )
    TABLE.write(path, text.getvalue())
