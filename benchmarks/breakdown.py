"""Where the standard job's time goes, and how well this machine's cores scale: python -m benchmarks.breakdown"""

import cProfile
import pstats
import statistics
import threading
import time
from collections import defaultdict
from functools import partial
from pathlib import Path

import numpy as np

import mtfast
from benchmarks import measures, records
from benchmarks.tables import markdown
from mtfast.kernels.spectral import REACH, decimate
from mtfast.spectral.cascade import VECTOR_TAPS

# By the name of the function whose own time it is.
PARTS = {
    "difference": "First differences",
    "mend_events": "Repair",
    "decimate": "Decimation",
    "transform_windows": "Detrend, taper and FFT, into fresh memory",
    "fit_sample": "Robust fits to the samples",
    "sum_windows": "Weighted sums over all windows",
}
OTHER, PYTHON = "Other kernels", "Python and small NumPy calls"


def kernel_seconds(job):
    profile, seconds = cProfile.Profile(), defaultdict(float)
    profile.runcall(job)
    for (path, _, name), (_, _, own, *_) in pstats.Stats(profile).stats.items():
        if Path(path).parent.name == "kernels" and Path(path).stem != "layout":
            seconds[PARTS.get(name, OTHER)] += own
    return seconds


def split(job, rounds=11):
    """Seconds per part of a job on one worker. The profiler slows Python, so that is timed without it."""
    (whole,), runs = measures.median_seconds(rounds, job), [kernel_seconds(job) for _ in range(rounds)]
    parts = {part: statistics.median(run[part] for run in runs) for part in (*PARTS.values(), OTHER)}
    return parts | {PYTHON: whole - sum(parts.values()), "All": whole}


def column(record, robust):
    return split(partial(mtfast.process, record.local, record.remote, robust=robust, workers=1))


def scaling_of_a_bare_kernel():
    """Two threads against one, with no memory traffic and almost no Python: the most that any job can gain."""

    def work():
        series, out = np.ones((1, 2**18 + 128), np.float32), np.empty(2**16, np.float32)
        for _ in range(1500):
            decimate(series, REACH, VECTOR_TAPS, out, 0, out.size)

    def together(count):
        threads = [threading.Thread(target=work) for _ in range(count)]
        for step in (threading.Thread.start, threading.Thread.join):
            for thread in threads:
                step(thread)

    one, two = measures.median_seconds(11, partial(together, 1), partial(together, 2))
    return 2 * one / two


def cost_of_a_pause():
    """The job on one worker after a sleep of 1 ms, over the same with none. Near 1 on a machine of one's own.

    A virtual core that has once been idle can be slow for longer than a job lasts. Two workers wait for each other,
    and so bring that about.
    """
    job, ratios = measures.job(workers=1), []
    for _ in range(7):
        (steady,), (paused,) = (
            measures.median_seconds(5, work) for work in (job, lambda: (time.sleep(1e-3), job()))
        )
        ratios.append(paused / steady)
    return statistics.median(ratios)


def main():
    columns = [
        column(records.standard(), True),
        column(records.standard(), False),
        column(records.tiny_records(1)[0], True),
    ]
    if absent := [part for part, seconds in columns[0].items() if not seconds]:
        raise SystemExit(f"the standard job ran no function that PARTS names for: {', '.join(absent)}")
    rows = [[part, *(f"{1e3 * each[part]:.1f}" for each in columns)] for part in columns[0]]
    print(markdown(["Milliseconds", "Standard job", "`robust=False`", "4096 samples"], rows))
    print(f"\nA bare kernel on two threads: {scaling_of_a_bare_kernel():.2f}× one")
    print(f"The job on one worker after a pause of 1 ms: {cost_of_a_pause():.2f}× as long")


if __name__ == "__main__":
    main()
