"""summary.csv and index.html."""

from bisect import bisect_left
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any
from urllib.parse import quote

from mtfast.diagnostics.grade import FAIR_SHARE, GOAL, POOR_ERROR, POOR_SHARE
from mtfast.plots.arrow_map import Mark
from mtfast.plots.page import Html, bullets, document, table, tag
from mtfast.results.csv_table import as_csv
from mtfast.survey.folder import Folder
from mtfast.survey.plotters import Plotters
from mtfast.survey.report import Row

# Scripts read these: add columns at the end, and never rename one.
_COLUMNS = [
    *("station", "status", "quality", "remotes", "method", "latitude", "longitude", "start", "end"),
    *("periods", "flagged", "shortest_period", "longest_period", "z_error_percent"),
    *("flags", "warnings", "error", "edi", "score", "rank"),
]
_GRADES = "good", "fair", "poor"
_STYLES = {"good": "good", "fair": "doubt", "poor": "bad", "failed": "bad"}
_KEY = (
    f"A station is poor with over {POOR_SHARE:.0%} of its periods flagged or a median error over {POOR_ERROR:.0%} "
    f"at the others. It is fair with over {FAIR_SHARE:.0%} or over {GOAL:.0%}, with only one row of Z, or with a "
    "warning on Z, such as a phase outside its quadrant. Stations rank by grade, then by score: "
    f"the share of trusted values, each counted by its weight in an inversion with an error floor of {GOAL:.0%}. "
    "Where a station has Z, flags that concern only the tipper or the inter-station tensor do not count. "
    "Each flag is followed by the number of periods that have it."
)


def write_summary(title: str, rows: Sequence[Row], folder: Folder, plotters: Plotters) -> list[str]:
    """Returns a note on each file that was in the way. The page has them too."""
    rows, (table_path, page_path) = _ranked(rows), folder.summaries
    notes = folder.publish(folder.draft_of(as_csv(_COLUMNS, map(_table_row, rows), digits=9)), table_path)
    notes += folder.make_room(page_path)
    folder.publish(folder.draft_of(_page(title, rows, notes, plotters)), page_path)
    return notes


def _ranked(rows: Sequence[Row]) -> list[Row]:
    """In the order given, each with its rank if it has a result. Equal stations share one."""
    graded = [row for row in rows if row.report.edi]
    keys = {row.report.name: (_GRADES.index(_quality(row)), -row.figures["score"]) for row in graded}
    order = sorted(keys.values())
    ranks = {name: {"rank": bisect_left(order, key) + 1} for name, key in keys.items()}
    return [replace(row, figures=row.figures | ranks.get(row.report.name, {})) for row in rows]


def _quality(row: Row) -> str:
    return str(row.figures["quality"]) if row.report.edi else ""


def _table_row(row: Row) -> dict[str, Any]:
    report = row.report
    cells = vars(report) | row.figures | {"station": report.name, "quality": _quality(row)}
    return cells | {"status": "done" if report.edi else report.status, "edi": report.edi and report.edi.name}


def _page(title: str, rows: Sequence[Row], notes: Sequence[str], plotters: Plotters) -> str:
    counts = Counter(_quality(row) or row.report.status for row in rows)
    told = ", ".join(f"{counts[k]} {k}" for k in (*_GRADES, "failed", "reference") if counts[k])
    link = tag("a", "summary.csv", href="summary.csv")
    content = [
        tag("p", f"{len(rows)} station{'s' * (len(rows) > 1)}: {told}. The table is also in ", link, "."),
        *(tag("p", f"{note}.", class_="doubt") for note in (*notes, *_about_remotes(rows))),
    ]
    if failed := [row.report for row in rows if row.report.error]:
        content += [
            tag("h2", "Failures"),
            bullets(tag("span", tag("b", r.name), f": {r.error}") for r in failed),
        ]
    titles = (
        "Station",
        "Rank",
        "Quality",
        "Remote",
        "Unflagged periods",
        "Flagged",
        "Error of Z",
        "Flags and warnings",
    )
    best_first = sorted(rows, key=lambda row: row.figures.get("rank", len(rows) + 1))
    content += [tag("h2", "Induction arrows"), *_map(rows, plotters)]
    content += [tag("h2", "Stations"), table(titles, map(_cells, best_first)), tag("p", _KEY)]
    plots = [(row.report.name, quote(row.report.plot.name)) for row in rows if row.report.plot]
    pictures = (tag("a", tag("img", src=url, alt=name, loading="lazy"), href=url) for name, url in plots)
    if plots:
        content += [tag("h2", "Soundings"), tag("div", *pictures, class_="gallery")]
    return document(title, *content)


def _about_remotes(rows: Sequence[Row]) -> list[str]:
    """One station cannot tell whose magnetometer is wrong. Most of a remote's stations together can."""
    used = Counter(name for row in rows if row.report.edi for name in row.report.remotes)
    unlike = Counter(name for row in rows for name in row.figures.get("unlike", ()))
    return [
        f"The gain or turn of B differs from that of {name} at {count} of its {used[name]} stations, so the fault "
        f"is likely to be {name}'s. Declare its responses or azimuths, and their flags for that will go"
        for name, count in unlike.items()
        if count > max(1, used[name] / 2)
    ]


def _cells(row: Row) -> list[object]:
    report, figures = row.report, row.figures
    grade = _quality(row) or report.status
    quality, remotes = tag("span", grade, class_=_STYLES.get(grade, "")), ", ".join(report.remotes)
    if not (report.edi and report.plot):
        remarks = ["see Failures" if report.error else "serves as a remote", *report.warnings]
        return [report.name, "", quality, remotes, "", "", "", bullets(remarks)]
    plot, edi = (quote(path.name) for path in (report.plot, report.edi))
    span, error = (
        [figures.get(f"{end}_period") for end in ("shortest", "longest")],
        figures.get("z_error_percent"),
    )
    return [
        tag("span", tag("a", report.name, href=plot), " (", tag("a", "EDI", href=edi), ")"),
        f"{figures['rank']} (score {figures['score']:.2f})",
        quality,
        remotes or "none",
        "{:g} to {:g} s".format(*(float(f"{period:.3g}") for period in span)) if span[0] else "none",
        f"{figures['flagged']} of {figures['periods']}",
        "" if error is None else f"{float(f'{error:.2g}'):g}%",
        bullets([*figures["flags"], *(tag("span", text, class_="doubt") for text in report.warnings)]),
    ]


def _map(rows: Sequence[Row], plotters: Plotters) -> list[Html]:
    marks, unplaced = [], []
    for row in (row for row in rows if row.report.edi):
        latitude, longitude = row.figures["latitude"], row.figures["longitude"]
        if latitude is None or longitude is None:
            unplaced.append(row.report.name)
        else:
            marks.append(Mark(row.report.name, latitude, longitude, row.arrows))
    if any(mark.arrows for mark in marks):
        shown = [plotters.arrow_map(marks)]
    else:
        shown = [tag("p", "No station has both a position and an unflagged tipper.")]
    note = tag("p", f"Not on the map, for lack of a latitude and longitude: {', '.join(unplaced)}.")
    return shown + [note] * bool(unplaced)
