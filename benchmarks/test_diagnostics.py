"""The diagnostics under pytest-benchmark. Each case also checks that its answer is right."""

from functools import cache

import numpy as np
import pytest

import mtfast
from benchmarks import records
from mtfast import synth
from mtfast.base.times import to_ns
from mtfast.diagnostics.overview import outline_of
from mtfast.diagnostics.review import reviewed


@cache
def ten_stations():
    """5 channels and 28 days each."""
    record = synth.generate(28, remotes=9, remote_channels=("ex", "ey", "hx", "hy", "hz"))
    return [record.local, *record.remotes]


@pytest.mark.benchmark(group="ten stations")
def test_spectra_alone(benchmark):
    stations = ten_stations()
    benchmark(lambda: mtfast.spectra(stations, workers=2).close())


@pytest.mark.benchmark(group="ten stations")
def test_canonical_coherences_with_their_spectra(benchmark):
    result = benchmark(mtfast.canonical_coherences, ten_stations(), workers=2)
    assert all((dimension[result.period < 5000] == 2).all() for dimension in result.dimension.values())


def test_noise_analysis(benchmark):
    record = records.standard()
    with pytest.warns(mtfast.MtfastWarning, match="not quiet enough"):  # it is as noisy as the site
        result = benchmark(mtfast.noise_analysis, record.local, record.remote, workers=2)
    assert np.median(result.signal_to_noise["hx"]) > 50


def test_review_of_a_healthy_result(benchmark):
    record = records.standard()
    tf = mtfast.process(record.local, record.remote)
    assert benchmark(reviewed, tf, None) is tf  # it needs no look at the records


def test_outline_of_a_year(benchmark):
    station = records.lengthened(records.standard().local, 365)
    outline = benchmark(outline_of, {"LOC": station}, (to_ns(station.start), to_ns(station.end)), 2)
    assert np.nanmax(outline.extremes["LOC"]["ex"]) == records.standard().arrays["LOC"]["ex"].max()
