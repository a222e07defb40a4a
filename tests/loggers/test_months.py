"""The benchmark of formats times what its writers mean to write. Those that need mt-io are in its own file."""

import numpy as np
import pytest
from loggers import months

from benchmarks import formats, records


@pytest.mark.parametrize(
    "row", [row for row in formats.ROWS | formats.LARGE_ROWS if row not in months.WITH_MT_IO]
)
def test_the_benchmarks_record_reads_back(tmp_path, row):
    if row.startswith("miniseed"):
        pytest.importorskip("pymseed")
        pytest.importorskip("obspy")
    assert months.correlation(row, tmp_path) > 0.999


def test_a_shuffled_record_has_no_step_and_no_period():
    cycle = records.cycle_of(np.cumsum(np.random.default_rng(0).uniform(-1, 1, 1000)))
    played = records.Shuffled(cycle, 50_000)
    whole = played[:]
    assert len(whole) == 50_000 and abs(np.diff(whole)).max() < 1.2
    assert np.array_equal(whole[:2000], cycle) and not np.array_equal(whole[2000:4000], cycle)
    assert np.array_equal(played[2345:6789], whole[2345:6789])
