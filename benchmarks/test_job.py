"""The whole job under pytest-benchmark. Each case also checks that its answer is right."""

import numpy as np
import pytest

import mtfast
from benchmarks import records
from benchmarks.accuracy import misfits


def error(tf):
    return np.sqrt(np.mean(misfits(records.standard(), tf.period, tf.z, tf.z_err)[0] ** 2))


@pytest.mark.parametrize("workers", [1, 2])
def test_from_arrays(benchmark, workers):
    record = records.standard()
    tf = benchmark(mtfast.process, record.local, remote=record.remote, workers=workers)
    assert error(tf) < 0.02


def test_least_squares(benchmark):
    record = records.standard()
    tf = benchmark(mtfast.process, record.local, remote=record.remote, robust=False, workers=2)
    inside = (tf.period > 10) & (tf.period < 5000)  # the spikes spoil Z, but not the tipper
    assert np.median(abs(tf.tipper - record.truth(tf.period).tipper)[inside]) < 0.005


@pytest.mark.parametrize("formats", [("mth5", "mth5"), ("lemi424", "iaga2002")], ids="+".join)
def test_from_files(benchmark, formats):
    local, remote = records.standard_files(*formats)
    tf = benchmark(lambda: mtfast.process(mtfast.read(local), remote=mtfast.read(remote), workers=2))
    assert error(tf) < 0.02
