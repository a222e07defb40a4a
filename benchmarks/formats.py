"""A month of each record format at its logger's own rate, read and processed: python -m benchmarks.formats [ROW ...]

The samples are those of the standard record, played in a random order. The yardstick is the same station with its
samples in arrays; where those would take over 4 GB, with one cycle of them, from which a fifth of the reads are copied.
The two jobs are timed in turn, and each ratio is the median of those pairs. Peak memory is that of a whole process that
does the job from the files. The start of mt-io's child process, and its memory, are in neither figure.
"""

import argparse
import json
import statistics
import sys
import tempfile
import time
import warnings
import zlib
from dataclasses import replace
from importlib import import_module
from pathlib import Path

import numpy as np

import mtfast
from benchmarks import processes, records
from benchmarks.tables import markdown

# The function of tests/loggers/months.py, and the rate in Hz.
ROWS = {
    "npy": ("npy", 1),
    "npy-table": ("npy_table", 1),
    "iaf": ("iaf", 1 / 60),
    "imf": ("imf", 1 / 60),
    "wdc": ("wdc", 1 / 60),
    "lims": ("lims", 1 / 5),
    "miniseed": ("miniseed", 1),
    "miniseed-hourly": ("miniseed_hourly", 10),
    "orange-box": ("orange_box", 10),
    "metronix-ats": ("ats", 8),
    "metronix-atss": ("atss", 8),
    "phoenix-mtu5c": ("mtu5c", 30),
    "lemi417": ("lemi417", 1),
    "nims": ("nims", 8),
    "phoenix-mtu5a": ("mtu5a", 15),
}
# Only by name or with --all: each takes minutes, and up to 45 GB of the temporary folder.
LARGE_ROWS = {
    "metronix-ats-128": ("ats", 128),
    "metronix-atss-128": ("atss", 128),
    "phoenix-mtu5c-150": ("mtu5c", 150),
    "phoenix-mtu5c-bursts": ("mtu5c_with_bursts", 30),
    "lemi423": ("lemi423", 250),
    "z3d": ("z3d", 256),
}
TITLES = (
    "Format",
    "Rate",
    "Files",
    "Pairs",
    "From files",
    "From arrays",
    "Ratio",
    "In processor time",
    "Peak memory",
)

_MOST_HELD = 10**8  # samples of a channel
_JOB = """
import json, sys, mtfast
stations = [mtfast.read(folder, **hints) for folder, hints in json.loads(sys.argv[1]).items()]
mtfast.process(*stations, workers=int(sys.argv[2]))
"""


def standard_cycles():
    """Of the local station, and of a remote that is the same but for its own hx and hy."""
    local, remote = records.generated(**records.RECIPES["standard"]).arrays.values()
    return [{name: records.cycle_of(x) for name, x in own.items()} for own in (local, local | remote)]


def write(name, folder, cycle, seconds, rate):
    """Returns the hints that reading needs."""
    writer, _ = (ROWS | LARGE_ROWS)[name]
    months = import_module("loggers.months")
    return getattr(months, writer)(Path(folder), cycle, rate, round(seconds * rate)) or {}


def in_arrays(station, period):
    """Samples that come again in a later burst are held once."""
    held = {}

    def loaded(data):
        values = np.array(data[: period if len(data) > _MOST_HELD else None], float)
        values = held.setdefault(zlib.crc32(values), values)
        return records.Shuffled(values, len(data)) if len(data) > _MOST_HELD else values

    runs = (
        replace(run, sensors={name: replace(s, data=loaded(s.data)) for name, s in run.sensors.items()})
        for run in station.runs
    )
    return replace(station, runs=tuple(runs))


def timed(job):
    """By the clock, and of the processor."""
    began = time.perf_counter(), time.process_time()
    job()
    return time.perf_counter() - began[0], time.process_time() - began[1]


def row(name, rate, days, runs, workers, remote):
    cycles, sources = standard_cycles()[: 1 + remote], {}
    with tempfile.TemporaryDirectory() as folder:
        for station, cycle in zip(("local", "remote"), cycles, strict=False):
            (own := Path(folder) / station).mkdir()
            sources[str(own)] = write(name, own, cycle, 86400 * days, rate) | {"name": station}
        sizes = [path.stat().st_size for path in Path(folder).rglob("*") if path.is_file()]
        time.sleep(2)  # a file that is younger is checked by its content at each read
        peak = processes.run(sys.executable, "-c", _JOB, json.dumps(sources), workers).megabytes

        def read():
            return [mtfast.read(source, **hints) for source, hints in sources.items()]

        stations = [in_arrays(station, len(cycles[0]["hx"])) for station in read()]
        jobs = (
            lambda: mtfast.process(*read(), workers=workers),
            lambda: mtfast.process(*stations, workers=workers),
        )
        warming = int(name in ROWS)  # which is nothing beside a large row's time
        pairs = np.array([[timed(job) for job in jobs] for _ in range(warming + runs)])[warming:]
    files, arrays = pairs[:, 0], pairs[:, 1]
    times = (f"{statistics.median(each[:, 0]):.3g} s" for each in (files, arrays))
    ratios = (f"{ratio:.2f}" for ratio in np.median(files / arrays, axis=0))
    size = f"{len(sizes)}, {sum(sizes) / 1e6:.0f} MB"
    return [name, f"{rate:.3g} Hz", size, str(runs), *times, *ratios, f"{peak:.0f} MB"]


def main():
    known = ROWS | LARGE_ROWS
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", metavar="ROW", help=f"of {', '.join(known)}")
    parser.add_argument("--all", action="store_true", help="the large rows too")
    parser.add_argument("--remote", action="store_true", help="with a remote in the same format")
    parser.add_argument("--rate", type=int, help="Hz, in place of the row's own, if the format can have it")
    parser.add_argument("--days", type=int, default=30)
    parser.add_argument("--runs", type=int, help="pairs of timed jobs: by default 7, and 3 in a large row")
    parser.add_argument("--workers", type=int, default=2)
    options = parser.parse_args()
    if unknown := set(options.rows) - set(known):
        parser.error(f"no such row: {', '.join(sorted(unknown))}")
    sys.path.insert(0, str(records.ROOT / "tests"))
    warnings.simplefilter("ignore", mtfast.MtfastWarning)
    rows = []
    for name in options.rows or (known if options.all else ROWS):
        runs = options.runs or (7 if name in ROWS else 3)
        rate = options.rate or known[name][1]
        rows.append(row(name, rate, options.days, runs, options.workers, options.remote))
        print(*rows[-1], sep=" | ", file=sys.stderr)
    print(markdown(TITLES, rows))


if __name__ == "__main__":
    main()
