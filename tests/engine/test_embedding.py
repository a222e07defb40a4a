"""Life inside another program: threads, forks, full disks, Ctrl-C, and folders that cannot be written."""

import errno
import io
import json
import multiprocessing
import os
import subprocess
import sys
import tempfile
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import numba
import numpy as np
import pytest
from engine_cases import copies, record, station

import mtfast
from mtfast.kernels import jit, lanes, regression
from mtfast.spectral.buffers import Budget, Buffer


def impedance(seed):
    source = record(seed=seed)
    return mtfast.process(source.local, source.remote, workers=2).z


def python(code, **environment):
    done = subprocess.run(
        [sys.executable, "-c", code], env=os.environ | environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_calls_from_several_threads():
    alone = [impedance(seed) for seed in range(3)]
    with ThreadPoolExecutor(6) as pool:
        np.testing.assert_array_equal(list(pool.map(impedance, [0, 1, 2] * 3)), alone * 3)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="this system cannot fork")
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_call_after_a_fork():
    before = impedance(0)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        np.testing.assert_array_equal(pool.apply_async(impedance, [0]).get(60), before)


def test_nothing_global_is_changed_or_left_running():
    code = """
import logging, os, sys, threading, warnings, numba, numpy, mtfast.synth
def state():
    root = logging.getLogger()
    return (root.level, root.handlers[:], dict(os.environ), threading.active_count(), numpy.geterr(),
            numba.config.NUMBA_NUM_THREADS, sys.getswitchinterval())
source, before = mtfast.synth.generate(1), state()
mtfast.process(source.local, source.remote)
assert state() == before
print([name for name in ("scipy.signal", "matplotlib", "pandas") if name in sys.modules])
"""
    assert python(code) == "[]\n"


def test_with_no_writable_folder_kernels_go_uncached(monkeypatch):
    def refuse(*_):
        raise PermissionError

    monkeypatch.setattr(os, "makedirs", lambda *_, **__: refuse())

    def double(value):
        return 2 * value

    with pytest.raises(RuntimeError):
        numba.njit(cache=True)(double)
    assert jit.kernel(double)(21) == 42


@pytest.mark.skipif(numba.config.DISABLE_JIT, reason="there is no cache")
def test_the_cache_notices_a_change_to_a_callee(tmp_path):
    folder = Path(regression.__file__).parent
    assert regression.fit_sample._cache._cache_file._source_stamp == jit._source_stamp(
        folder / "regression.py"
    )
    for path in folder.glob("*.py"):
        (tmp_path / path.name).write_bytes(path.read_bytes() + b"#" * (path == Path(lanes.__file__)))
    assert jit._source_stamp(tmp_path / "regression.py") != jit._source_stamp(folder / "regression.py")
    assert jit._source_stamp(tmp_path / "solve.py") == jit._source_stamp(folder / "solve.py")


@pytest.mark.skipif(numba.config.DISABLE_JIT, reason="there is no cache")
def test_an_upgrade_may_remove_a_type_that_the_cache_names(tmp_path):
    module = """
from collections import namedtuple
from mtfast.kernels import jit
{0} = namedtuple("{0}", "x")
@jit.kernel
def first(pair):
    return pair.x
print(first({0}(7)))
"""
    for name in ("Old", "Newer"):
        (tmp_path / "upgraded.py").write_text(module.format(name))
        done = subprocess.run(
            [sys.executable, "-c", "import upgraded"], cwd=tmp_path, capture_output=True, text=True
        )
        assert done.stdout == "7\n", done.stderr


def test_without_the_compiler_every_index_is_in_range_and_the_answer_is_the_same():
    code = """
import json, numpy, mtfast, mtfast.synth
source = mtfast.synth.generate(n_samples=700, seed=1)
channels = source.arrays["LOC"]
channels["ex"][300] += 1e4
channels["hy"][400] = numpy.nan
local = mtfast.Station.from_arrays(channels, 1, "2024-01-01T00:00:00.25", azimuths={"ex": 5})
print(json.dumps(abs(mtfast.process(local, source.remote, min_period=8, max_period=25).z).tolist()))
"""
    np.testing.assert_allclose(
        *(json.loads(python(code, NUMBA_DISABLE_JIT=flag)) for flag in "01"), atol=2e-3
    )


@pytest.fixture
def spill_files(monkeypatch):
    files, make = [], tempfile.TemporaryFile
    monkeypatch.setattr(
        tempfile, "TemporaryFile", lambda **options: files.append(make(**options)) or files[-1]
    )
    return files


def test_spilled_coefficients_are_removed(spill_files):
    mtfast.process(record().local)
    assert not spill_files
    mtfast.process(record().local, memory=0)
    assert spill_files and all(file.closed for file in spill_files)


def test_ctrl_c_stops_the_job_and_cleans_up(spill_files):
    local, _ = copies(record())
    reads = []

    class Interrupting:
        def __len__(self):
            return 2**18

        def __getitem__(self, part):
            reads.append(part)
            if threading.current_thread() is threading.main_thread() and part.stop - part.start > 100:
                raise KeyboardInterrupt
            return local["ex"][part]

    source = mtfast.Station.from_arrays(local | {"ex": Interrupting()}, 1, "2024-01-01")
    with pytest.raises(KeyboardInterrupt):
        mtfast.process(source, memory=0, chunk=2048, workers=2)
    assert len(reads) < 64  # of 128 chunks
    assert spill_files and all(file.closed for file in spill_files)


def test_a_full_disk_is_a_clear_error(monkeypatch):
    class Full(io.BytesIO):
        def write(self, _):
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(tempfile, "TemporaryFile", lambda **_: Full())
    with pytest.raises(mtfast.MtfastError, match=r"cannot spill.*No space left.*TMPDIR"):
        mtfast.process(station(next(copies(record()))), memory=0)


@pytest.mark.skipif(sys.platform != "linux", reason="needs posix_fallocate")
def test_a_spill_has_its_space_from_the_start_so_a_folder_may_fill_later(spill_files, monkeypatch):
    def refuse(*_):
        raise OSError(code, os.strerror(code))

    with closing(Buffer((4, 2**16), Budget(0))):
        assert os.fstat(spill_files[0].fileno()).st_blocks * 512 >= 2**20
    monkeypatch.setattr(os, "posix_fallocate", refuse)
    code = errno.ENOSPC
    with pytest.raises(mtfast.MtfastError, match=r"cannot spill.*No space left"):
        Buffer((4, 4), Budget(0))
    code = errno.EOPNOTSUPP
    with closing(Buffer((4, 4), Budget(0))) as buffer:
        assert not buffer.view().any()
    assert all(file.closed for file in spill_files)


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's limit of data")
@pytest.mark.parametrize("megabytes", [0, 1e6])
def test_a_store_may_be_larger_than_memory(megabytes):
    import resource

    limits = resource.getrlimit(resource.RLIMIT_DATA)
    used = int(Path("/proc/self/status").read_text().split("VmData:")[1].split()[0]) * 1024
    resource.setrlimit(resource.RLIMIT_DATA, (used + 2**25, limits[1]))
    try:
        with closing(Buffer((2, 2**25), Budget(megabytes))) as buffer:
            with buffer.writing(range(1, 2), 5, 7) as part:
                part[:] = 3
            assert buffer.view()[1, 4:8].tolist() == [0, 3, 3, 0]
    finally:
        resource.setrlimit(resource.RLIMIT_DATA, limits)


def test_progress_rises_to_one_in_the_calling_thread():
    seen = []
    mtfast.process(
        record().local, progress=lambda part: seen.append((threading.get_ident(), part)), workers=2
    )
    threads, parts = zip(*seen, strict=True)
    assert set(threads) == {threading.get_ident()}
    assert len(parts) > 5 and parts[-1] == 1 and (np.diff(parts) > -1e-9).all()
