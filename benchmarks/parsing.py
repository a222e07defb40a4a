"""Daily text files to arrays of their channels, by mtfast and by pandas, each on one thread."""

import numpy as np
import pandas as pd

import mtfast
from benchmarks import records

DAYS = 4
# Per format: the lines of its header, and the column of each channel.
FORMATS = {
    "lemi424": (0, {"hx": 6, "hy": 7, "hz": 8, "ex": 11, "ey": 12}),
    "iaga2002": (13, {"hx": 3, "hy": 4, "hz": 5}),
}
_CHUNK = 65536


def files(kind):
    folders = dict(zip(FORMATS, records.standard_files(*FORMATS), strict=True))
    return sorted(folders[kind].iterdir())[:DAYS]


def with_mtfast(paths):
    """As the engine reads: chunk by chunk, each channel in turn. It also checks every line's time stamp."""
    (run,) = mtfast.read(paths).runs
    channels = {name: np.empty(run.n_samples) for name in run.sensors}
    for first in range(0, run.n_samples, _CHUNK):
        part = slice(first, min(first + _CHUNK, run.n_samples))
        for name, sensor in run.sensors.items():
            channels[name][part] = sensor.data[part]
    return channels


def with_pandas(paths, kind):
    """Its C engine converts only the channels' columns, with their type given, and skips the time stamps."""
    header, columns = FORMATS[kind]
    options = {"sep": r"\s+", "header": None, "engine": "c", "dtype": np.float64, "na_filter": False}
    tables = [pd.read_csv(path, skiprows=header, usecols=list(columns.values()), **options) for path in paths]
    return {name: np.concatenate([table[column] for table in tables]) for name, column in columns.items()}
