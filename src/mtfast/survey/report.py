"""What became of a station. The figures come from its EDI file, whichever run wrote it."""

from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

import numpy as np

from mtfast.base.times import iso
from mtfast.model.transfer_function import TransferFunction, parts
from mtfast.survey.folder import Outline

Status = Literal["processed", "unchanged", "reference", "failed", "planned"]
_NEAR = np.log10(1.3)  # how far a period may lie from the power of ten that it stands for on the map


@dataclass(frozen=True)
class StationReport:
    """One station of a survey.

    `status` is "processed", "unchanged" since an earlier run, "reference" for a remote with no result of its
    own, "failed" with the reason in `error`, or in a dry run "planned". `remotes` are those used; until an
    "auto" station has a result, they are its candidates. `edi` and `plot` are None where there is no result.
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


def make_row(
    report: StationReport, outline: Outline | None = None, tf: TransferFunction | None = None
) -> Row:
    figures: dict[str, Any] = {}
    if outline:
        figures |= {"latitude": outline.latitude, "longitude": outline.longitude}
        figures |= {"start": iso(outline.start_ns), "end": iso(outline.end_ns)}
    if tf is None:
        return Row(report, figures)
    trusted = tf.flags == ""
    reasons = Counter(reason for flags in tf.flags[~trusted] for reason in str(flags).split("; "))
    figures |= {
        "method": tf.provenance.get("method"),
        "has_warnings": bool(tf.warnings),  # the report's own also tell of files, which grade nothing
        "periods": len(trusted),
        "flagged": int((~trusted).sum()),
        "flags": [f"{reason}: {count}" for reason, count in reasons.most_common()],
    }
    if trusted.any():
        figures |= {"shortest_period": tf.period[trusted].min(), "longest_period": tf.period[trusted].max()}
    if z := parts(tf).get("z"):
        power = np.nansum(abs(z.values) ** 2, axis=(1, 2))
        errors = np.sqrt(np.nansum(z.variances, axis=(1, 2))[power > 0] / power[power > 0])
        figures["z_error_percent"] = 100 * np.median(errors) if len(errors) else None
    return Row(report, figures, _arrows(tf))


def _arrows(tf: TransferFunction) -> dict[int, tuple[complex, complex]]:
    if (arrows := tf.induction_arrows()) is None or (trusted := tf.trusted.tipper) is None:
        return {}
    vectors, decades = arrows.east + 1j * arrows.north, np.log10(tf.period)
    off = np.where(trusted.all(axis=1), abs(decades - decades.round()), np.inf)
    nearest_last = [k for k in np.argsort(-off) if off[k] < _NEAR]
    return {round(decades[k]): (complex(vectors[k, 0]), complex(vectors[k, 1])) for k in nearest_last}
