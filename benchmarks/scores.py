"""How far a program's impedance is from a record's truth, and whether its errors and flags say so."""

import sys
import tempfile
import warnings
from typing import NamedTuple

import numpy as np

import mtfast
from benchmarks.processes import PEERS, peer_input, peer_version, run_peer
from benchmarks.records import cached, fingerprint

CIRCLE = np.sqrt(-np.log(0.05))  # the radius, in standard errors, that holds 95 % of complex Gaussian errors
VERDICT = ["Coverage", "Flagged"]


class Estimate(NamedTuple):
    period: np.ndarray
    z: np.ndarray
    z_err: np.ndarray
    trusted: np.ndarray


class Score(NamedTuple):
    """Over the periods of one or more records. All but the counts are in per cent."""

    error: float  # rms, flagged or not
    median: float  # the error of the median period
    coverage: float  # of all elements
    trusted_coverage: float  # of the elements that are not flagged
    flagged: float
    periods: int
    failed: int  # periods


def process(local, remote=None, **settings):
    with warnings.catch_warnings(action="ignore", category=mtfast.MtfastWarning):
        return mtfast.process(local, remote, **settings)


def ours(record, *, remote=True, **settings):
    tf = process(record.local, record.remote if remote else None, **settings)
    return Estimate(tf.period, tf.z, tf.z_err, tf.trusted.z)


def theirs(peer, setup, record, label):
    """A peer's estimate, with the remote. The record must be sampled at 1 s."""

    def make(path):
        print(f"running {peer} ({setup}) on {label}; the result is kept", file=sys.stderr)
        with tempfile.TemporaryDirectory() as folder:
            np.savez(path, **run_peer(peer, peer_input(peer, record, folder), setup)[1])

    name = f"peers/{peer}-{peer_version(peer)}-{setup}-{label}-{fingerprint(record)}.npz"
    with np.load(cached(name, make)) as result:
        return Estimate(result["period"], result["z"], result["z_err"], np.ones(result["z"].shape, bool))


def within(period, periods):
    return (period >= periods[0] * (1 - 1e-9)) & (period <= periods[1] * (1 + 1e-9))


def misfits(record, estimate, periods):
    """Per period: the relative error, and the shares of elements that are covered, trusted, and both.

    An element is covered if its 95 % circle holds the truth.
    """
    period, z, z_err, trusted = (part[within(estimate.period, periods)] for part in estimate)
    truth = record.earth.transfer(period)[:, :2]
    error = np.linalg.norm(z - truth, axis=(1, 2)) / np.linalg.norm(truth, axis=(1, 2))
    covered = abs(z - truth) <= CIRCLE * z_err
    return np.array([error, *(mask.mean(axis=(1, 2)) for mask in (covered, trusted, covered & trusted))])


def score(parts, *, forgive=False):
    """Sum up the `misfits` of several records. A failed period makes the error infinite, unless forgiven."""
    columns = np.concatenate(parts, axis=1)
    failed = ~np.isfinite(columns[0])
    error, covered, trusted, both = 100 * (columns[:, ~failed] if forgive and not failed.all() else columns)
    error = np.where(np.isfinite(error), error, np.inf)
    return Score(
        error=np.sqrt(np.mean(error**2)),
        median=np.median(error),
        coverage=covered.mean(),
        trusted_coverage=100 * both.sum() / trusted.sum() if trusted.any() else np.nan,
        flagged=100 - trusted.mean(),
        periods=failed.size,
        failed=failed.sum(),
    )


def measure(records, periods=(10, 5000), *, remote=True, **settings):
    """mtfast's score over these records, with these settings of `process`."""
    return score([misfits(record, ours(record, remote=remote, **settings), periods) for record in records])


def measure_peer(peer, records, periods=(10, 5000)):
    """A peer's score with each of its set-ups, over records by label."""
    return {
        setup: score(
            [misfits(r, theirs(peer, setup, r, label), periods) for label, r in records.items()], forgive=True
        )
        for setup in PEERS[peer]
    }


def better(setups):
    return min(setups.values(), key=lambda each: each.error)


def percent(value):
    return f"{value:.{2 if value < 10 else 0}f} %"


def error_cell(result, plain=None):
    """The error, with what it leaves out: failed periods, and those that only `plain` has."""
    failed = f", {result.failed} failed" if result.failed else ""
    fewer = (
        f", {plain.periods - result.periods} periods fewer"
        if plain and plain.periods > result.periods
        else ""
    )
    return percent(result.error) + failed + fewer


def verdict_cells(coverage, flagged):
    return [f"{coverage:.0f} %" if np.isfinite(coverage) else "-", f"{flagged:.0f} %"]


def cells(result, plain=None):
    """The error, then the columns of `VERDICT`."""
    return [error_cell(result, plain), *verdict_cells(result.trusted_coverage, result.flagged)]


def overall(results):
    """The coverage of all unflagged elements of these scores, and the lowest of any one."""
    judged = [result for result in results if np.isfinite(result.trusted_coverage)]
    if not judged:
        return "every element is flagged"
    coverages = [result.trusted_coverage for result in judged]
    mean = np.average(coverages, weights=[result.periods * (100 - result.flagged) for result in judged])
    flagged = np.average(
        [result.flagged for result in results], weights=[result.periods for result in results]
    )
    return f"{mean:.1f} % (lowest row {min(coverages):.0f} %), with {flagged:.1f} % flagged"
