"""What became of a station. The figures come from its EDI file, whichever run wrote it."""

from collections import Counter
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np

from mtfast.base.times import iso
from mtfast.diagnostics.grade import grade_of
from mtfast.diagnostics.review import about_impedance
from mtfast.model.flags import ROWS, as_text
from mtfast.model.transfer_function import TransferFunction
from mtfast.survey.folder import Outline

Status = Literal["processed", "unchanged", "reference", "failed", "planned"]
_NEAR = np.log10(1.3)  # how far a period may lie from the power of ten that it stands for on the map


@dataclass(frozen=True)
class StationReport:
    """What `process_survey` says of one station.

    Attributes
    ----------
    name : str
        As in the survey file.
    status : str
        "processed"; "unchanged" since an earlier run; "reference" for a remote with no result of its own;
        "failed"; or, in a dry run, "planned".
    remotes : tuple of str
        Those used. Until an "auto" station has a result, they are its candidates.
    edi, plot : Path or None
        The result and its plot; None where there is no result.
    warnings : tuple of str
        Those of the result, then a note on each of the station's files that was not the survey's to replace.
    error : str or None
        Why the station failed.

    Examples
    --------
    >>> import mtfast, pathlib
    >>> _ = pathlib.Path("lost.toml").write_text('stations.S01.files = "absent/"')
    >>> report = mtfast.process_survey("lost.toml", "out", dry_run=True)["S01"]
    >>> report.status, report.edi, report.error.endswith("absent does not exist")
    ('failed', None, True)
    """

    name: str
    status: Status
    remotes: tuple[str, ...] = ()
    edi: Path | None = None
    plot: Path | None = None
    warnings: tuple[str, ...] = ()
    error: str | None = None


@dataclass(frozen=True)
class Row:
    """A report with the few numbers that the summary needs, so that no result stays in memory."""

    report: StationReport
    figures: dict[str, Any] = field(default_factory=dict)
    # By power of ten of the period: real and imaginary, as east + i north.
    arrows: dict[int, tuple[complex, complex]] = field(default_factory=dict)

    def reworded(self, **texts: Any) -> "Row":
        return replace(self, report=replace(self.report, **texts))


def make_row(
    report: StationReport, outline: Outline | None = None, tf: TransferFunction | None = None
) -> Row:
    figures: dict[str, Any] = {}
    if outline:
        figures |= {"latitude": outline.latitude, "longitude": outline.longitude}
        figures |= {"start": iso(outline.start_ns), "end": iso(outline.end_ns)}
    if tf is None:
        return Row(report, figures)
    grade = grade_of(tf)
    trusted = grade.trusted
    # Small errors do not make up for these. Notes on files and on corrections grade nothing.
    suspect = about_impedance(tf)
    channels = [name for rows in ROWS.values() for name in rows if name in tf.quality]
    reasons = Counter(as_text((flag,), channels) for flags in tf.reasons for flag in flags)
    figures |= {
        "method": tf.provenance.get("method"),
        "quality": "fair" if grade.word == "good" and suspect else grade.word,
        "score": round(grade.score, 4),
        "unlike": [one["remote"] for one in tf.provenance.get("set_up", ()) if "remote" in one],
        "periods": len(trusted),
        "flagged": int((~trusted).sum()),
        "flags": [f"{reason}: {count}" for reason, count in reasons.most_common()],
    }
    if trusted.any():
        figures |= {"shortest_period": tf.period[trusted].min(), "longest_period": tf.period[trusted].max()}
    if grade.part == "z" and np.isfinite(grade.error):
        figures["z_error_percent"] = 100 * grade.error
    return Row(report, figures, _arrows(tf))


def _arrows(tf: TransferFunction) -> dict[int, tuple[complex, complex]]:
    if (arrows := tf.induction_arrows()) is None or (trusted := tf.trusted.tipper) is None:
        return {}
    vectors, decades = arrows.east + 1j * arrows.north, np.log10(tf.period)
    off = np.where(trusted.all(axis=1), abs(decades - decades.round()), np.inf)
    nearest_last = [k for k in np.argsort(-off) if off[k] < _NEAR]
    return {round(decades[k]): (complex(vectors[k, 0]), complex(vectors[k, 1])) for k in nearest_last}
