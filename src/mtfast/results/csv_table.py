"""Writing a result as one CSV table, for spreadsheets and scripts."""

import csv
import io
import re

import numpy as np

from mtfast.model.table import columns
from mtfast.model.transfer_function import TransferFunction
from mtfast.results import record


def write(tf: TransferFunction) -> str:
    """One header and one row per period. The record is the last cell of the first row."""
    table = columns(tf)
    own = " ".join(record.encode(record.describe(tf), forbidden=";"))
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(["station", *(as_text(name) for name in table), "record"])
    for k, row in enumerate(zip(*table.values(), strict=True)):
        cells = (as_text(x) if isinstance(x, str) else f"{x:.10g}" if np.isfinite(x) else "" for x in row)
        writer.writerow([as_text(tf.site.name), *cells, "" if k else own])
    return text.getvalue()


def as_text(text: str) -> str:
    """A cell that no spreadsheet takes for a formula, even one that splits rows at semicolons."""
    printable = "".join(character if character.isprintable() else " " for character in text)
    return re.sub(r'(^|;)([ "]*)(?=[-+=@])', r"\1'\2", printable)
