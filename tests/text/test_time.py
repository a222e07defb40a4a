"""Rows are placed by their stamps, on an even grid."""

import gzip
import os
import random
import time
from datetime import datetime, timedelta

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from text.files import NAMES, START, csv, iaga, lemi, notes, numbers, save, table

import mtfast

VALUES = numbers(600)
WRITERS = {"iaga": iaga, "lemi": lemi, "csv": csv}


def at_times(path, seconds, unit="ms"):
    stamps = np.datetime64(START, "ns") + np.rint(np.asarray(seconds) * 1e9).astype("m8[ns]")
    rounded = (stamps + np.timedelta64(1, unit).astype("m8[ns]") // 2).astype(f"M8[{unit}]")
    return save(
        path, "time,hx\n" + "".join(f"{stamp},{k}.5\n" for k, stamp in enumerate(rounded.astype(str)))
    )


@pytest.mark.parametrize("cut", [2, 9, 30])
@pytest.mark.parametrize("kind", WRITERS)
def test_daily_files_shuffled_one_twice_the_last_cut(tmp_path, kind, cut):
    texts = [WRITERS[kind](VALUES[k : k + 200], START + timedelta(seconds=k)) for k in (0, 200, 400)]
    texts[2] = texts[2][:-cut]
    paths = [save(tmp_path / f"S_2024031{k}.txt", text) for k, text in enumerate(texts)]
    paths += [paths[0], save(tmp_path / "S_20240311.txt.gz", gzip.compress(texts[1].encode()))]
    random.Random(cut).shuffle(paths)
    station = mtfast.read(paths)
    assert len(station.runs) == 1
    assert_array_equal(table(station, NAMES[:3]), VALUES[:-1, :3])
    assert f"S_20240312.txt, line {len(texts[2].splitlines())} is cut off" in notes(station)


def test_a_file_cut_in_its_first_row_is_reported(tmp_path):
    save(tmp_path / "a.sec", iaga(VALUES))
    save(tmp_path / "b.sec", iaga(VALUES[:1], START + timedelta(seconds=600))[:-25])
    assert "b.sec, line 8 is cut off" in notes(mtfast.read(tmp_path))


@pytest.mark.parametrize("kind", WRITERS)
def test_absent_rows_are_gaps(tmp_path, kind):
    lines = WRITERS[kind](VALUES).splitlines(keepends=True)
    absent = [1, 2, 300, *range(320, 420), 598]
    first = len(lines) - len(VALUES)
    path = save(tmp_path / "a.txt", "".join(line for k, line in enumerate(lines, -first) if k not in absent))
    expected = VALUES[:, 0].copy()
    expected[absent] = np.nan
    assert_array_equal(mtfast.read(path).samples("hx"), expected)


@pytest.mark.skipif(not hasattr(time, "tzset"), reason="the zone cannot be set here")
def test_the_start_of_summer_time_is_an_even_utc_grid(tmp_path, monkeypatch):
    path = save(tmp_path / "a.min", iaga(VALUES, datetime(2024, 3, 31), step=60))
    with monkeypatch.context() as patch:
        patch.setitem(os.environ, "TZ", "Europe/Helsinki")
        time.tzset()
        station = mtfast.read(path)
        samples = station.samples("hx")
    time.tzset()
    assert (station.start, station.end) == (np.datetime64("2024-03-31T00"), np.datetime64("2024-03-31T10"))
    assert_array_equal(samples, VALUES[:, 0])


@pytest.mark.parametrize(
    ("rate", "unit"), [(150, "ms"), (10.00064, "ms"), (10.00064, "us"), (3, "ms"), (8, "ms")]
)
def test_rounded_stamps_give_the_true_rate(tmp_path, rate, unit):
    kept = np.delete(np.arange(30000), np.s_[9000:9437])
    station = mtfast.read(at_times(tmp_path / "a.csv", kept / rate, unit))
    assert station.sample_rate == pytest.approx(rate, rel=1e-12) and len(station.runs) == 1
    assert station.start == np.datetime64(START)
    assert_array_equal(station.samples("hx")[kept], np.arange(len(kept)) + 0.5)


def test_jitter_is_averaged_out(tmp_path):
    jitter = np.random.default_rng(0).uniform(-0.02, 0.02, 5000)
    station = mtfast.read(at_times(tmp_path / "a.csv", np.arange(5000) + jitter))
    assert station.sample_rate == 1 and abs(station.start - np.datetime64(START)) < np.timedelta64(4, "ms")
    assert_array_equal(station.samples("hx"), np.arange(5000) + 0.5)


@pytest.mark.parametrize("resume", [1000.4, 3e7])
def test_a_restart_off_the_grid_or_a_long_pause_begins_a_run(tmp_path, resume):
    station = mtfast.read(at_times(tmp_path / "a.csv", np.r_[np.arange(500), resume + np.arange(300)]))
    assert [run.n_samples for run in station.runs] == [500, 300]
    assert (station.runs[1].start - station.start) / np.timedelta64(1, "s") == resume
    assert_array_equal(station.runs[1].samples("hx"), np.arange(500, 800) + 0.5)


@pytest.mark.parametrize("row", [0, 300, 599])
def test_a_stray_stamp(tmp_path, row):
    lines = csv(VALUES).splitlines(keepends=True)

    def read(year):
        text = "".join(year + line[4:] if k == row + 1 else line for k, line in enumerate(lines))
        station = mtfast.read(save(tmp_path / "a.csv", text))
        return station, station.samples("hx")

    for year in ("1724", "2224", "9024"):
        with pytest.raises(mtfast.MtfastError, match=f"line {row + 2}"):
            read(year)
    station, samples = read("1980")
    assert_array_equal(samples[np.isfinite(samples)], np.delete(VALUES[:, 0], row))
    assert "1980-03" in notes(station)


def test_a_leap_second_is_left_out(tmp_path):
    text = csv(VALUES).replace("2024-03-14T00:00:00Z", "2024-03-13T23:59:60Z,1,2,3,4,5\n2024-03-14T00:00:00Z")
    assert_array_equal(table(mtfast.read(save(tmp_path / "a.csv", text))), VALUES)


def test_a_repeated_hour_of_local_time_is_refused(tmp_path):
    text = csv(VALUES[:400]) + csv(VALUES[400:], START + timedelta(seconds=340), heading="")
    with pytest.raises(mtfast.MtfastError, match=r"line 402.*local time"):
        table(mtfast.read(save(tmp_path / "a.csv", text)))


def test_files_that_disagree_are_refused(tmp_path):
    paths = [save(tmp_path / f"{k}.sec", iaga(VALUES + k)) for k in (0, 1)]
    with pytest.raises(mtfast.MtfastError, match="overlap"):
        mtfast.read(paths).samples("hx")
