"""Instruments that fail during the record, each on top of the scene "boulder": 4 days at 1 s, at 10 to 5000 s.

"Best" is the record without the fault, cut to the time in which the instrument was sound. "Time" is the most by which
a reported change is off, over the records.
"""

import numpy as np

from benchmarks.records import DRAWS, draw, generated
from benchmarks.scores import VERDICT, Estimate, cells, error_cell, measure, misfits, ours, process, score
from benchmarks.tables import markdown
from mtfast.synth.faults import FAULTS, faulty_samples
from mtfast.synth.source import Source

ROWS = dict.fromkeys(FAULTS, 1.5) | {"long_dead_ex": 2}  # the targets, in per cent
PERIODS = 10, 5000
_SECOND = np.timedelta64(1, "s")


def record(name, seed):
    """One draw of a row. The seed also chooses the earth."""
    return generated(days=4, scene={"boulder": 1, name: 1}, **draw(seed))


def faulty_span(name, seed):
    (run,) = record("clean", seed).local.runs
    when = faulty_samples(Source(run.n_samples, run.sample_rate, seed), name)
    return run.start + when.start * _SECOND, run.start + when.stop * _SECOND


def minutes_off(tf, made, span):
    """The greatest distance from a true change to the nearest reported one. Infinite if none is reported."""
    reported = [np.datetime64(change["time"]) for change in tf.provenance.get("changes", ())]
    true = [time for time in span if made.local.start < time < made.local.end]
    return max(min((abs(time - t) / _SECOND / 60 for t in reported), default=np.inf) for time in true)


def measure_row(name, seeds=range(DRAWS), *, remote=True, **settings):
    """mtfast's score in a row, and by how many minutes its times are off."""
    parts, minutes = [], []
    for seed in seeds:
        made = record(name, seed)
        tf = process(made.local, made.remote if remote else None, **settings)
        parts.append(misfits(made, Estimate(tf.period, tf.z, tf.z_err, tf.trusted.z), PERIODS))
        minutes.append(minutes_off(tf, made, faulty_span(name, seed)))
    return score(parts), max(minutes)


def measure_best(name, seeds, remote):
    sound = {seed: record("clean", seed) for seed in seeds}
    return score(
        [
            misfits(made, ours(made, remote=remote, exclude=[faulty_span(name, seed)]), PERIODS)
            for seed, made in sound.items()
        ]
    )


def report(names, seeds):
    """Print the table, and return the scores of mtfast's defaults."""
    rows, results = [], []
    for name in names:
        for remote in (True,) if "remote" in name else (True, False):
            default, minutes = measure_row(name, seeds, remote=remote)
            plain = measure((record(name, seed) for seed in seeds), remote=remote, robust=False)
            rows.append(
                [
                    name if remote else "· no remote",
                    *cells(default, plain),
                    f"{minutes:.0f} min" if np.isfinite(minutes) else "not found",
                    error_cell(plain),
                    error_cell(measure_best(name, seeds, remote), plain),
                    f"{ROWS[name]} %{' missed' * bool(default.error > ROWS[name])}",
                ]
            )
            results.append(default)
    print(f"Instruments that fail, over the seeds {seeds[0]} to {seeds[-1]}\n")
    print(markdown(["Row", "mtfast", *VERDICT, "Time", "Least squares", "Best", "Target"], rows))
    return results
