"""Speed and memory: python -m benchmarks.speed

The standard job is 28 days of 7 channels at 1 s with spikes in E: robust remote reference, impedance and
tipper, on two cores. The whole table is measured several times over, and each row gives the median of
those runs and their range. A ratio is taken within a run, from things that were timed in turn.
"""

import argparse
import json
import os
import platform
import statistics
import sys
import time
import warnings
from collections import defaultdict
from contextlib import nullcontext
from functools import partial
from itertools import product
from pathlib import Path

import mtfast
from benchmarks import breakdown, measures, parsing, records
from benchmarks.measures import BINARY, CORES, TEXT, median_seconds, warm
from benchmarks.processes import cores_awake
from benchmarks.survey import stations_a_minute
from benchmarks.tables import markdown

BASELINE = records.ROOT / ".benchmarks" / "baseline.json"
TOLERANCE = 1.2  # a cost this many times its baseline is a regression

# Each group of rows yields (measure, value, unit).


def job():
    ours, plain, alone, real = median_seconds(
        11,
        measures.job(),
        measures.job(robust=False),
        measures.job(workers=1),
        measures.bare_ffts(),
    )
    yield "Standard job from arrays", ours, "s"
    yield "Standard job with `robust=False`", plain, "s"
    yield "Standard job on one worker", alone, "s"
    yield "Speed of two workers over one", alone / ours, "×"
    # A virtual core can be slow for a while after a wait, and two workers leave it so for the next call too.
    (steady,) = median_seconds(11, measures.job(workers=1))
    yield "Standard job on one worker, call after call", steady, "s"
    yield "Speed of two workers over that", steady / ours, "×"
    yield "Time over FFTW's real transforms of the same windows", ours / (real / CORES), "×"


def razorback():
    """Arrays against the same arrays."""
    jobs = partial(median_seconds, 11, measures.job(), measures.job(robust=False))
    before, (theirs, their_process), after = jobs(), measures.peer("razorback"), jobs()
    ours, plain = map(statistics.mean, zip(before, after, strict=True))
    our_process = warm(measures.probe, "from_arrays", measures.peer_file("razorback"))
    yield "Razorback from arrays", theirs, "s"
    yield "Speed over Razorback, from arrays", theirs / ours, "×"
    yield "The same with `robust=False`", theirs / plain, "×"
    yield "Peak memory from arrays", our_process.megabytes, "MB"
    yield "Razorback's peak memory from arrays", their_process.megabytes, "MB"


def aurora():
    """A file against the same file, which the mth5 package wrote."""
    path = measures.peer_file("aurora")
    (ours,) = median_seconds(5, partial(measures.job_from_files, path, path))
    theirs, their_process = measures.peer("aurora")
    our_process = warm(measures.command, path, path, runs=5)
    yield "Standard job from Aurora's MTH5 file", ours, "s"
    yield "Aurora from that file", theirs, "s"
    yield "Speed over Aurora, from that file", theirs / ours, "×"
    yield "Whole command, that file to EDI", our_process.seconds, "s"
    yield "Aurora's whole process, that file to EDI", their_process.seconds, "s"
    yield "Speed over Aurora's whole process", their_process.seconds / our_process.seconds, "×"
    yield "Peak memory from that file", our_process.megabytes, "MB"
    yield "Aurora's peak memory from that file", their_process.megabytes, "MB"


def text():
    for kind, title in (("iaga2002", "IAGA-2002"), ("lemi424", "LEMI-424")):
        files = parsing.files(kind)
        ours, pandas = median_seconds(
            5, partial(parsing.with_mtfast, files), partial(parsing.with_pandas, files, kind)
        )
        yield f"Parsing {parsing.DAYS} days of {title}", ours, "s"
        yield f"Speed over `pandas.read_csv`, {title}", pandas / ours, "×"
    from_text = partial(measures.job_from_files, *records.standard_files(*TEXT))
    whole, from_arrays = median_seconds(7, from_text, measures.job())
    yield "Standard job from LEMI-424 and IAGA-2002 text", whole, "s"
    yield "Time from text over that from arrays", whole / from_arrays, "×"


def command():
    whole = warm(measures.command, *records.standard_files(*BINARY), runs=5)
    yield "Whole command, MTH5 to EDI", whole.seconds, "s"
    yield (
        "Starting Python and importing NumPy, Numba and h5py",
        warm(measures.probe, "floor", runs=5).seconds,
        "s",
    )


def first_run():
    first, second = measures.first_runs()
    if "compiling" not in first.stderr:
        raise SystemExit("the first run compiled nothing, so the cache was not empty")
    if "compiling" in second.stderr:
        raise SystemExit("the second run compiled again, so the cache does not work")
    yield "Compiling, on the first run only", first.seconds - second.seconds, "s"


def memory():
    for title, formats in (("MTH5", BINARY), ("text", TEXT)):
        cost = warm(measures.command, *records.standard_files(*formats))
        yield f"Peak memory of the command from {title}", cost.megabytes, "MB"
    yield "Peak memory for a year", measures.year().megabytes, "MB"
    yield "Peak memory for a year with `memory=0`", measures.year(0).megabytes, "MB"


def scaling():
    days = records.RECIPES["standard"]["days"]
    once, tenfold = median_seconds(5, measures.job(days), measures.job(10 * days))
    yield "Ten times the record", tenfold, "s"
    yield "Time of ten times the record over once", tenfold / once, "×"
    few, many = median_seconds(3, *map(measures.separate_runs, (100, 1000)), clock=time.process_time)
    yield "Processor time of 1000 separate runs", many, "s"
    yield "Processor time of 1000 separate runs over 100", many / few, "×"


def tiny():
    yield "A station of 4096 samples", 1e3 * measures.tiny_station(), "ms"


def broadband():
    yield "Broadband: 6 hours of 7 channels at 1 kHz", *median_seconds(3, measures.broadband_job()), "s"


def cores():
    """Amdahl's law. All but the kernels holds the interpreter lock, and so counts as serial."""
    for title, job in (
        ("standard job", measures.job(workers=1)),
        ("broadband job", measures.broadband_job(1)),
    ):
        parts = breakdown.split(job, rounds=5)
        serial = parts[breakdown.PYTHON] / parts["All"]
        yield f"Serial share of the {title}", 100 * serial, "%"
        for count in (8, 32):
            yield (
                f"Estimate for the {title}: {count} cores over one",
                1 / (serial + (1 - serial) / count),
                "×",
            )


def survey():
    yield "Survey with plots and index page", stations_a_minute(), "stations a minute"


GROUPS = {
    group.__name__: group
    for group in (job, text, command, first_run, memory, scaling, tiny, broadband, cores, survey)
}
PEER_GROUPS = {group.__name__: group for group in (razorback, aurora)}


def figure(value):
    return f"{value:.0f}" if value >= 100 else f"{value:#.3g}".rstrip(".")


def table(rows):
    cells = [
        [
            measure,
            figure(statistics.median(values)) + (unit if unit == "×" else f" {unit}"),
            f"{figure(min(values))} to {figure(max(values))}",
        ]
        for (measure, unit), values in rows.items()
    ]
    return markdown(["Measure", "Median", "Range"], cells)


def compare(costs, path):
    """Print each cost over its baseline, and say whether none has grown too much."""
    baseline = json.loads(path.read_text())
    ratios = {measure: cost / baseline[measure] for measure, cost in costs.items() if measure in baseline}
    if not ratios:
        raise SystemExit(f"{path} holds none of the rows that were measured")
    rows = [[name, f"{r:.2f}×", "REGRESSION" if r > TOLERANCE else "ok"] for name, r in ratios.items()]
    print("\n" + markdown(["Measure", "Cost over the baseline", "Change"], rows))
    return max(ratios.values()) <= TOLERANCE


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--rows", nargs="+", choices=GROUPS | PEER_GROUPS, help="default: all but the peers")
    parser.add_argument("--runs", type=int, default=3, help="how often the table is measured (default: 3)")
    parser.add_argument("--peers", action="store_true", help="also run Razorback and Aurora")
    parser.add_argument("--awake", action="store_true", help="keep the cores from going idle (Linux)")
    file = {"nargs": "?", "const": BASELINE, "type": Path, "metavar": "FILE"}
    parser.add_argument("--save", **file, help="keep these costs as the baseline")
    parser.add_argument("--compare", **file, help=f"fail if a cost is over {TOLERANCE:g} times its baseline")
    args = parser.parse_args()
    if args.runs < 1:
        parser.error("--runs must be at least 1")
    if args.compare and not args.compare.is_file():
        parser.error(f"there is no baseline at {args.compare}: make one with --save")

    warnings.simplefilter("ignore", mtfast.MtfastWarning)
    names = dict.fromkeys([*(args.rows or GROUPS), *(PEER_GROUPS if args.peers else ())])
    own, beside_peers = defaultdict(list), defaultdict(list)
    with cores_awake() if args.awake else nullcontext():
        for run, name in product(range(args.runs), names):
            print(f"run {run + 1} of {args.runs}: {name}", file=sys.stderr)
            for measure, value, unit in (GROUPS | PEER_GROUPS)[name]():
                (own if name in GROUPS else beside_peers)[measure, unit].append(value)
    print(f"mtfast {mtfast.__version__}, Python {platform.python_version()}, ", end="")
    print(f"{platform.system()} {platform.machine()}, {os.cpu_count()} cores, {args.runs} runs", end="")
    print(", cores kept awake" if args.awake else "")
    for rows in filter(None, (own, beside_peers)):
        print("\n" + table(rows))

    costs = {
        measure: statistics.median(values)
        for (measure, unit), values in own.items()
        if unit in ("s", "ms", "MB")
    }
    steady = compare(costs, args.compare) if args.compare else True
    if args.save:
        earlier = json.loads(args.save.read_text()) if args.save.exists() else {}
        args.save.parent.mkdir(parents=True, exist_ok=True)
        args.save.write_text(json.dumps(earlier | costs, indent=2) + "\n")
    return 0 if steady else 1


if __name__ == "__main__":
    sys.exit(main())
