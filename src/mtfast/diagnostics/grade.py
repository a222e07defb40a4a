"""How good a result is, by its trusted periods and their errors. `check` and a survey grade alike."""

from typing import Literal, NamedTuple

import numpy as np

from mtfast.diagnostics import words
from mtfast.kernels.layout import Doubles
from mtfast.model.transfer_function import TransferFunction, parts

GOAL = 0.05  # of Z, and for a tipper of 1: the usual error floor of an inversion
POOR_ERROR = 3 * GOAL
FAIR_SHARE, POOR_SHARE = 0.25, 0.5  # of the periods, not trusted


class Grade(NamedTuple):
    part: str  # Z; failing that the tipper, or else the inter-station tensor
    trusted: words.Mask  # per period: every row that the result has is trusted
    errors: Doubles  # per period: relative for Z, and otherwise absolute
    whole: bool  # no row is lacking at every period
    # The mean weight, against a perfect value's, that an inversion with that error floor gives: 0 if not trusted.
    score: float

    @property
    def error(self) -> float:
        """The median over the trusted periods. NaN if there are none."""
        known = self.errors[self.trusted & np.isfinite(self.errors)]
        return float(np.median(known)) if known.size else np.nan

    @property
    def word(self) -> Literal["good", "fair", "poor"]:
        share = 1 - self.trusted.mean()
        if share > POOR_SHARE or self.error > POOR_ERROR:
            return "poor"
        return "good" if share <= FAIR_SHARE and self.error <= GOAL and self.whole else "fair"


def grade_of(tf: TransferFunction) -> Grade:
    """A station is graded by Z, so a fault in hz counts only where the tipper is what it has to give."""
    part, (values, _) = next(iter(parts(tf).items()))
    rows = getattr(tf.trusted, part).reshape(values.shape).all(axis=2)
    present = np.isfinite(values).any(axis=(0, 2))
    size = np.nansum(abs(values) ** 2, axis=(1, 2)) if part == "z" else present.sum()
    variance = np.nansum(parts(tf)[part].variances, axis=(1, 2))
    with np.errstate(all="ignore"):
        errors = np.where(variance > 0, np.sqrt(variance / size), np.nan)
    score = np.mean(rows.mean(axis=1) * np.nan_to_num(GOAL / np.hypot(GOAL, errors)))
    return Grade(
        part, rows[:, present].all(axis=1) & present.any(), errors, bool(present.all()), float(score)
    )
