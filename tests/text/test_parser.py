import os
import random
import subprocess
import sys
from datetime import UTC, datetime, timedelta, timezone
from decimal import Decimal
from pathlib import Path

import numpy as np
import pytest
from text import aligned, files

from mtfast.kernels.parse import ODD
from mtfast.records.text import alignment, cells
from mtfast.records.text.rows import Layout, parse_plain

LOGGERS = [(files.iaga, Layout(7, (3, 4, 5), (0, 1))), (files.lemi, Layout(24, (6, 7, 11), tuple(range(6))))]


def parse(lines, layout):
    return parse_plain("\n".join([*lines, ""]).encode(), layout, lines[0])


@pytest.mark.parametrize("form", ["{:.2f}", "{:.9f}", "{!r}", "{:.18e}", "{:+.6E}", "{:.25f}", "{:.0f}."])
def test_numbers_are_those_of_float_to_the_last_bit(form):
    rng = np.random.default_rng(1)
    lines = [form.format(x) for x in (rng.normal(size=20000) * 10.0 ** rng.integers(-12, 12, 20000)).tolist()]
    _, stamps, values = parse(lines, Layout(1, (0,)))
    plain = stamps != ODD
    assert plain.mean() > 0.97
    assert values[0][plain].tobytes() == np.array(list(map(float, lines)))[plain].tobytes()


def test_numbers_near_a_tie_are_right_or_left_to_python():
    rng, lines = random.Random(2), ["9007199254740993", "1e23", "1e400", "1e-400", "-0", "0e5", ".5", "5."]
    for _ in range(5000):
        x = rng.uniform(1, 10) * 10 ** rng.randint(-8, 20)
        middle = (Decimal(x) + Decimal(np.nextafter(x, np.inf))) / 2
        lines.append(f"{middle:.{rng.randint(15, 24)}e}")
    _, stamps, values = parse(lines, Layout(1, (0,)))
    plain = stamps != ODD
    assert 0.3 < plain.mean() < 1
    assert values[0][plain].tobytes() == np.array(list(map(float, lines)))[plain].tobytes()


def test_stamps_are_those_of_datetime():
    rng, epoch = random.Random(3), datetime(1970, 1, 1, tzinfo=UTC)
    moments = []
    for _ in range(2000):
        zone = timezone(timedelta(minutes=15 * rng.randint(-48, 56)))
        first = epoch + timedelta(days=rng.randint(-90000, 90000), microseconds=rng.randrange(86400 * 10**6))
        moments += [
            (first + timedelta(seconds=step)).astimezone(zone) for step in (0, 20, 3600, 86400 + 3600)
        ]
    _, stamps, _ = parse(
        [f"{moment.isoformat()},1" for moment in moments], Layout(2, (1,), (0,), delimiter=",")
    )
    assert stamps.tolist() == [(moment - epoch) // timedelta(microseconds=1) * 1000 for moment in moments]


@pytest.mark.parametrize(
    "line",
    [
        "2023-02-29 00:00:00 1 2",
        "1900-02-29 00:00:00 1 2",
        "2024-00-10 00:00:00 1 2",
        "2024-01-01 00:60:00 1 2",
        "2024-01-01 00:00:00 1",
        "2024-01-01 00:00:00 1 2 3",
        "2024-01-01 00:00:00 1-2",
        "2024-01-01 00:00:00 1e 2",
        "2024-01-01 00:00:00 - 2",
        "2024-01-01 00:00:00 1.2.3 2",
    ],
)
def test_a_wrong_line_is_odd(line):
    _, stamps, _ = parse(["2024-01-01 00:00:00 1 2", line], Layout(4, (2, 3), (0, 1)))
    assert (stamps == ODD).tolist() == [False, True]


def test_aligned_rows_are_read_as_any_others():
    rng = random.Random(4)
    assert sum(aligned.compare_with_unaligned(rng) for _ in range(600)) > 200


@pytest.mark.parametrize(("write", "layout"), LOGGERS)
def test_any_byte_in_any_column_of_an_aligned_row(write, layout):
    line = write(files.numbers(1)).splitlines(keepends=True)[-1]
    row = line.encode()
    for at in range(len(row)):
        data = b"".join(3 * row + row[:at] + bytes([byte]) + row[at + 1 :] + 2 * row for byte in range(256))
        assert aligned.compare(data, layout, line)


@pytest.mark.parametrize("end", ["\n", "\r\n", " \r"])
@pytest.mark.parametrize(("write", "layout"), LOGGERS)
def test_the_rows_of_loggers_are_taken_as_aligned(monkeypatch, write, layout, end):
    def blind(*arguments):
        width, allowed, numbers, kept, *hour = learn(*arguments)
        return width, allowed, numbers, 0 * kept, *hour

    learn, lines = alignment.alignment, write(files.numbers(300)).splitlines()[-300:]
    monkeypatch.setattr(alignment, "alignment", blind)
    assert np.mean(parse_plain(end.join([*lines, ""]).encode(), layout, lines[0]).values == 0) > 0.9


def test_the_usual_stamps_are_read_as_any_others():
    def outcome(read, text):
        try:
            return read(text, None)
        except cells.BadCell as fault:
            return str(fault)

    rng = random.Random(5)
    for _ in range(2000):
        parts = [f"{rng.choice([0, 1, 2, 12, 13, 23, 24, 29, 31, 59, 60]):02}" for _ in range(5)]
        form = rng.choice(["2024-{}-{} {}:{}:{}", "1969 {} {} {} {} {}", "2023-{}-{}T{}:{}:{}"])
        text = form.format(*parts) + rng.choice(["", ".5", ".123456789Z"])
        assert outcome(cells.stamp, text) == outcome(cells._any_stamp, text)


def test_cut_and_garbled_files_with_bounds_checks_on(tmp_path):
    settings = {"NUMBA_BOUNDSCHECK": "1", "NUMBA_CACHE_DIR": str(tmp_path)}
    settings["PYTHONPATH"] = str(Path(__file__).parents[1])
    command = [sys.executable, "-m", "text.garble", str(tmp_path), "400"]
    done = subprocess.run(command, env=os.environ | settings, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert min(map(int, done.stdout.split())) > 50  # both read and refused
