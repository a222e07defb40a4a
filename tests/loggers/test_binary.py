"""What the binary readers share."""

import pickle
from pathlib import Path

import mutation
import numpy as np
import pytest

import mtfast
from mtfast import MtfastError
from mtfast.base.gps_time import gps_to_utc, leap_notes, leap_seconds
from mtfast.base.times import NS, to_ns
from mtfast.kernels.team import run_tasks
from mtfast.records import binary, registry
from mtfast.records.binary import Column, Extent, Records, file_samples, read_bytes, readable, whole_records
from mtfast.records.listed import Listed


@pytest.mark.parametrize("gap", [0, 5])
@pytest.mark.parametrize("dtype", ["<i3", ">i3", "<u3", ">u3", ">i2", "<i4", "<u1"])
def test_integers_of_any_width_order_and_stride(tmp_path, monkeypatch, dtype, gap):
    monkeypatch.setattr(binary, "_SHARED_BYTES", 64)
    width, signed, order = int(dtype[2]), dtype[1] == "i", "big" if dtype[0] == ">" else "little"
    low = -(256**width) // 2 * signed
    numbers = [low, low + 256**width - 1, *(low + k * 2654435761 % 256**width for k in range(98))]
    stored = b"".join(n.to_bytes(width, order, signed=signed) + b"\xff" * gap for n in numbers)
    (tmp_path / "a").write_bytes(b"head" + stored)
    records = Records([Extent(Listed.now(tmp_path / "a"), 4, 25)], 4 * (width + gap), scans=4)
    samples = records.channel(Column(0, width + gap, dtype))
    for part in (np.s_[:], np.s_[37:99], np.s_[5:5], np.s_[90:200:3], np.s_[::-2]):
        assert samples[part].tolist() == numbers[part]


def test_each_extent_is_a_channel_that_sees_its_own_file_change(tmp_path):
    for name, values in ("a", range(12)), ("b", range(100, 108)):
        np.array(values, "<i2").tofile(tmp_path / name)
    a, b = (Listed.now(tmp_path / name) for name in "ab")
    records = Records([Extent(a, 16, 2), Extent(b, 0, 4), Extent(a, 4, 1)], 4, scans=2)
    channels = [records.channel_of_extent(Column(0, 2, "<i2"), k) for k in range(3)]
    assert [own[1:].tolist() for own in channels] == [[9, 10, 11], list(range(101, 108)), [3]]
    (tmp_path / "b").write_bytes(bytes(16))
    assert channels[0][:].tolist() == [8, 9, 10, 11] and channels[2][:].tolist() == [2, 3]
    with pytest.raises(MtfastError, match="b: has changed"):
        channels[1][:1]


def test_samples_are_scaled_pickled_and_found_from_another_folder(tmp_path, monkeypatch):
    np.array([1, np.nan, 5], "<f4").tofile(tmp_path / "a")
    monkeypatch.chdir(tmp_path)
    samples = file_samples(Path("a"), 0, 3, "<f4", scale=-10)
    monkeypatch.chdir(tmp_path.parent)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(samples))[:], [-10, np.nan, -50])


def test_a_file_that_shrinks_or_goes_is_an_error(tmp_path):
    (path := tmp_path / "a").write_bytes(bytes(39))
    samples = file_samples(path, 0, 10, "<i4")
    with pytest.raises(MtfastError, match="has changed since"):
        samples[:]
    path.unlink()
    with pytest.raises(MtfastError, match="cannot read"):
        samples[:1]


def test_records_are_read_across_files_and_anew_when_asked_for_again(tmp_path, monkeypatch):
    monkeypatch.setattr(binary, "_SHARED_BYTES", 6 * 8)
    rows = np.arange(60, dtype=">i2").reshape(20, 3)
    counts = [(tmp_path / "a", 7), (tmp_path / "b", 1), (tmp_path / "c", 12)]
    for (path, _), part in zip(counts, np.split(rows, [7, 8]), strict=True):
        path.write_bytes(b"head" + part.tobytes() + b"end")
    records = pickle.loads(pickle.dumps(Records([Extent(Listed.now(path), 4, n) for path, n in counts], 6)))
    for start, stop in ((0, 20), (7, 8), (3, 7), (6, 9)):
        for k in range(3):
            assert (
                records.samples(Column(2 * k, 0, ">i2"), start, stop).tolist() == rows[start:stop, k].tolist()
            )
    (tmp_path / "b").write_bytes(b"head")
    with pytest.raises(MtfastError, match="has changed since"):
        records.samples(Column(0, 0, ">i2"), 6, 9)


def test_channels_share_the_reads_of_a_span_that_crosses_several_series(tmp_path, monkeypatch):
    (rows := np.arange(90, dtype="<i2").reshape(30, 3)).tofile(tmp_path / "a")
    series = [Records([Extent(Listed.now(tmp_path / "a"), 60 * k, 10)], 6) for k in range(3)]
    offsets, fill = [], binary._fill
    monkeypatch.setattr(binary, "_fill", lambda *given: offsets.append(given[2]) or fill(*given))
    for start in (0, 5):
        for k in range(3):
            found = [own.samples(Column(2 * k, 0, "<i2"), start, start + 5) for own in series]
            assert np.array_equal(found, rows[:, k].reshape(3, 10)[:, start : start + 5])
    assert offsets == [0, 60, 120, 30, 90, 150]
    assert len(Records._last.reads) == 3


def test_sizes_are_held_against_the_file(tmp_path, monkeypatch):
    (path := tmp_path / "a").write_bytes(bytes(50))
    assert whole_records(path, 10, 4) == whole_records(path, 8, 4, 10) == (10, [])
    for claimed in (None, 11, 5000):
        count, (note,) = whole_records(path, 8, 4, claimed)
        assert count == 10 and "cut short" in note
    for arguments, cause in [
        ((8, 4, 10**6), "claims 1000000 samples, but the file holds 10"),
        ((8, 4, 2**40), "the limit is"),
        ((8, 4, -1), "the limit is"),
        ((48, 4), "holds no samples"),
        ((51, 4), "within its header"),
    ]:
        with pytest.raises(MtfastError, match=cause):
            whole_records(path, *arguments)
    with pytest.raises(MtfastError, match="needs 51 bytes, but the file holds 50"):
        read_bytes(path, 1, 50)
    monkeypatch.setattr(binary, "MAX_SIDE_BYTES", 49)
    assert read_bytes(path, 1) == bytes(49)
    with pytest.raises(MtfastError, match="the limit is 49"):
        read_bytes(path)


def test_one_bad_file_does_not_cost_the_others():
    parts, (note,) = readable(["2024-01-01", "noon"], to_ns)
    assert parts == [to_ns("2024-01-01")] and "noon" in note and "left out" in note
    with pytest.raises(MtfastError, match="noon"):
        readable(["noon", "night"], to_ns)


def test_gps_time_becomes_utc():
    days = ("1980-01-06", "1999-06-01", "2016-06-15", "2024-01-01")
    assert [leap_seconds(to_ns(day)) for day in days] == [0, 13, 17, 18]
    new_year = to_ns("2017-01-01")
    assert gps_to_utc(new_year + 16 * NS) == new_year - NS
    assert gps_to_utc(new_year + 18 * NS) == new_year
    assert leap_notes(new_year + 18 * NS, to_ns("2027-01-01")) == []
    assert "falls within" in leap_notes(new_year, new_year + 18 * NS)[0]
    assert "known until" in leap_notes(to_ns("2040-01-01"), to_ns("2040-01-02"))[0]


def test_the_mutation_test_finds_a_reader_that_trusts_its_header(tmp_path, monkeypatch):
    def trusting(paths):
        count = int.from_bytes(paths[0].read_bytes()[:4], "little")
        return mtfast.Station.from_arrays({"hx": np.empty(min(count, 10**7))}, 1, "2024-01-01")

    monkeypatch.setattr(registry, "_added", {})
    mtfast.register_reader("trusting", lambda path, head: True, trusting)
    (tmp_path / "a").write_bytes(b"\x08\0\0\0" + bytes(8))
    with pytest.raises(AssertionError, match="left as it was damaged"):
        mutation.check(tmp_path / "a", header=4)


@pytest.mark.parametrize("dtype", ["<i3", ">i3", "<u3", ">u3", "<i4", ">i4", "<u4", ">u4"])
def test_workers_decode_the_same_numbers(tmp_path, dtype):
    stored, width = np.random.default_rng(0).bytes(19 * 50), int(dtype[2])
    (path := tmp_path / "records").write_bytes(stored)
    channel = Records([Extent(Listed.now(path), 0, 50)], 19, 2).channel(Column(5, 7, dtype, 0.3, -7.0))
    order, signed = "little" if dtype[0] == "<" else "big", dtype[1] == "i"
    places = [19 * record + 5 + 7 * scan for record in range(50) for scan in range(2)]
    wanted = [int.from_bytes(stored[at : at + width], order, signed=signed) * 0.3 - 7 for at in places]
    for workers in (1, 2):
        for found in run_tasks(lambda _: channel[:], range(2), workers):
            assert found.tolist() == wanted
