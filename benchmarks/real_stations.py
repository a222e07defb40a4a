"""Real stations alone, against their remote-reference or published results.

Misfits are medians over the periods, flagged or not. Neither result is the truth, so the circles of the coverage
take in the errors of both. All figures are of Zxy and Zyx.
"""

import warnings
from functools import cache
from typing import NamedTuple

import numpy as np

import mtfast
from benchmarks.records import public_records
from benchmarks.scores import CIRCLE, VERDICT, percent, process, verdict_cells, within
from benchmarks.tables import markdown

STUART_SHELF = ("ST62", "ST63", "ST64")
STATIONS = (*STUART_SHELF, "SA225")
_METHODS = {"default": None, "standard": "standard"}


class Agreement(NamedTuple):
    """In per cent."""

    zxy: float
    zyx: float
    rho_xy: float
    rho_yx: float
    trusted_coverage: float
    flagged: float


@cache
def station(name):
    with warnings.catch_warnings(action="ignore", category=mtfast.MtfastWarning):
        if name in STUART_SHELF:
            return mtfast.read(public_records() / "stuart-shelf" / f"{name}.csv.gz")
        return mtfast.read(
            public_records() / "auslamp-sa225",
            sample_rate=10,
            dipole_lengths={"ex": 460, "ey": 430},
            responses=dict.fromkeys(("hx", "hy", "hz"), 1 / 0.007),
        )


def references(name):
    """What a station is held against, by label, and the periods at which it is."""
    if name in STUART_SHELF:
        # The named method, since the default may lean on the local B that is on trial here.
        remotes = [other for other in STUART_SHELF if other != name]
        return {f"remote {r}": process(station(name), station(r), method="remote") for r in remotes}, (
            24,
            140,
        )
    with warnings.catch_warnings(action="ignore", category=mtfast.MtfastWarning):
        published = mtfast.read_tf(public_records() / "auslamp-sa225" / "SA225_2.edi")
    return {"its EDI": published}, (published.period[0], 30)


def compared(ours, theirs, periods):
    """The periods in range; and for Zxy and Zyx there, ours over theirs, and which are covered and trusted."""
    inside, known = within(ours.period, periods), np.isfinite(theirs.z).all(axis=(1, 2))
    period, (i, j) = ours.period[inside], ([0, 1], [1, 0])

    def interpolated(values):
        flat = (values[:, i, j].T * np.sqrt(theirs.period))[:, known]  # constant over a half-space
        at = np.log(period), np.log(theirs.period[known])
        return np.transpose([np.interp(*at, element) / np.sqrt(period) for element in flat])

    z, z_err, trusted = (part[inside][:, i, j] for part in (ours.z, ours.z_err, ours.trusted.z))
    other = interpolated(theirs.z)
    return period, z / other, abs(z - other) <= CIRCLE * np.hypot(z_err, interpolated(theirs.z_err)), trusted


def agreement(ours, theirs, periods):
    _, ratio, covered, trusted = compared(ours, theirs, periods)
    misses = np.nan_to_num(abs(np.hstack([ratio, abs(ratio) ** 2]) - 1), nan=np.inf)
    coverage = covered[trusted].mean() if trusted.any() else np.nan
    return Agreement(*100 * np.array([*np.median(misses, axis=0), coverage, 1 - trusted.mean()]))


def report(names):
    rows, by_period = [], []
    for name in names:
        alone = {label: process(station(name), method=method) for label, method in _METHODS.items()}
        others, periods = references(name)
        for against, theirs in others.items():
            for label, ours in alone.items():
                *misses, coverage, flagged = agreement(ours, theirs, periods)
                where = [name, against, "{:.3g}-{:.3g} s".format(*periods), label]
                rows.append([*where, *map(percent, misses), *verdict_cells(coverage, flagged)])
                if name == "SA225":
                    period, ratio, _, trusted = compared(ours, theirs, periods)
                    by_period += [
                        [label, f"{t:.3g} s", *map(_ratio_cell, r, ok)]
                        for t, r, ok in zip(period, ratio, trusted, strict=True)
                    ]
    print("Real stations with no remote: the median misfit\n")
    print(markdown(["Station", "Against", "Periods", "Method", "Zxy", "Zyx", "ρxy", "ρyx", *VERDICT], rows))
    if by_period:
        print(
            "\nSA225 over its published result\n\n" + markdown(["Method", "Period", "Zxy", "Zyx"], by_period)
        )


def _ratio_cell(ratio, trusted):
    return f"{abs(ratio):.2f} at {np.angle(ratio, deg=True):+.0f}°{'' if trusted else ', flagged'}"
