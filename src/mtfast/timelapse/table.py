"""A time-lapse as one CSV table: a row per slice and period, with the columns of a single result's table."""

import csv
import io
import os
from pathlib import Path

import numpy as np

from mtfast.base.errors import MtfastError
from mtfast.base.output import PathLike, check_writable, write_text
from mtfast.model.table import columns
from mtfast.results.csv_table import as_text
from mtfast.timelapse.result import TimeLapse


def check_output(path: PathLike) -> None:
    if Path(path).suffix.lower() != ".csv":
        raise MtfastError(f"cannot write {os.fspath(path)}: the name of a time-lapse table must end in .csv")
    check_writable(path)


def write_lapse(lapse: TimeLapse, path: PathLike) -> None:
    """`change` names the elements that step at this slice, in the decade of this period."""
    check_output(path)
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
    write_text(path, text.getvalue())
