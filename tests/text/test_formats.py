"""IAGA-2002, LEMI-424 and one channel a file."""

import gzip
import io
import zipfile
from datetime import timedelta

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from text.files import NAMES, START, iaga, lemi, notes, numbers, save, table

import mtfast

VALUES = numbers()
B = NAMES[:3]


def steady(tmp_path, letters, row, **header):
    return mtfast.read(save(tmp_path / "a.sec", iaga([row] * 20, letters=letters, **header)))


@pytest.mark.parametrize(
    ("letters", "row", "header"),
    [
        ("XYZF", [19696.16, 3472.96, 20000, 99999], {"extra": ["# DECBAS 5527"]}),
        ("HDZF", [20000, 600, 20000, 88888], {}),
        ("DHZF", [600, 20000, 20000, 0], {}),
        ("DHIF", [600, 20000, 2700, 99999], {}),
        ("HDZG", [20000, -30, 20000, 0], {"extra": ["# DECBAS   6300  (tenths of minutes)"]}),
        ("HDZF", [20000, 1200, 20000, 0], {"extra": ["# DECBAS 210000"]}),
        ("HDZF", [20000, 600, 20000, 0], {"extra": ["# DECBAS 6300"], "kind": "Definitive"}),
    ],
)
def test_iaga_components_become_geographic(tmp_path, letters, row, header):
    station = steady(tmp_path, letters, row, **header)
    assert_allclose(table(station, B), [[19696.16, 3472.96, 20000]] * 20, atol=0.006)
    assert [station.runs[0].sensors[name].azimuth for name in B[:2]] == [0, 90] and not notes(station)
    assert station.site == type(station.site)("TST", 40.137, -105.236, 1682)


def test_iaga_h_and_e_lie_along_decbas(tmp_path):
    station = steady(tmp_path, "EHZF", [-80, 20000, 45000, 0], extra=["# DECBAS 6000"])
    assert table(station, B)[0].tolist() == [20000, -80, 45000]
    assert [station.runs[0].sensors[name].azimuth for name in B[:2]] == [10, 100]


@pytest.mark.parametrize("letters", ["HEZF", "UVWF", "HDZF"])
def test_iaga_in_an_unknown_frame_says_so(tmp_path, letters):
    assert "direction of hx is not known" in notes(steady(tmp_path, letters, [20000, 5, 45000, 0]))
    told = mtfast.read(tmp_path, declination=7)
    assert told.runs[0].sensors["hy"].azimuth == 97 and not notes(told)


def test_iaga_gaps_are_blanked_before_trigonometry(tmp_path):
    rows = [[20000, 600, 1, 1], [20000, 99999, 1, 1], [88888, 600, 1, 1], [20000, 600, 99999.99, 1]]
    station = mtfast.read(save(tmp_path / "a.sec", iaga(rows, letters="HDZF")))
    assert np.isnan(table(station, B)).astype(int).tolist() == [[0, 0, 0], [1, 1, 0], [1, 1, 0], [0, 0, 1]]


def test_a_day_that_begins_with_a_gap_keeps_the_frame_of_the_others(tmp_path):
    row = [20000, 600, 45000, 0]
    save(tmp_path / "1.sec", iaga([[99999] * 4] * 30 + [row] * 10, letters="HDZF"))
    save(tmp_path / "2.sec", iaga([row] * 40, START + timedelta(seconds=40), letters="HDZF"))
    (run,) = mtfast.read(tmp_path).runs
    assert run.sensors["hx"].azimuth == 0 and not run.notes


def test_iaga_d_with_no_baseline_in_h_is_refused(tmp_path):
    with pytest.raises(mtfast.MtfastError, match="no baseline"):
        steady(tmp_path, "HDZF", [12, 3, -7, 0])


def test_a_zip_of_several_days_and_stations(tmp_path):
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("README.txt", "Conditions of use")
        for code in ("AAA", "BBB"):
            for k in (100, 0):
                values = VALUES[k : k + 100] + (code == "AAA")
                archive.writestr(f"{code}/{k}.sec", iaga(values, START + timedelta(seconds=k), code=code))
    path = save(tmp_path / "download.zip", content.getvalue())
    with pytest.raises(mtfast.MtfastError, match="AAA, BBB with the station hint"):
        mtfast.read(path)
    assert_array_equal(table(mtfast.read(path, station="bbb"), B), VALUES[:, :3])


def test_lemi_position_and_stated_defaults(tmp_path):
    station = mtfast.read(save(tmp_path / "S07" / "202403132358.TXT", lemi(VALUES)))
    assert_array_equal(table(station), VALUES)
    site = station.site
    assert (site.name, site.elevation) == ("S07", 2203)
    assert_allclose([site.latitude, site.longitude], [-(34 + 4.83911 / 60), 107 + 12.8443 / 60])
    assert "E1 is taken as ex" in notes(station) and "mV/km" in notes(station)


def test_lemi_without_gps_on_other_inputs(tmp_path):
    path = save(tmp_path / "a.TXT", lemi(VALUES, gps=""))
    hints = {"channels": {"ex": "e4", "ey": "E3"}, "dipole_lengths": {"ex": 50, "ey": 100}}
    station = mtfast.read(path, **hints, units={"ex": "uV", "ey": "uV"})
    assert_allclose(table(station, ["ex", "ey"]), 2 * VALUES[:, [4, 3]] / [50, 100])
    assert station.site.latitude is None and not notes(station)
    assert_array_equal(
        mtfast.read(path, **hints).samples("ey"), 2 * VALUES[:, 3]
    )  # no length is applied twice


def test_lemi_takes_the_hint_that_the_note_on_fillers_advises(tmp_path):
    values = VALUES.copy()
    values[5, 3] = -99999
    path = save(tmp_path / "a.TXT", lemi(values))
    station = mtfast.read(path)
    assert station.samples("ex")[5] == -99999 and "give the hint missing" in notes(station)
    assert np.isnan(mtfast.read(path, missing=-99999).samples("ex")[5])


def test_lemi_files_of_two_places_are_refused(tmp_path):
    save(tmp_path / "1.TXT", lemi(VALUES))
    save(tmp_path / "2.TXT", lemi(VALUES, START + timedelta(days=1)).replace("3404.", "3424."))
    with pytest.raises(mtfast.MtfastError, match="one station"):
        mtfast.read(tmp_path)


def one_a_line(values):
    return "".join(f"{value:.2f}\n" for value in values)


def test_logger_files_join_by_the_times_in_their_names(tmp_path):
    for k, clock in ((0, "010000"), (100, "010010")):
        for name, column in zip(("BX", "BY", "BZ", "EX", "EY"), VALUES.T, strict=True):
            save(tmp_path / "138" / f"S-2_180518{clock}.{name}", one_a_line(column[k : k + 100]))
    responses = dict.fromkeys(B, 100) | {"ex": 10, "ey": 10}
    station = mtfast.read(tmp_path, sample_rate=10, responses=responses, dipole_lengths={"ex": 46, "ey": 43})
    assert (station.name, station.start, len(station.runs)) == ("S-2", np.datetime64("2018-05-18T01"), 1)
    assert_allclose(table(station), VALUES / [100, 100, 100, 460, 430])


def test_channel_files_of_two_stations(tmp_path):
    for name, values in {"AAAEx": VALUES[:, 3], "AAABy": VALUES[:150, 1], "BBBBx": VALUES[:, 0]}.items():
        save(tmp_path / f"{name}.txt", one_a_line(values))
    hints = {"sample_rate": 1, "start": START}
    with pytest.raises(mtfast.MtfastError, match="AAA, BBB"):
        mtfast.read(tmp_path, **hints)
    station = mtfast.read(tmp_path, station="AAA", **hints)
    assert_array_equal(station.samples("hy"), np.r_[VALUES[:150, 1], np.full(50, np.nan)])
    assert station.channels == ("ex", "hy") and "differ in length" in notes(station)


def test_files_with_no_channel_in_their_names_are_listed_in_order(tmp_path):
    paths = [save(tmp_path / name, one_a_line(VALUES[:, k])) for k, name in enumerate(["two.dat", "one.dat"])]
    station = mtfast.read(paths, channels=["hx", "hy"], sample_rate=1, start=START)
    assert_array_equal(table(station, B[:2]), VALUES[:, :2])


def test_an_empty_line_in_one_column_is_refused(tmp_path):
    path = save(tmp_path / "ex.txt", "1\n2\n\n4\n")
    with pytest.raises(mtfast.MtfastError, match="line 3 is empty"):
        mtfast.read(path, sample_rate=1, start=START)


def test_every_public_observatory_file(shared_data):
    """Against NumPy's own reading: Z as it stands, and the strength of the horizontal field."""
    paths = [path for path in (shared_data / "iaga2002").rglob("*.*") if "0408" not in path.name]
    assert len(paths) == 20
    for path in paths:
        data = path.read_bytes()
        if path.suffix == ".zip":
            with zipfile.ZipFile(path) as archive:
                data = archive.read(archive.namelist()[0])
        lines = (gzip.decompress(data) if path.suffix == ".gz" else data).decode().splitlines()
        first = next(k for k, line in enumerate(lines) if line.startswith("DATE"))
        rows = np.loadtxt(lines[first + 1 :], usecols=(3, 4, 5))
        column = dict(
            zip(
                (t[-1] for t in lines[first].split()[3:6]),
                np.where(rows > 88887, np.nan, rows).T,
                strict=True,
            )
        )
        station = mtfast.read(path)
        assert station.start == np.datetime64(lines[first + 1][:23])
        strength = column["H"] + 0 * column["D"] if "D" in column else np.hypot(*list(column.values())[:2])
        assert_allclose(np.hypot(*table(station, B[:2]).T), strength, rtol=1e-12)
        if "hz" in station.channels:
            assert_array_equal(station.samples("hz"), column.get("Z", column.get("W")))


def test_the_other_public_text_records(shared_data):
    path = shared_data / "stuart-shelf" / "ST62.csv.gz"
    assert_array_equal(
        table(mtfast.read(path)), np.loadtxt(path, delimiter=",", skiprows=1, usecols=range(1, 6))
    )
    station = mtfast.read(
        shared_data / "emtf-synthetic", station="test2", channels=NAMES, sample_rate=1, start=START
    )
    assert_array_equal(table(station), np.loadtxt(shared_data / "emtf-synthetic" / "test2.asc"))
    for path in (shared_data / "lemi424").glob("*.*"):
        assert_array_equal(table(mtfast.read(path)), np.loadtxt(path, usecols=(6, 7, 8, 11, 12)))
    station = mtfast.read(shared_data / "hartland", station="HAD", sample_rate=1 / 60)
    assert [len(run.channels) for run in station.runs] == [5, 5, 5, 4, 5, 5]
    assert station.runs[1].start == np.datetime64("2014-09-11")
    assert_array_equal(
        station.runs[1].samples("ey"), np.loadtxt(shared_data / "hartland/2014-09-11/HADEy.txt")
    )
    station = mtfast.read(shared_data / "auslamp-sa225", sample_rate=10, dipole_lengths={"ex": 460})
    assert_allclose(station.samples("ex"), np.loadtxt(next(shared_data.glob("auslamp-sa225/*.EX"))) / 460)
