"""Noise as it is in the field, each kind on top of the scene "boulder", with and without the remote.

"Best" is mtfast told which spans are bad or, where the fault has no spans, given the record without it.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from benchmarks.records import DRAWS, draw, generated
from benchmarks.scores import (
    VERDICT,
    better,
    cells,
    error_cell,
    measure,
    measure_peer,
    misfits,
    ours,
    score,
)
from benchmarks.tables import markdown
from mtfast.base.times import NS
from mtfast.synth import cultural, natural, sensors
from mtfast.synth.source import Source


def _between_bursts(source, _start):
    """Less half a window on each side, so that the windows at a burst's edges are kept."""
    bursts, half = natural.bursts(source), 32
    return ~(bursts | np.roll(bursts, half) | np.roll(bursts, -half))


def _while_currents_flow(source, start):
    """The last train's current needs five time constants to die away."""
    return cultural.traction_hours(source, start) | cultural.traction_hours(source, start - 500)


class Row(NamedTuple):
    scene: str
    periods: tuple[float, float] = (10, 5000)  # those that the fault touches
    targets: tuple[float | None, float | None] = (None, None)  # per cent, with and without the remote
    bad: Callable | None = None  # gives the spoiled samples
    strengths: tuple[float, float] = (1, 1)  # a range, for a scene that draws no size of its own
    days: float = 4
    sample_rate: float = 1.0


# About 0.34 of the signal's rms, and 0.4 or more of its usual level. Least squares alone is then about 12 % low.
_STEADY = (0.62, 0.74)
ROWS = {
    "boulder": Row("clean"),
    "dead_band": Row("dead_band", (5, 17), (4, 12), _between_bursts),
    "steady_b": Row("b_noise", targets=(None, 7), strengths=_STEADY),
    "steady_b_short": Row("b_noise", (10, 200), (None, 3), strengths=_STEADY),
    "traction": Row("traction", (10, 1000), (1.5, 2), _while_currents_flow),
    "traction_at_remote": Row("traction_at_remote", (10, 1000), (2, 2), _while_currents_flow),
    "both_noisy": Row("both_noisy", targets=(2, None), bad=sensors.noisy_hours),
    "pipeline": Row("pipeline", (5, 100), (1, 1.5)),
    "loggers": Row("loggers", targets=(1.5, None)),
    "tides": Row("tides", (1000, 50_000), (2, None), days=120, sample_rate=1 / 60),
    "fence": Row("fence", (5, 100)),
    "rain": Row("rain"),
    "rounded_b": Row("rounded_b"),
    "pulsations": Row("pulsations"),
    "storm": Row("storm"),
}


def record(name, seed, *, fault=True):
    """One draw of a row. The seed also chooses the earth."""
    row, scene = ROWS[name], {"boulder": 1}
    if fault and row.scene != "clean":
        scene[row.scene] = float(np.random.default_rng(seed).uniform(*row.strengths))
    return generated(days=row.days, sample_rate=row.sample_rate, scene=scene, **draw(seed))


def bad_spans(name, seed):
    """The spans that the fault spoils, as `exclude` takes them."""
    (run,) = record(name, seed).local.runs
    bad = ROWS[name].bad(Source(run.n_samples, run.sample_rate, seed), run.start_ns / NS)
    edges = np.flatnonzero(np.diff(bad, prepend=False, append=False)).reshape(-1, 2)
    return [tuple(span) for span in run.start + (edges * (NS / run.sample_rate)).astype("timedelta64[ns]")]


def measure_row(name, seeds=range(DRAWS), *, remote=True, **settings):
    """mtfast's score in a row, with these settings of `process`."""
    return measure((record(name, seed) for seed in seeds), ROWS[name].periods, remote=remote, **settings)


def measure_best(name, seeds=range(DRAWS), *, remote=True):
    row, parts = ROWS[name], []
    for seed in seeds:
        made = record(name, seed, fault=row.bad is not None)
        estimate = ours(made, remote=remote, exclude=bad_spans(name, seed) if row.bad else ())
        parts.append(misfits(made, estimate, row.periods))
    return score(parts)


def report(names, seeds, peers=()):
    """Print the table, and return the scores of mtfast's defaults."""
    rows, results = [], []
    for name in names:
        row = ROWS[name]
        for remote, target in zip((True, False), row.targets, strict=True):
            default, plain = (
                measure_row(name, seeds, remote=remote, robust=robust) for robust in (True, False)
            )
            others = [""] * len(peers)
            if peers and remote and row.sample_rate == 1:
                made = {f"{name}-{seed}": record(name, seed) for seed in seeds}
                others = [error_cell(better(measure_peer(peer, made, row.periods))) for peer in peers]
            rows.append(
                [
                    *((name, "{}-{} s".format(*row.periods)) if remote else ("· no remote", "")),
                    *cells(default, plain),
                    error_cell(plain),
                    *others,
                    error_cell(measure_best(name, seeds, remote=remote), plain),
                    f"{target} %{' missed' * bool(default.error > target)}" if target else "",
                ]
            )
            results.append(default)
    print(f"Noise as it is in the field, over the seeds {seeds[0]} to {seeds[-1]}\n")
    print(markdown(["Row", "Periods", "mtfast", *VERDICT, "Least squares", *peers, "Best", "Target"], rows))
    return results
