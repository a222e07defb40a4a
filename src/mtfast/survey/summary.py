"""summary.csv and index.html."""

from collections import Counter
from collections.abc import Sequence
from typing import Any
from urllib.parse import quote

from mtfast.plots.arrow_map import Mark, plot_arrow_map
from mtfast.plots.page import Html, bullets, document, picture, table, tag
from mtfast.results.csv_table import as_csv
from mtfast.survey.folder import Folder
from mtfast.survey.plotters import DRAWING
from mtfast.survey.report import Row

# Scripts read these: add columns at the end, and never rename one.
_COLUMNS = [
    *("station", "status", "quality", "remotes", "method", "latitude", "longitude", "start", "end"),
    *("periods", "flagged", "shortest_period", "longest_period", "z_error_percent"),
    *("flags", "warnings", "error", "edi"),
]
_FAIR_SHARE, _POOR_SHARE = 0.25, 0.5  # of the periods flagged
_FAIR_ERROR, _POOR_ERROR = 5, 15  # per cent
_STYLES = {"good": "good", "fair": "doubt", "poor": "bad", "failed": "bad"}
_KEY = (
    f"A station is poor with over {_POOR_SHARE:.0%} of its periods flagged or a median error of Z over "
    f"{_POOR_ERROR}%, and fair with over {_FAIR_SHARE:.0%}, over {_FAIR_ERROR}% or any warning. "
    "Where a station has Z, flags that concern only the tipper or the inter-station tensor do not count. "
    "Each flag is followed by the number of periods that have it."
)


def write_summary(title: str, rows: Sequence[Row], folder: Folder) -> list[str]:
    """Returns a note on each file that was in the way. The page has them too."""
    table_path, page_path = folder.summaries
    notes = folder.publish(folder.draft_of(as_csv(_COLUMNS, map(_table_row, rows), digits=9)), table_path)
    notes += folder.make_room(page_path)
    folder.publish(folder.draft_of(_page(title, rows, notes)), page_path)
    return notes


def _quality(row: Row) -> str:
    if not row.report.edi:
        return ""
    share, error = row.figures["flagged"] / row.figures["periods"], row.figures.get("z_error_percent") or 0
    if share > _POOR_SHARE or error > _POOR_ERROR:
        return "poor"
    return "fair" if share > _FAIR_SHARE or error > _FAIR_ERROR or row.figures["has_warnings"] else "good"


def _table_row(row: Row) -> dict[str, Any]:
    report = row.report
    cells = vars(report) | row.figures | {"station": report.name, "quality": _quality(row)}
    return cells | {"status": "done" if report.edi else report.status, "edi": report.edi and report.edi.name}


def _page(title: str, rows: Sequence[Row], notes: Sequence[str]) -> str:
    counts = Counter(_quality(row) or row.report.status for row in rows)
    told = ", ".join(f"{counts[k]} {k}" for k in ("good", "fair", "poor", "failed", "reference") if counts[k])
    link = tag("a", "summary.csv", href="summary.csv")
    content = [
        tag("p", f"{len(rows)} station{'s' * (len(rows) > 1)}: {told}. The table is also in ", link, "."),
        *(tag("p", f"{note}.", class_="doubt") for note in notes),
    ]
    if failed := [row.report for row in rows if row.report.error]:
        content += [
            tag("h2", "Failures"),
            bullets(tag("span", tag("b", r.name), f": {r.error}") for r in failed),
        ]
    titles = (
        "Station",
        "Quality",
        "Remote",
        "Unflagged periods",
        "Flagged",
        "Error of Z",
        "Flags and warnings",
    )
    content += [tag("h2", "Induction arrows"), *_map(rows)]
    content += [tag("h2", "Stations"), table(titles, map(_cells, rows)), tag("p", _KEY)]
    plots = [(row.report.name, quote(row.report.plot.name)) for row in rows if row.report.plot]
    pictures = (tag("a", tag("img", src=url, alt=name, loading="lazy"), href=url) for name, url in plots)
    if plots:
        content += [tag("h2", "Soundings"), tag("div", *pictures, class_="gallery")]
    return document(title, *content)


def _cells(row: Row) -> list[object]:
    report, figures = row.report, row.figures
    grade = _quality(row) or report.status
    quality, remotes = tag("span", grade, class_=_STYLES.get(grade, "")), ", ".join(report.remotes)
    if not (report.edi and report.plot):
        remarks = ["see Failures" if report.error else "serves as a remote", *report.warnings]
        return [report.name, quality, remotes, "", "", "", bullets(remarks)]
    plot, edi = (quote(path.name) for path in (report.plot, report.edi))
    span, error = (
        [figures.get(f"{end}_period") for end in ("shortest", "longest")],
        figures.get("z_error_percent"),
    )
    return [
        tag("span", tag("a", report.name, href=plot), " (", tag("a", "EDI", href=edi), ")"),
        quality,
        remotes or "none",
        "{:g} to {:g} s".format(*(float(f"{period:.3g}") for period in span)) if span[0] else "none",
        f"{figures['flagged']} of {figures['periods']}",
        "" if error is None else f"{float(f'{error:.2g}'):g}%",
        bullets([*figures["flags"], *(tag("span", text, class_="doubt") for text in report.warnings)]),
    ]


def _map(rows: Sequence[Row]) -> list[Html]:
    marks, unplaced = [], []
    for row in (row for row in rows if row.report.edi):
        latitude, longitude = row.figures["latitude"], row.figures["longitude"]
        if latitude is None or longitude is None:
            unplaced.append(row.report.name)
        else:
            marks.append(Mark(row.report.name, latitude, longitude, row.arrows))
    if any(mark.arrows for mark in marks):
        with DRAWING:
            shown = [picture(plot_arrow_map(marks), "Map of the stations with their induction arrows")]
    else:
        shown = [tag("p", "No station has both a position and an unflagged tipper.")]
    note = tag("p", f"Not on the map, for lack of a latitude and longitude: {', '.join(unplaced)}.")
    return shown + [note] * bool(unplaced)
