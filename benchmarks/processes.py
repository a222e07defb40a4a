"""Whole processes, timed from outside: mtfast's own, and the peers in their environments."""

import os
import subprocess
import sys
import tempfile
import zlib
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.records import ROOT

# Each peer's set-ups, as its script in peers/ names them. The first is the fastest.
PEERS = {"razorback": ("M-estimator", "bounded-influence"), "aurora": ("hamming",)}
_SCRIPTS = ROOT / "benchmarks" / "peers"

# A child's peak memory starts at its parent's size, so a small process stands between the two.
_LAUNCHER = """
import resource, subprocess, sys, time
began = time.perf_counter()
status = subprocess.call(sys.argv[1:], stdout=subprocess.DEVNULL)
print(time.perf_counter() - began, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
sys.exit(status)
"""
_LOOP = """
import os, sys
os.sched_setaffinity(0, [int(sys.argv[1])])
os.sched_setscheduler(0, os.SCHED_IDLE, os.sched_param(0))
parent = os.getppid()
while os.getppid() == parent:
    pass
"""


class Cost(NamedTuple):
    seconds: float
    megabytes: float  # peak resident memory
    stderr: str


def run(*command, cwd=ROOT, **environment):
    done = subprocess.run(
        [sys.executable, "-c", _LAUNCHER, *map(str, command)],
        cwd=cwd,
        env=os.environ | environment,
        capture_output=True,
        text=True,
    )
    if done.returncode:
        raise SystemExit(f"{' '.join(map(str, command))} failed:\n{done.stderr}")
    seconds, peak = map(float, done.stdout.split())
    return Cost(seconds, peak * (1 if sys.platform == "darwin" else 1024) / 1e6, done.stderr)


@contextmanager
def cores_awake():
    """Give each core a loop that runs only when nothing else would, as Linux's `idle=poll` does."""
    loops = [subprocess.Popen([sys.executable, "-c", _LOOP, str(core)]) for core in os.sched_getaffinity(0)]
    try:
        yield
    finally:
        for loop in loops:
            loop.kill()
            loop.wait()


def _python(peer):
    python = ROOT / f".venv-{peer}" / "bin" / "python"
    if not python.exists():
        raise SystemExit(f"{peer} is not installed: run `make peers`")
    return python


def peer_input(peer, record, folder):
    """Write the record as the peer takes it. Neither takes NaN, so gaps get straight lines."""
    arrays = {}
    for station, channels in record.arrays.items():
        for name, values in channels.items():
            known = np.flatnonzero(np.isfinite(values))
            arrays[f"{station}_{name}"] = np.interp(np.arange(values.size), known, values[known])
    path = Path(folder) / "record.npz"
    np.savez(path, **arrays)
    if peer == "aurora":
        run(_python(peer), _SCRIPTS / "make_mth5.py", path, path.with_suffix(".h5"), cwd=folder)
        return path.with_suffix(".h5")
    return path


def peer_version(peer):
    """Names what is cached for a peer, so that a change of its script or its release makes it anew."""
    return f"{zlib.crc32((_SCRIPTS / f'run_{peer}.py').read_bytes() + (_SCRIPTS / f'{peer}.txt').read_bytes()):08x}"


def run_peer(peer, path, setup, repeats=1):
    """The cost of the whole process, and its result: period, z, z_err, tipper, and seconds per repeat."""
    with tempfile.TemporaryDirectory() as folder:
        result = Path(folder) / "result.npz"
        cost = run(_python(peer), _SCRIPTS / f"run_{peer}.py", path, result, repeats, setup, cwd=folder)
        with np.load(result) as arrays:
            return cost, dict(arrays)
