"""Four daily files read through, by mtfast and by pandas' C engine, which leaves the stamps as text."""

import numpy as np
import pandas as pd
import pytest

import mtfast
from benchmarks import records

DAYS = 4
# Per format: its folder among the standard job's files, the lines of its header and the column of hx.
FORMATS = {"lemi424": (0, 0, 6), "iaga2002": (1, 13, 3)}


def files(kind):
    return sorted(records.standard_files(*FORMATS)[FORMATS[kind][0]].iterdir())[:DAYS]


def with_mtfast(kind):
    (run,) = mtfast.read(files(kind)).runs
    return {name: sensor.data[:] for name, sensor in run.sensors.items()}["hx"]


def with_pandas(kind):
    _, header, column = FORMATS[kind]
    tables = [pd.read_csv(file, sep=r"\s+", header=None, engine="c", skiprows=header) for file in files(kind)]
    return np.concatenate([table[column] for table in tables])


@pytest.mark.parametrize("read", [with_mtfast, with_pandas], ids=["mtfast", "pandas"])
@pytest.mark.parametrize("kind", FORMATS)
def test_parsing(benchmark, kind, read):
    benchmark.group = f"parsing {DAYS} days of {kind}"
    expected = with_pandas(kind) if read is with_mtfast else with_mtfast(kind)
    np.testing.assert_allclose(
        benchmark.pedantic(read, (kind,), rounds=7, warmup_rounds=1), expected, rtol=1e-14
    )
