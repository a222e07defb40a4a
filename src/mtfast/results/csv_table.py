"""CSV tables, for spreadsheets and scripts: that of a result, and the cells of every table."""

import csv
import io
import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from mtfast.base.text import one_line
from mtfast.model.table import columns
from mtfast.model.transfer_function import TransferFunction
from mtfast.results import record


def write(tf: TransferFunction) -> str:
    """One header and one row per period. The record is the last cell of the first row."""
    table = columns(tf)
    own = " ".join(record.encode(record.describe(tf), forbidden=";"))
    rows = [{"station": tf.site.name} | row for row in rows_of(table)]
    return as_csv(["station", *table, "record"], [rows[0] | {"record": own}, *rows[1:]])


def rows_of(table: Mapping[str, Any]) -> list[dict[str, Any]]:
    return [dict(zip(table, values, strict=True)) for values in zip(*table.values(), strict=True)]


def as_csv(titles: list[str], rows: Iterable[Mapping[str, Any]], digits: int = 10) -> str:
    """A cell is empty where a row lacks the title, or has None or NaN. A list is joined by semicolons."""

    def cell(value: Any) -> str:
        if isinstance(value, float | np.number):
            return f"{value:.{digits}g}" if np.isfinite(value) else ""
        text = "; ".join(value) if isinstance(value, list | tuple) else "" if value is None else str(value)
        # No spreadsheet must take text for a formula, even one that splits rows at semicolons.
        return re.sub(r'(^|;)([ "]*)(?=[-+=@])', r"\1'\2", one_line(text))

    table = io.StringIO()
    csv.writer(table).writerows([map(cell, titles), *([cell(row.get(t)) for t in titles] for row in rows)])
    return table.getvalue()
