"""The measurements behind the table of speed. Things that are compared are timed in turn."""

import compileall
import statistics
import sys
import tempfile
import time
from functools import cache, partial
from pathlib import Path

import numpy as np
import pyfftw

import mtfast
from benchmarks import records
from benchmarks.processes import PEERS, peer_input, run, run_peer
from mtfast.spectral.store import store_of

CORES = 2
BINARY, TEXT = ("mth5", "mth5"), ("lemi424", "iaga2002")  # formats of the local station and the remote
_BATCH = 256  # windows in one FFTW call, which keeps them in the cache


def median_seconds(rounds, *works, clock=time.perf_counter):
    """Of each work, after one call to warm up. They take turns, so a slow spell of the machine hits all alike."""
    seconds = [[] for _ in works]
    for _ in range(1 + rounds):
        for work, own in zip(works, seconds, strict=True):
            began = clock()
            work()
            own.append(clock() - began)
    return [statistics.median(own[1:]) for own in seconds]


def job(days=None, **settings):
    """The standard job from arrays, as a function to time. With `days`, its record is repeated to that length."""
    local, remote = records.standard().local, records.standard().remote
    if days:
        local, remote = records.lengthened(local, days), records.lengthened(remote, days)
    return partial(mtfast.process, local, remote=remote, **{"workers": CORES} | settings)


def broadband_job(workers=CORES):
    record = records.generated(**records.RECIPES["broadband"])
    return partial(mtfast.process, record.local, remote=record.remote, workers=workers)


def job_from_files(local, remote):
    """Each station has its own files, or one file holds both."""
    if local == remote:
        stations = [mtfast.read(local, station=name) for name in ("LOC", "RM1")]
    else:
        stations = [mtfast.read(local), mtfast.read(remote)]
    return mtfast.process(*stations, workers=CORES)


def separate_runs(count):
    """Both stations as `count` runs of 2000 samples, two hours apart, as a function that joins and processes them."""
    record, length = records.standard(), 2000

    def cut(station):
        (run,) = station.runs
        for k in range(count):
            channels = {name: s.data[k * length : (k + 1) * length] for name, s in run.sensors.items()}
            yield mtfast.Station.from_arrays(
                channels, 1, run.start + np.timedelta64(2 * k, "h"), name=station.name
            )

    parts = [list(cut(station)) for station in (record.local, record.remote)]
    return lambda: mtfast.process(*map(mtfast.Station.concat, parts), workers=CORES)


def tiny_station():
    tiny = records.tiny_records()
    return median_seconds(3, lambda: [mtfast.process(r.local, remote=r.remote) for r in tiny])[0] / len(tiny)


def bare_ffts():
    """FFTW's real transforms alone, of as many windows as the job has, on one thread, as a function to time."""
    record, calls = records.standard(), []
    with mtfast.spectra([record.local, record.remote]) as spectra:
        levels = [(level.level.window, level.gap_grades.size) for level in store_of(spectra).levels.values()]
    for length in {length for length, _ in levels}:
        windows = sum(count for own, count in levels if own == length)
        calls += [_fft_of_a_batch(length)] * round(windows / _BATCH)
    return lambda: [call() for call in calls]


def _fft_of_a_batch(length):
    source = pyfftw.zeros_aligned((_BATCH, length), np.float32)
    target = pyfftw.zeros_aligned((_BATCH, length // 2 + 1), np.complex64)
    execute = pyfftw.FFTW(source, target, flags=("FFTW_MEASURE",)).execute
    source[:] = np.random.default_rng(0).standard_normal(source.shape)
    return execute


def command(local, remote, **environment):
    """The cost of `mtfast process`, from these files to an EDI."""
    # As pip does on installing. With PYTHONDONTWRITEBYTECODE set, a checkout would be compiled in every run.
    compileall.compile_dir(Path(mtfast.__file__).parent, quiet=2)
    stations = [local, "--remote", remote]
    if local == remote:
        stations += ["--station", "LOC", "--remote-station", "RM1"]
    with tempfile.TemporaryDirectory() as folder:
        options = ["--workers", CORES, "-o", Path(folder) / "LOC.edi"]
        return run(sys.executable, "-m", "mtfast", "process", *stations, *options, **environment)


def first_runs():
    """The whole command with an empty kernel cache, and again."""
    with tempfile.TemporaryDirectory() as folder:
        return [command(*records.standard_files(*BINARY), NUMBA_CACHE_DIR=folder) for _ in range(2)]


def probe(name, *arguments):
    """The cost of a script in probes/, as a whole process."""
    return run(sys.executable, "-m", f"benchmarks.probes.{name}", *arguments)


def warm(cost_of, *arguments, runs=1):
    """The cost of a process's median run after the first, which may compile kernels and so take time and memory."""
    cost_of(*arguments)
    return statistics.median_low(cost_of(*arguments) for _ in range(runs))


def year(*memory):
    return warm(probe, "long_record", *records.standard_files(*BINARY), 365, *memory)


@cache
def peer_file(name):
    """The standard record as the peer takes it. mtfast is timed on the same file."""

    def make(path):
        with tempfile.TemporaryDirectory(dir=path.parent) as folder:
            peer_input(name, records.standard(), folder).replace(path)

    suffix = "h5" if name == "aurora" else "npz"
    return records.cached(f"standard-{records.fingerprint(records.standard())}/{name}.{suffix}", make)


def peer(name):
    """Seconds for the second job of a process, and the cost of a whole process that does the job once."""
    path, setup = peer_file(name), PEERS[name][0]
    _, result = run_peer(name, path, setup, repeats=2)
    if not np.isfinite(result["z"]).any():
        raise SystemExit(f"{name} gave no result, so its time means nothing")
    return result["seconds"][-1], run_peer(name, path, setup)[0]
