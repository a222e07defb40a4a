"""The measurements behind the table of speed. Each is taken once in a run, when a row first needs it."""

import statistics
import sys
import tempfile
import time
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pyfftw

import mtfast
from benchmarks import records
from benchmarks.processes import Cost, peer_input, run, run_peer
from mtfast.spectral.fft import Transform
from mtfast.spectral.store import store_of

CORES = 2
BINARY, TEXT = ("mth5", "mth5"), ("lemi424", "iaga2002")  # formats of the local station and the remote
_CHUNK = 65536
_BATCH = 256  # windows in one FFTW call, which keeps them in the cache


def median_seconds(work, repeats):
    """After one call to warm up."""
    work()
    seconds = []
    for _ in range(repeats):
        began = time.perf_counter()
        work()
        seconds.append(time.perf_counter() - began)
    return statistics.median(seconds)


def median_cost(costs):
    seconds, megabytes, stderr = zip(*costs, strict=True)
    return Cost(statistics.median(seconds), statistics.median(megabytes), "".join(stderr))


@cache
def job(robust=True, workers=CORES):
    record = records.standard()
    return median_seconds(
        lambda: mtfast.process(record.local, remote=record.remote, robust=robust, workers=workers), 11
    )


@cache
def repeated_job(times):
    record, days = records.standard(), times * records.RECIPES["standard"]["days"]
    local, remote = (records.lengthened(station, days) for station in (record.local, record.remote))
    return median_seconds(lambda: mtfast.process(local, remote=remote, workers=CORES), max(3, 11 // times))


@cache
def tiny_station():
    tiny = records.tiny_records()
    return median_seconds(lambda: [mtfast.process(r.local, remote=r.remote) for r in tiny], 3) / len(tiny)


@cache
def bare_ffts(packed):
    """FFTW alone on as many windows as the job has, as if the cores shared them perfectly.

    It makes either FFTW's own real transforms, or the faster `packed` complex ones that mtfast asks for.
    """
    record, seconds = records.standard(), 0.0
    with mtfast.spectra([record.local, record.remote]) as spectra:
        levels = [(level.level.window, level.damage.size) for level in store_of(spectra).levels.values()]
    for length in {length for length, _ in levels}:
        windows = sum(count for own, count in levels if own == length)
        seconds += _fft_seconds(length, round(windows / _BATCH), packed)
    return seconds / CORES


def _fft_seconds(length, batches, packed):
    if packed:
        transform = Transform(length, _BATCH)
        source, execute = transform.windows, transform.execute
    else:
        source = pyfftw.zeros_aligned((_BATCH, length), np.float32)
        target = pyfftw.zeros_aligned((_BATCH, length // 2 + 1), np.complex64)
        execute = pyfftw.FFTW(source, target, flags=("FFTW_MEASURE",)).execute
    source[:] = np.random.default_rng(0).standard_normal(source.shape)
    return median_seconds(lambda: [execute() for _ in range(batches)], 11)


def command_once(formats=BINARY, **environment):
    local, remote = records.standard_files(*formats)
    with tempfile.TemporaryDirectory() as folder:
        options = ["--remote", remote, "--workers", CORES, "-o", Path(folder) / "LOC.edi"]
        return run(sys.executable, "-m", "mtfast", "process", local, *options, **environment)


@cache
def command():
    return median_cost([command_once() for _ in range(6)][1:])


@cache
def first_runs():
    """The whole command with an empty kernel cache, and again."""
    with tempfile.TemporaryDirectory() as folder:
        return [command_once(NUMBA_CACHE_DIR=folder) for _ in range(2)]


@cache
def start_up_floor():
    return median_cost([run(sys.executable, "benchmarks/probes/floor.py") for _ in range(6)][1:]).seconds


def heavy_imports(*arguments):
    log = run(sys.executable, "-X", "importtime", *arguments).stderr
    return {line.rpartition("|")[2].strip() for line in log.splitlines()} & {"numba", "matplotlib"}


@cache
def year(*memory):
    files = records.standard_files(*BINARY)
    return run(sys.executable, "-m", "benchmarks.probes.long_record", *files, 365, *memory)


def _read_through(source):
    """As the engine reads: chunk by chunk, each channel in turn, here on one thread."""
    for each in mtfast.read(source).runs:
        for first in range(0, each.n_samples, _CHUNK):
            for sensor in each.sensors.values():
                sensor.data[first : min(first + _CHUNK, each.n_samples)]


@cache
def parsing(kind):
    """Seconds for four daily files: mtfast's, and pandas' with its C engine and the stamps left as text."""
    lemi, iaga = records.standard_files(*TEXT)
    files = sorted((lemi if kind == "lemi424" else iaga).iterdir())[:4]
    options = {"sep": r"\s+", "header": None, "engine": "c", "skiprows": 0 if kind == "lemi424" else 13}
    return (
        median_seconds(lambda: _read_through(files), 5),
        median_seconds(lambda: [pd.read_csv(file, **options) for file in files], 3),
    )


@cache
def text_job():
    """Seconds for the standard job from LEMI-424 and IAGA-2002 files, and for reading them once."""
    local, remote = records.standard_files(*TEXT)
    return (
        median_seconds(
            lambda: mtfast.process(mtfast.read(local), remote=mtfast.read(remote), workers=CORES), 3
        ),
        median_seconds(lambda: (_read_through(local), _read_through(remote)), 3),
    )


@cache
def peer(name):
    """Seconds of computing in a warm process, and the cost of a whole process that does the job once."""
    with tempfile.TemporaryDirectory() as folder:
        path = peer_input(name, records.standard(), folder)
        _, result = run_peer(name, path, repeats=3)
        if not np.isfinite(result["z"]).any():
            raise SystemExit(f"{name} gave no result, so its time means nothing")
        # Only Aurora's whole process enters a target.
        whole = median_cost([run_peer(name, path)[0] for _ in range(3 if name == "aurora" else 1)])
    return statistics.median(result["seconds"]), whole
