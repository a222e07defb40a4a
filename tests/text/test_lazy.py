"""Text is parsed when it is sliced, once, and within a bounded cache."""

import gzip
import multiprocessing
import pickle
import tracemalloc
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from text.files import NAMES, START, csv, iaga, numbers, save, table

import mtfast
from mtfast.records.text import edges, lazy, rows, text_file

VALUES = numbers(20000)


@pytest.fixture
def parsed(monkeypatch):
    """How often each block was parsed."""
    counts, parse = Counter(), rows.Table.parse

    def counting(self, data, offset, notes):
        counts[str(self.file), offset] += 1
        return parse(self, data, offset, notes)

    monkeypatch.setattr(rows.Table, "parse", counting)
    return counts


@pytest.fixture(scope="module")
def days(tmp_path_factory):
    folder = tmp_path_factory.mktemp("days")
    for k in range(0, len(VALUES), 2000):
        text = iaga(VALUES[k : k + 2000], START + timedelta(seconds=k))
        save(folder / f"{k}.sec.gz", gzip.compress(text.encode(), 1))
    return folder


def test_500_runs_are_listed_with_no_sample_read(tmp_path, parsed):
    for k in range(500):
        save(tmp_path / f"{k}.sec", iaga(VALUES[:3], START + timedelta(days=3 * k)))
    station = mtfast.read(tmp_path)
    assert [run.n_samples for run in station.runs] == [3] * 500 and not parsed


def test_threads_parse_and_unpack_each_file_once(days, parsed, monkeypatch):
    unpacked, pieces = Counter(), text_file.TextFile._pieces

    def counting(self, size):
        yield from pieces(self, size)
        unpacked[self.path] += 1  # it was read to its end

    monkeypatch.setattr(text_file.TextFile, "_pieces", counting)
    sensors = mtfast.read(days).runs[0].sensors
    assert not parsed and sum(unpacked.values()) == 1  # the last file, to find its end

    def chunk(begin):
        return np.column_stack([sensors[name].data[begin : begin + 700] for name in NAMES[:3]])[:500]

    with ThreadPoolExecutor(4) as pool:
        assert_array_equal(np.vstack(list(pool.map(chunk, range(0, len(VALUES), 500)))), VALUES[:, :3])
    assert list(parsed.values()) == list(unpacked.values()) == [1] * 10


@pytest.mark.parametrize("stamped", [True, False])
@pytest.mark.parametrize("pack", [bytes, lambda data: gzip.compress(data, 1)])
def test_one_large_file_streams_in_flat_memory(tmp_path, parsed, monkeypatch, pack, stamped):
    monkeypatch.setattr(edges, "BLOCK_BYTES", 2**14)
    monkeypatch.setattr(lazy, "CACHE_BYTES", 2**16)
    monkeypatch.setattr(text_file, "SPOOL_MEMORY_BYTES", 2**14)
    text = csv(VALUES) if stamped else csv(VALUES, heading="hx,hy,hz,ex,ey", stamp=None)
    path = save(tmp_path / "a.csv", pack(text.replace("\n", "\r\n").encode()))
    sensors = mtfast.read(path, sample_rate=1, start=START).runs[0].sensors
    sensors["hx"].data[:1]  # loads the kernel
    tracemalloc.start()
    for begin in range(0, len(VALUES), 250):
        for name, column in zip(NAMES, VALUES.T, strict=True):
            assert (sensors[name].data[begin : begin + 300] == column[begin : begin + 300]).all()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < VALUES.nbytes / 3 and len(parsed) > 40 and set(parsed.values()) == {1}


def test_a_station_can_be_sent_to_another_process(days):
    assert_array_equal(table(pickle.loads(pickle.dumps(mtfast.read(days))), NAMES[:3]), VALUES[:, :3])


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="no fork here")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_fork_does_not_wait_for_its_parents_threads(days, monkeypatch):
    station, before = mtfast.read(days), set(lazy._cache._samples)
    station.samples("hx", end=START + timedelta(seconds=1))
    blocks = set(lazy._cache._samples) - before
    assert blocks
    monkeypatch.setattr(lazy._cache, "_busy", blocks)
    child = multiprocessing.get_context("fork").Process(
        target=lambda: assert_array_equal(station.samples("hx"), VALUES[:, 0]), daemon=True
    )
    child.start()
    child.join(30)
    assert child.exitcode == 0
