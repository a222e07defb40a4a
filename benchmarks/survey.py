"""Stations per minute and peak memory of `mtfast survey`: 14 days at 1 s a station, and one shared remote.

Each row is the median of several runs, in which the rows take turns: python -m benchmarks.survey
"""

import argparse
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import psutil
from distributed import LocalCluster

import mtfast
from benchmarks.records import cached
from benchmarks.tables import markdown
from mtfast import synth
from mtfast.synth.files import write_station

DAYS, SEED, STATIONS, FEW = 14, 7, 50, 10
LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}


def site(number):
    """A grid across a conductor that strikes 30° east of north: the position and the earth of a station."""
    north, east = number % 5 - 2, number // 5 - 4.5
    across = east * np.cos(np.radians(30)) - north * np.sin(np.radians(30))
    size = across / (1 + across**2)
    earth = replace(synth.EARTHS["rotated"].scaled(0.3 + abs(across)), tipper=(-0.5 * size, 0.866 * size))
    return 45 + 0.2 * north, 10 + 0.28 * east, earth


def record(number):
    """One seed gives every station the same source as the remote."""
    return synth.generate(DAYS, earth=site(number)[2], scene="e_spikes", seed=SEED)


def write(number, part, kind, folder):
    write_station(getattr(record(number), part), folder, kind, compress=kind == "iaga2002")


def survey_file(folder, count, kind, records=STATIONS):
    """Text takes much room, so every LEMI-424 station reads the first one's files."""
    remote = cached("survey/remote", partial(write, 0, "remote", "iaga2002"))
    lines = ['[defaults]\nremote = "RM1"', f"[stations.RM1]\nfiles = '{remote}'"]
    for number in range(count):
        source = number % records if kind == "mth5" else 0
        files = cached(f"survey/{kind}-{source:02}", partial(write, source, "local", kind))
        latitude, longitude, _ = site(number)
        lines.append(
            f"[stations.S{number:02}]\nfiles = '{files}'\nlatitude = {latitude}\nlongitude = {longitude}"
        )
    path = Path(folder) / f"{kind}-{count}.toml"
    path.write_text("\n".join(lines))
    return path


def measure(survey, output, *options):
    """Seconds, and the peak of the resident memory summed over the command and any cluster, in MB."""
    began, peak = time.perf_counter(), 0
    command = [sys.executable, "-m", "mtfast", "survey", survey, "-o", output, *options]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as running:
        family, looked = [], 0
        while running.poll() is None:
            with suppress(psutil.NoSuchProcess):
                if time.perf_counter() - looked > 0.5:
                    family, looked = psutil.Process().children(recursive=True), time.perf_counter()
                peak = max(peak, sum(process.memory_info().rss for process in family))
            time.sleep(0.05)
    if running.returncode:
        raise SystemExit(f"{' '.join(map(str, command))} failed")
    return time.perf_counter() - began, peak / 1e6


def stations_a_minute():
    """Of one whole `mtfast survey` of 50 stations from MTH5, with plots and index page, into a new folder.

    The stations take turns at ten records, which spares 2 GB of disk. Each still reads and processes its own.
    """
    with tempfile.TemporaryDirectory() as folder:
        seconds, _ = measure(survey_file(folder, STATIONS, "mth5", FEW), Path(folder) / "out")
    return 60 * STATIONS / seconds


def worst_error(output, count):
    """Of any station: the rms relative error of Z over 10 to 5000 s, in per cent."""
    errors = []
    for number in range(count):
        tf = mtfast.read_tf(output / f"S{number:02}.edi")
        kept = (tf.period >= 10) & (tf.period <= 5000)
        truth = site(number % STATIONS)[2].transfer(tf.period[kept])[:, :2]
        misfit = np.linalg.norm(tf.z[kept] - truth, axis=(1, 2)) / np.linalg.norm(truth, axis=(1, 2))
        errors.append(100 * np.sqrt(np.mean(misfit**2)))
    return max(errors)


def one_run(folder, count):
    """Each row's title, its number of stations, and its seconds and megabytes."""
    folder.mkdir()
    few, many, text = (
        survey_file(folder, *each) for each in ((FEW, "mth5"), (count, "mth5"), (FEW, "lemi424"))
    )
    yield "MTH5", FEW, measure(few, folder / "few")
    yield "MTH5", count, measure(many, folder / "many")
    yield "MTH5, nothing changed", count, measure(many, folder / "many")
    yield "LEMI-424 text", FEW, measure(text, folder / "text")
    with LocalCluster(n_workers=2, threads_per_worker=1, **LOOPBACK) as cluster:
        cost = measure(many, folder / "dask", "--scheduler", cluster.scheduler_address)
    yield "MTH5, two Dask workers", count, cost


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--stations", type=int, default=STATIONS, help="beyond 50, records are used again")
    parser.add_argument(
        "--keep", type=Path, metavar="FOLDER", help="make this folder, and leave the results in it"
    )
    parser.add_argument("--runs", type=int, default=3, help="how often the table is measured (default: 3)")
    args = parser.parse_args()
    if args.runs < 1:
        parser.error("--runs must be at least 1")

    with tempfile.TemporaryDirectory() as temporary:
        if args.keep:
            args.keep.mkdir()
        folder, count = args.keep or Path(temporary), args.stations
        measure(survey_file(folder, 1, "mth5"), folder / "warm")  # compiles the kernels if need be
        costs = defaultdict(list)
        for run in range(args.runs):
            for title, stations, cost in one_run(folder / f"run{run}", count):
                print(
                    f"run {run + 1} of {args.runs}: {title}, {stations} stations, {cost[0]:.1f} s",
                    file=sys.stderr,
                )
                costs[title, stations].append(cost)
        medians = {key: np.median(each, axis=0) for key, each in costs.items()}
        rows = [
            [title, str(stations), f"{seconds:.1f}", f"{60 * stations / seconds:.0f}", f"{megabytes:.0f}"]
            for (title, stations), (seconds, megabytes) in medians.items()
        ]
        print(markdown(["Run", "Stations", "Seconds", "Stations a minute", "Peak memory, MB"], rows))
        results = folder / "run0" / "many"
        print(f"\nThe worst station's Z is off by {worst_error(results, count):.2f} % rms.")
        written = sum(path.stat().st_size for path in results.rglob("*") if path.is_file())
        print(f"Results take {written / count / 1e3:.0f} kB a station.")
    binary, parsed = medians["MTH5", count][0] / count, medians["LEMI-424 text", FEW][0] / FEW
    per_worker = 2 * medians["MTH5, two Dask workers", count][0] / count
    print(
        f"1000 stations here: {1000 * binary / 60:.0f} min from MTH5, {1000 * parsed / 60:.0f} min from text."
    )
    print(f"On 32 Dask workers at {per_worker:.1f} s a station: {1000 * per_worker / 32:.0f} s.")


if __name__ == "__main__":
    main()
