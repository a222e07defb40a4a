"""Speed and memory against their targets: python -m benchmarks.speed

The standard job is 28 days of 7 channels at 1 s with spikes in E: robust remote reference, impedance and
tipper, on two cores. Times are medians, and each ratio comes from this one run.
"""

import argparse
import json
import os
import platform
import sys
import warnings
from pathlib import Path
from typing import NamedTuple

import mtfast
from benchmarks import measures
from benchmarks.processes import PEERS
from benchmarks.records import ROOT
from benchmarks.tables import markdown, verdict

BASELINE = ROOT / ".benchmarks" / "baseline.json"
TOLERANCE = 1.2  # a cost this many times its baseline is a regression


class Row(NamedTuple):
    measure: str
    measured: str
    target: str = ""
    met: bool | None = None
    cost: float | None = None  # mtfast's own seconds or megabytes, for the baseline


def timed(measure, seconds):
    return Row(measure, f"{seconds:.3g} s", cost=seconds)


def at_least(measure, ratio, least):
    return Row(measure, f"{ratio:.3g}×", f"at least {least:g}×", ratio >= least)


def at_most(measure, ratio, most):
    return Row(measure, f"{ratio:.3g}×", f"at most {most:g}×", ratio <= most)


def peak(measure, megabytes, most):
    return Row(
        f"Peak memory, {measure}", f"{megabytes:.0f} MB", f"under {most} MB", megabytes < most, megabytes
    )


def faster_peer():
    return min(measures.peer(name)[0] for name in PEERS)


def job(peers):
    for name in PEERS if peers else ():
        seconds, whole = measures.peer(name)
        yield Row(f"{name.title()}, standard job, warm", f"{seconds:.3g} s")
        yield Row(f"{name.title()}, whole process", f"{whole.seconds:.3g} s, {whole.megabytes:.0f} MB")
    yield timed("Standard job from arrays, warm", measures.job())
    if peers:
        yield at_least("· speed over the faster peer", faster_peer() / measures.job(), 100)
    real, packed = measures.bare_ffts(packed=False), measures.bare_ffts(packed=True)
    yield at_most(
        f"· time over FFTW's real transforms of its windows ({real:.2g} s)", measures.job() / real, 4
    )
    yield at_most(f"· time over its own bare FFTW calls ({packed:.2g} s)", measures.job() / packed, 4)


def plain(peers):
    seconds = measures.job(robust=False)
    yield timed("Standard job, robust=False", seconds)
    if peers:
        yield at_least("· speed over the faster peer", faster_peer() / seconds, 200)


def workers(_):
    yield timed("Standard job, one worker", measures.job(workers=1))
    yield at_least("· speed of two workers over one", measures.job(workers=1) / measures.job(), 1.7)


def command(peers):
    seconds, floor = measures.command().seconds, measures.start_up_floor()
    yield timed("Whole command, MTH5 to EDI", seconds)
    if peers:
        yield at_least(
            "· speed over Aurora's whole process", measures.peer("aurora")[1].seconds / seconds, 12
        )
    ratio = (seconds - measures.job()) / floor
    yield at_most(f"· less the job, over the imports and one cached kernel ({floor:.2g} s)", ratio, 1.5)


def parsing(_):
    for kind, title in (("iaga2002", "IAGA-2002"), ("lemi424", "LEMI-424")):
        ours, pandas = measures.parsing(kind)
        yield timed(f"Parsing 4 days of {title}", ours)
        yield at_least("· speed over pandas.read_csv", pandas / ours, 5)
    whole, reading = measures.text_job()
    yield timed("Standard job from LEMI-424 and IAGA-2002", whole)
    ratio = whole / (reading + measures.job())
    yield at_most(f"· time over one reading ({reading:.2g} s) and then the job", ratio, 1)


def imports(_):
    ways = {"import mtfast": ("-c", "import mtfast"), "mtfast --help": ("-m", "mtfast", "--help")}
    for title, arguments in ways.items():
        loaded = sorted(measures.heavy_imports(*arguments))
        yield Row(
            f"`{title}` loads numba or matplotlib", ", ".join(loaded) or "neither", "neither", not loaded
        )


def first_run(peers):
    first, second = measures.first_runs()
    if "compiling" not in first.stderr:
        raise SystemExit("the first run compiled nothing, so the cache was not empty")
    seconds, again = first.seconds - second.seconds, "compiling" in second.stderr
    yield timed("Compiling, first run", seconds)
    if peers:
        yield at_most("· time over Aurora's whole process", seconds / measures.peer("aurora")[1].seconds, 1)
    yield Row("· the next process compiles", "again" if again else "nothing", "nothing", not again)


def memory(_):
    measures.command_once(measures.TEXT)  # compiling the parser takes memory of its own
    yield peak("28 days from MTH5", measures.command().megabytes, 350)
    yield peak("28 days from text", measures.command_once(measures.TEXT).megabytes, 350)
    yield peak("a year from a sliceable source", measures.year().megabytes, 500)
    more = measures.year(256).megabytes - measures.year(0).megabytes
    yield Row(
        "· rise from memory=0 to memory=256", f"{more:.0f} MB", "at most 256 MiB", more <= 256 * 1.048576
    )


def scaling(_):
    yield timed("Ten times the record", measures.repeated_job(10))
    yield at_most("· time over the standard job", measures.repeated_job(10) / measures.repeated_job(1), 11)


def tiny(_):
    seconds = measures.tiny_station()
    yield Row(
        "200 stations of 4096 samples, each", f"{1e3 * seconds:.2g} ms", "5 ms", seconds <= 5e-3, seconds
    )


GROUPS = {
    group.__name__: group
    for group in (job, plain, workers, command, parsing, imports, first_run, memory, scaling, tiny)
}


def compare(costs, path):
    """Print each cost over its baseline, and say whether none has grown too much."""
    baseline = json.loads(path.read_text())
    ratios = {measure: cost / baseline[measure] for measure, cost in costs.items() if measure in baseline}
    if not ratios:
        raise SystemExit(f"{path} holds none of the rows that were measured")
    rows = [[name, f"{r:.2f}×", "REGRESSION" if r > TOLERANCE else "ok"] for name, r in ratios.items()]
    print("\n" + markdown(["Measure", "Cost over the baseline", "Verdict"], rows))
    return max(ratios.values()) <= TOLERANCE


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--rows", nargs="+", choices=GROUPS, default=list(GROUPS), help="default: all")
    parser.add_argument("--peers", action="store_true", help="also run Razorback and Aurora")
    file = {"nargs": "?", "const": BASELINE, "type": Path, "metavar": "FILE"}
    parser.add_argument("--save", **file, help="keep these costs as the baseline")
    parser.add_argument("--compare", **file, help=f"fail if a cost is over {TOLERANCE:g} times its baseline")
    args = parser.parse_args()
    if args.compare and not args.compare.is_file():
        parser.error(f"there is no baseline at {args.compare}: make one with --save")

    warnings.simplefilter("ignore", mtfast.MtfastWarning)
    rows = []
    for name in args.rows:
        print(f"measuring: {name}", file=sys.stderr)
        rows += GROUPS[name](args.peers)
    print(f"mtfast {mtfast.__version__}, Python {platform.python_version()}, ", end="")
    print(f"{platform.system()} {platform.machine()}, {os.cpu_count()} cores\n")
    cells = [[*row[:3], "" if row.met is None else verdict(row.met)] for row in rows]
    print(markdown(["Measure", "Measured", "Target", "Verdict"], cells))

    costs = {row.measure: row.cost for row in rows if row.cost is not None}
    steady = compare(costs, args.compare) if args.compare else True
    if args.save:
        earlier = json.loads(args.save.read_text()) if args.save.exists() else {}
        args.save.parent.mkdir(parents=True, exist_ok=True)
        args.save.write_text(json.dumps(earlier | costs, indent=2) + "\n")
    return 0 if steady else 1


if __name__ == "__main__":
    sys.exit(main())
