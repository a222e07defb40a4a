"""Reads cut and garbled files. Run in a process of its own, with Numba's bounds checks on."""

import gzip
import random
import sys
import warnings
from pathlib import Path

import numpy as np
from text import files
from text.aligned import compare_with_unaligned

import mtfast
from mtfast.kernels.parse import ODD
from mtfast.records.text.cells import BadCell
from mtfast.records.text.rows import Layout, parse_plain

VALUES = files.numbers(40)
HINTS = {"channels": files.NAMES, "sample_rate": 1, "start": files.START}
SAMPLES = [
    (files.iaga(VALUES, letters="HDZF"), {}),
    (files.lemi(VALUES), {}),
    (files.csv(VALUES), {}),
    (
        files.csv(VALUES, stamp=lambda time: f"{time:%d.%m.%Y %H:%M:%S}+02:00", mark=";").replace(
            ".00", ",00"
        ),
        {},
    ),
    (files.csv(VALUES, stamp=lambda time: str(1.7e9 + (time - files.START).seconds)), {}),
    (files.csv(VALUES, heading="", stamp=None, cell="{:.18e}".format, mark=" "), HINTS),
]
LAYOUTS = [
    (SAMPLES[0][0], Layout(7, (3, 4, 5), (0, 1))),
    (SAMPLES[2][0], Layout(6, (1, 2, 4), (0,), delimiter=",")),
    (SAMPLES[2][0].replace("Z", ".25-03:30"), Layout(6, (1, 2, 3, 4, 5), (0,), delimiter=",")),
    (SAMPLES[5][0], Layout(5, (0, 1, 2, 3, 4))),
]


def garbled(data, rng):
    data = bytearray(data)
    for _ in range(rng.choice([1, 1, 2, 20])):
        at = rng.randrange(len(data) + 1)
        junk = bytes(
            rng.choice(b'0123456789 \t\r\n,;:.-+eEdnaZT"#\0\xff') for _ in range(rng.choice([0, 1, 1, 3]))
        )
        data[at : at + rng.choice([0, 1, 1, 30])] = junk
    return bytes(data[: rng.randrange(len(data) + 1)] if rng.random() < 0.4 else data)


def compare_with_python(rng):
    """Every row that the kernel accepts is what the plain Python reading of that line gives."""
    text, layout = rng.choice(LAYOUTS)
    lines = text.splitlines(keepends=True)[-20:]
    data = garbled("".join(lines).encode(), rng) + b"\n"
    offsets, stamps, values = parse_plain(data, layout, lines[0])
    for offset, stamp, row in zip(offsets.tolist(), stamps, values.T, strict=True):
        line = data[offset:].splitlines()[0].decode("latin-1")
        if stamp != ODD and '"' not in line:
            try:
                expected = layout.row(line)
            except BadCell:
                # The fields after the last wanted one are not looked at in a line of the usual length.
                assert len(line) + 1 == len(lines[0]) and layout.delimiter is None, line
                continue
            assert expected[0] == stamp and np.array_equal(expected[1], row, equal_nan=True), line


def main(folder, rounds, seed=1):
    warnings.simplefilter("error")
    warnings.simplefilter("ignore", mtfast.MtfastWarning)
    rng, read, refused = random.Random(seed), 0, 0
    for _ in range(rounds):
        compare_with_python(rng)
        compare_with_unaligned(rng)
        text, hints = rng.choice(SAMPLES)
        data = garbled(gzip.compress(text.encode(), mtime=0) if rng.random() < 0.05 else text.encode(), rng)
        path = files.save(folder / "record.txt", data)
        try:
            for run in mtfast.read(path, **hints, skip_bad_lines=rng.random() < 0.5).runs:
                for sensor in run.sensors.values():
                    assert len(sensor.data[:]) == run.n_samples
            read += 1
        except mtfast.MtfastError as error:
            assert path.name in str(error), error
            refused += 1
    print(read, refused)


if __name__ == "__main__":
    main(Path(sys.argv[1]), *map(int, sys.argv[2:]))
