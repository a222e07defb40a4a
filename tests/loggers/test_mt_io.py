"""The readers that use mt-io, in one file, so that its child process is started once."""

import os
import pickle
import sys
from importlib.util import find_spec

import mutation
import numpy as np
import pytest
from loggers import months
from loggers import stamped_files as files
from loggers.stamped_files import NAMES, as_mt_io_reads

import mtfast
from mtfast import MtfastError
from mtfast.model.station import Site
from mtfast.records import binary, stamped
from mtfast.records.formats import nims
from mtfast.records.mt_io import child

if find_spec("mt_io") is None:  # importing it here would configure logging
    pytest.importorskip("mt_io")

START = np.datetime64(files.START, "ns")
COUNTS = np.random.default_rng(2).integers(-(2**23), 2**23, (8 * 1200, 7))
FIVE = COUNTS[:, :5]
NIMS = files.nims_blocks(FIVE, fixes=range(10, 1100, 150))


@pytest.fixture
def read(tmp_path):
    """Writes the files, each from a list of its parts, and reads their folder through a pickle."""

    def write_and_read(contents, **hints):
        for name, parts in contents.items():
            (tmp_path / name).write_bytes(b"".join(parts))
        return pickle.loads(pickle.dumps(mtfast.read(tmp_path, **hints)))

    return write_and_read


@pytest.fixture(autouse=True)
def small_windows(monkeypatch):
    monkeypatch.setattr(stamped, "_WINDOW_BYTES", 5000)
    monkeypatch.setattr(binary, "_SHARED_BYTES", 3000)


def notes(station):
    return "\n".join(note for run in station.runs for note in run.notes)


def same(found, expected, *gaps):
    expected = np.array(expected, float)
    for gap in gaps:
        expected[gap] = np.nan
    return len(found) == len(expected) and np.allclose(found, expected, rtol=1e-7, atol=0, equal_nan=True)


def test_mt_io_leaves_no_trace(read, tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    child._CHILD.end()
    child._CHILD._start()
    child._CHILD._process.stdin.close()  # as when the parent is killed; the next call starts another
    assert child._CHILD._process.wait() == 0 and not os.path.exists(child._CHILD._folder)
    monkeypatch.setenv("HOME", str(tmp_path))
    before = set(sys.modules)
    read({"DATA.BIN": [files.nims_header(), *NIMS[:400]]})
    child.ask(print, tmp_path)
    assert not {"mt_io", "mt_metadata", "loguru"} & (set(sys.modules) - before)
    assert capfd.readouterr() == ("", "") and [path.name for path in tmp_path.iterdir()] == ["DATA.BIN"]


def test_without_mt_io_the_extra_is_named(read, monkeypatch):
    monkeypatch.setitem(sys.modules, "mt_io", None)
    with pytest.raises(MtfastError, match=r"pip install \"mtfast\[mt-io\]\""):
        read({"DATA.BIN": [files.nims_header(), *NIMS[:9]]})


def test_nims(read, tmp_path):
    station = read({"DATA.BIN": [files.nims_header(), *NIMS]})
    assert (station.start, station.sample_rate) == (START, 8)
    assert station.site == Site("ab300", pytest.approx(34.06), pytest.approx(-115.735), 937.2, 13.1)
    assert same(station.samples("hz"), FIVE[:, 2] / 100)
    assert same(station.samples("ey"), FIVE[:, 4] * -2.44141221e-6 / 0.05)
    sensors = station.runs[0].sensors
    assert [sensors[name].azimuth for name in NAMES] == pytest.approx([13.1, 103.1, None, 18.1, 108.1])
    assert read({}, declination=2).runs[0].sensors["ex"].azimuth == 7
    hx, ex = (sensors[name].response([1e-3 / (12 * np.pi), 0.1, 2]) for name in ("hx", "ex"))
    assert np.allclose(abs(hx), [1, 1, 0.5**0.5]) and np.allclose(abs(ex), [0.5**0.5, 1, 0.5**0.5], atol=1e-5)
    # At low frequencies a Butterworth of order n lags by 1 / (ω sin(π / 2n)).
    assert np.angle(hx[1]) / (-0.2 * np.pi) == pytest.approx(0.2455 + 2 / (4 * np.pi), abs=1e-3)
    start_ns, theirs = child.ask(as_mt_io_reads, tmp_path / "DATA.BIN", "nims")
    skipped = (start_ns - station.runs[0].start_ns) * 8 // 10**9  # mt-io can miss the first block
    assert same(theirs, FIVE[skipped:] * [1, 1, 1, -1, -1])


def with_a_fault(blocks, fault):
    """From second 4500 until 6000, in the counter, the status or the date."""
    rows, own = np.frombuffer(b"".join(blocks), np.uint8).reshape(-1, 131).copy(), slice(4500, 6000)
    if fault == "256 blocks lost":
        rows = np.delete(rows, np.s_[4500:4756], axis=0)
    elif fault == "early drops":
        rows[own, 2] = np.roll(rows[own, 2], -1)
    elif fault == "drops only there":
        rows[:4500, 2] = rows[6000:, 2] = 1
    else:
        rows[own, 3] = np.frombuffer(rows[own, 3].tobytes().replace(b",260919,", b",270919,"), np.uint8)
    return rows.tobytes()


@pytest.mark.parametrize("fault", ["256 blocks lost", "early drops", "drops only there", "another date"])
def test_nims_times_are_the_same_from_some_of_the_sentences(read, monkeypatch, fault):
    blocks = files.nims_blocks(np.resize(FIVE, (8 * 9000, 5)), fixes=range(10, 8900, 150))
    asked, found = [], []
    monkeypatch.setattr(nims, "ask", lambda *given: asked.append(given[-1]) or child.ask(*given))
    for step in (1, 5):
        monkeypatch.setattr(nims, "_IN_STEP", step)
        found.append(read({"DATA.BIN": [files.nims_header(), with_a_fault(blocks, fault)]}))
    assert len(asked[3]) < len(asked[1]) - 15 and notes(found[0]) == notes(found[1])
    assert ("disagree" in notes(found[1])) == (fault != "drops only there")
    assert found[0].start == found[1].start and same(found[1].samples("hx"), found[0].samples("hx"))


def test_nims_sentences_that_fail_do_not_stand_for_sound_ones(read, monkeypatch):
    monkeypatch.setattr(nims, "_IN_STEP", 5)
    blocks = files.nims_blocks(np.resize(FIVE, (8 * 9000, 5)), fixes=range(10, 8900, 150))
    rows = np.frombuffer(with_a_fault(blocks, "256 blocks lost"), np.uint8).reshape(-1, 131).copy()
    for damaged in rows[:1500, 3], rows[2250:4500, 3]:
        damaged[damaged == ord("*")] = ord("x")
    station = read({"DATA.BIN": [files.nims_header(), rows.tobytes()]})
    assert station.start == START and "disagree" in notes(station)


def test_nims_blocks_that_are_doubled_lost_or_cut(read):
    blocks = [
        *NIMS[:100],
        NIMS[99],
        *NIMS[100:300],
        *NIMS[305:700],
        NIMS[700][:50],
        *NIMS[701:-1],
        NIMS[-1][:9],
    ]
    station = read({"DATA.BIN": [files.nims_header(), *blocks]})
    assert station.start == START
    assert same(station.samples("hx"), FIVE[:-8, 0] / 100, slice(2400, 2440), slice(5600, 5608))
    assert all(text in notes(station) for text in ("repeated", "50 bytes", "last 9 bytes"))


def test_a_loss_that_the_nims_counter_cannot_show(read):
    station = read({"DATA.BIN": [files.nims_header(), *NIMS[:400], *NIMS[656:]]})
    assert same(station.samples("hx"), FIVE[:, 0] / 100, slice(8 * 311, 8 * 760))
    assert "counter and the GPS time disagree" in notes(station)


def test_what_a_nims_file_does_not_say_is_asked_for(read):
    header = files.nims_header(ex="?", box="2612-B1", gps="")
    with pytest.raises(MtfastError, match="no GPS time: give start"):
        read({"DATA.BIN": [header, *NIMS[:9]]})
    station = read({}, start="2020-01-01")
    ex, ey = (station.runs[0].sensors[name] for name in ("ex", "ey"))
    assert "give dipole_lengths" in ex.describe() and ey.dipole_length == 50
    assert "give declination" in notes(station) and abs(ey.response([1e-6])) == pytest.approx(1)


def test_lemi417(read, tmp_path):
    blocks = files.lemi417_blocks(COUNTS[:320], quarters=2)
    (tmp_path / "whole").write_bytes(b"".join(blocks))
    start_ns, theirs = child.ask(as_mt_io_reads, tmp_path / "whole", "lemi417")
    blocks[7] = blocks[7][:8] + b"\x17" + blocks[7][9:]  # a wrong hour
    station = read({"whole": [*blocks[:3], *blocks[4:], b"L417"]}, channels={"ey": "e4"})
    assert (station.start, station.sample_rate, station.runs[0].start_ns) == (START, 2, start_ns)
    assert (station.site.latitude, station.site.longitude) == pytest.approx((-34.051, 115.73348333))
    for name, column in {"hz": 2, "ex": 3, "ey": 6}.items():
        assert same(station.samples(name), COUNTS[:320, column] / 100, slice(48, 64), slice(112, 128))
    assert same(theirs[:, :7], COUNTS[:320] / 100)
    assert all(text in notes(station) for text in ("mV/km", "out of place", "cut short"))
    read({"whole": files.lemi417_blocks(COUNTS[1:321])})
    with pytest.raises(MtfastError, match="has changed since it was listed"):
        station.samples("hx")


@pytest.mark.parametrize("rate", [250, 4000])
def test_lemi423(read, rate):
    records = files.lemi423_records(FIVE, rate, first=rate - 50)
    header = files.lemi423_header(altitude="1060.0")
    contents = {"1.B423": [header, *records[:90], *records[95:7950]], "2.B423": [header, *records[7940:]]}
    if rate == 250:
        contents["3.B423"] = [header]
    station = read(contents, dipole_lengths={"ex": 50, "ey": 100})
    assert (station.start, station.sample_rate) == (START + 10**9 * (rate - 50) // rate, rate)
    assert (station.site.latitude, station.site.longitude) == (-29.5, 139.25)
    assert same(station.samples("ey"), (4e-4 * FIVE[:, 4] + 1000) / 100, slice(90, 95))
    assert "give responses" in station.runs[0].sensors["hx"].describe()
    assert same(read({}, responses={"hx": 2}).samples("hx"), 1e-6 * FIVE[:, 0] - 25, slice(90, 95))
    with pytest.raises(MtfastError, match=r"55\.6 km from"):
        read({"2.B423": [files.lemi423_header(latitude="3000.00000,S"), *records[7940:]]})


def test_z3d_keeps_zeros_gaps_and_utc(read):
    counts = np.where(np.arange(2560) % 100, COUNTS[:2560, 0], 0)
    seconds = files.z3d_seconds(counts)
    seconds[1], seconds[5] = seconds[1][:-4], seconds[5][:-4]
    ey = files.z3d_header("Ey", gain=4, facts="CH.LENGTH=100|CH.AZIMUTH=0|Unit.Length=ft")
    hx = files.z3d_header("Hx")
    station = read(
        {"a": [files.z3d_header(), *seconds], "b": [ey, *seconds], "c": [hx, *seconds]}, declination=3
    )
    assert station.site == Site("mt01", pytest.approx(48.5), pytest.approx(-121.25), 500, 3)
    assert station.start == START + 2 * 10**9
    millivolts = counts[512:] * 2.048 / 2**31 * 1000
    assert same(station.samples("ex"), millivolts / 0.05, slice(768, 1024))
    assert same(station.samples("ey"), millivolts / 4 / 0.03048, slice(768, 1024))
    sensors = station.runs[0].sensors
    assert (sensors["ex"].azimuth, sensors["ey"].azimuth) == (13, 93) and "responses" in sensors[
        "hx"
    ].describe()


@pytest.mark.parametrize("of_week", [604_795, 604_799])
def test_z3d_over_the_end_of_a_week(read, of_week):
    header = files.z3d_header(scheduled=f"2019-09-28 23:59:{of_week % 60}")
    station = read({"a": [header, *files.z3d_seconds(COUNTS[:2560, 0], of_week)]})
    assert station.start == np.datetime64("2019-09-22") + np.timedelta64(of_week + 2 - 18, "s")
    assert np.isfinite(station.samples("ex")).sum() == station.runs[0].n_samples == 2048


def test_mtu5a_places_bursts_by_their_tags(read, tmp_path):
    contents = {
        "p.tbl": [files.mtu_table()],
        "P.TS5": files.mtu_records(FIVE[:150], 15, range(10)),
        "P.TS4": files.mtu_records(FIVE[:600], 150, [0, 1, 3600, 3601]),
        "P.TS2": files.mtu_records(FIVE[:480], 24000, [7, 7]),
    }
    station = read(contents)
    assert station.site == Site("P07", -41.5, 104.25, 75, 5)
    runs = {
        (run.sample_rate, (run.start_ns - station.runs[0].start_ns) // 10**9): run for run in station.runs
    }
    assert {key: run.n_samples for key, run in runs.items()} == {
        (15, 0): 150,
        (150, 0): 300,
        (150, 3600): 300,
        (24000, 7): 480,
    }
    late, millivolts = runs[150, 3600], FIVE[300:600] * 2450 / 2**23
    assert same(late.samples("ex"), millivolts[:, 3] / (10 * 0.05))
    assert same(late.samples("hy"), millivolts[:, 1] / (3 * 0.25 * 1000))
    assert [late.sensors[name].azimuth for name in NAMES] == [25, 115, None, 15, 105]
    assert station.start == START and "flat band" in notes(station)
    named = mtfast.read(sorted(tmp_path.iterdir()), responses=dict.fromkeys(NAMES[:3], 500), declination=5)
    assert not notes(named) and named.runs[0].sensors["hx"].gain == 1 / 500
    (tmp_path / "p.tbl").unlink()
    with pytest.raises(MtfastError, match=r"needs P\.TBL"):
        read({})


SMALL = {
    "nims": (700, {"DATA.BIN": [files.nims_header(), *NIMS[:100]]}),
    "lemi417": (32, {"a": files.lemi417_blocks(COUNTS[:64])}),
    "lemi423": (1100, {"a": [files.lemi423_header(), *files.lemi423_records(FIVE[:100], 25)]}),
    "z3d": (2048, {"a": [files.z3d_header(), *files.z3d_seconds(COUNTS[:1280, 0])]}),
    "mtu5a": (450, {"P.TBL": [files.mtu_table()], "P.TS5": files.mtu_records(FIVE[:60], 15, range(4))}),
}


@pytest.mark.parametrize("name", SMALL)
def test_damaged_files(read, tmp_path, name):
    header, contents = SMALL[name]
    read(contents)
    mutation.check(tmp_path, header=header, rounds=30)


def test_the_real_z3d(shared_data):
    (path,) = (shared_data / "zonge-z3d").glob("*.Z3D")
    station = mtfast.read(path.parent)
    ex = station.runs[0].sensors["ex"]
    assert (station.start, station.sample_rate) == (np.datetime64("2016-07-26T23:05:20"), 1024)
    assert (station.site.latitude, ex.dipole_length) == pytest.approx((48.727206, 90))
    start_ns, theirs = child.ask(as_mt_io_reads, path, "z3d")
    first = (station.runs[0].start_ns - start_ns) * 1024 // 10**9
    counts = ex.data[:] * 2**31 / 2048
    assert len(counts) == 895 * 1024 and same(counts[:5000], theirs[first : first + 5000])


def test_the_mtu5a_samples(shared_data, tmp_path):
    folder = shared_data / "phoenix-legacy"
    station = mtfast.read(folder)
    assert (station.name, station.start) == ("ModEM0", np.datetime64("2022-01-01"))
    found = station.samples("ex")
    _, theirs = child.ask(as_mt_io_reads, folder / "ModEM0.TS4", "mtu5a")
    assert same(found[np.isfinite(found)], theirs[:, 0] * 2450 / 2**23 / 0.05) and np.isfinite(
        found[600 * 150]
    )
    (tmp_path / "a.TBL").write_bytes((folder / "1690C16C.TBL").read_bytes())
    (tmp_path / "a.TS5").write_bytes(b"".join(files.mtu_records(FIVE[:15], 15, [0])))
    assert mtfast.read(tmp_path).site == Site(
        "10441W10", pytest.approx(41.006467), pytest.approx(104.008933), 1304
    )


@pytest.mark.parametrize("row", months.WITH_MT_IO)
def test_the_benchmarks_record_reads_back(tmp_path, row):
    assert months.correlation(row, tmp_path) > 0.999
