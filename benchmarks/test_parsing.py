"""The parsers under pytest-benchmark. Each case also checks that mtfast and pandas give the same arrays."""

from functools import partial

import numpy as np
import pytest

from benchmarks import parsing

IAGA_NOT_RECORDED = 88888  # the remote has no hz


@pytest.mark.parametrize("program", ["mtfast", "pandas"])
@pytest.mark.parametrize("kind", parsing.FORMATS)
def test_parsing(benchmark, kind, program):
    benchmark.group = f"parsing {parsing.DAYS} days of {kind}"
    files = parsing.files(kind)
    readers = {
        "mtfast": partial(parsing.with_mtfast, files),
        "pandas": partial(parsing.with_pandas, files, kind),
    }
    benchmark.pedantic(readers[program], rounds=7, warmup_rounds=1)
    ours, theirs = (read() for read in readers.values())
    assert ours.keys() == theirs.keys()
    for name, values in theirs.items():
        np.testing.assert_allclose(
            ours[name], np.where(values == IAGA_NOT_RECORDED, np.nan, values), rtol=1e-14
        )
