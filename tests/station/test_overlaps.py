"""Samples that are given twice count once if they agree, and are refused if they do not."""

import pickle
import tracemalloc
from datetime import timedelta
from types import SimpleNamespace

import numpy as np
import pytest
from cases.fields import Field, after
from numpy.testing import assert_allclose, assert_array_equal
from station.archives import add_channel, add_run, add_station, new_survey
from text import files

import mtfast
from mtfast import MtfastError, Station
from mtfast.model.hints import apply_hints

BASE = Field(2**14).arrays()
N = 2**14
RAMP = np.arange(1.0, 301)


def quarters(first, stop, electric=1.0, channels=tuple(BASE), **hints):
    span = slice(first * N // 4, stop * N // 4)
    arrays = {name: BASE[name][span] * (electric if name[0] == "e" else 1) for name in channels}
    return Station.from_arrays(arrays, 1, after(span.start), **hints)


def ramp(first, stop, values=RAMP, late=0.0, rate=1, **hints):
    return Station.from_arrays({"ex": values[first:stop]}, rate, after(first + late), **hints)


def with_gap(first, stop):
    return np.where((first < RAMP) & (stop >= RAMP), np.nan, RAMP)


def by_constructor(parts):
    return Station(parts[0].site, tuple(run for part in reversed(parts) for run in part.runs))


@pytest.mark.parametrize("combine", [Station.concat, by_constructor])
def test_runs_that_disagree_are_refused_with_both_runs_the_channel_and_the_span(combine):
    with pytest.raises(MtfastError) as refusal:
        combine([quarters(0, 3, name="S01"), quarters(1, 4, electric=2)])
    assert str(refusal.value).startswith(
        "S01: the run from 2024-03-01T00:00:00 to 2024-03-01T03:24:48 and the run from 2024-03-01T01:08:16 to "
        "2024-03-01T04:33:04 overlap from 2024-03-01T01:08:16 to 2024-03-01T03:24:48 with different values of ex"
    )


@pytest.mark.parametrize("combine", [Station.concat, by_constructor])
def test_runs_that_agree_give_the_result_of_the_whole_record(combine):
    station = combine([quarters(0, 3), quarters(1, 4)])
    assert len(station.runs) == 1
    tf, whole = mtfast.process(station), mtfast.process(quarters(0, 4))
    assert_array_equal(tf.z, whole.z)
    assert_array_equal(tf.z_err, whole.z_err)


@pytest.mark.parametrize("index", [100, 150, 199])
def test_one_sample_that_differs_is_found(index):
    other = RAMP + 0.001 * (np.arange(300) == index)
    with pytest.raises(MtfastError, match=f"as at {str(after(index))[:19]}"):
        Station.concat([ramp(0, 200), ramp(100, 300, other)])


def test_the_refusal_names_the_run_that_holds_the_other_value():
    with pytest.raises(MtfastError, match="station: the run from 2024-03-01T00:01:00"):
        Station.concat([ramp(0, 300, with_gap(50, 250)), ramp(60, 240), ramp(100, 200, 2 * RAMP)])


def test_each_run_fills_the_gaps_of_the_other():
    infinite = np.nan_to_num(with_gap(110, 130), nan=np.inf)
    station = Station.concat([ramp(0, 200, infinite), ramp(100, 300, with_gap(150, 190))])
    assert_array_equal(pickle.loads(pickle.dumps(station)).runs[0].samples("ex"), RAMP)


def test_a_copy_in_single_precision_agrees():
    station = Station.concat([ramp(0, 200, RAMP / 7), ramp(100, 300, np.float32(RAMP / 7))])
    assert_allclose(station.samples("ex"), RAMP / 7, rtol=1e-7)


def test_fields_are_compared_and_not_stored_numbers():
    volts = {"units": {"ex": "mV"}, "dipole_lengths": {"ex": 50}}
    (run,) = Station.concat([ramp(0, 200), ramp(100, 300, RAMP / 20, **volts)]).runs
    assert_allclose(run.samples("ex"), RAMP, rtol=1e-15)
    with pytest.raises(MtfastError, match="different values of ex"):
        Station.concat([ramp(0, 200), ramp(100, 300, **volts)])


INCOMPARABLE = [
    ({"azimuths": {"ex": 30}}, r"azimuths \(0° and 30°\)"),
    ({"responses": {"ex": {"delay": 0.2}}}, "responses"),
    ({"units": {"ex": "counts"}}, "calibrations"),
    ({"late": 0.4}, "sample times"),
    ({"rate": 1.0001}, "sample times"),
]


@pytest.mark.parametrize(("change", "cause"), INCOMPARABLE)
def test_overlaps_that_cannot_be_compared_are_refused(change, cause):
    with pytest.raises(MtfastError, match=f"overlap from .* ex cannot be compared, since their {cause}"):
        Station.concat([ramp(0, 200), ramp(100, 300, **change)])


@pytest.mark.parametrize(("change", "cause"), INCOMPARABLE)
def test_any_run_may_lie_in_the_gap_of_another(change, cause):
    runs = Station.concat([ramp(0, 300, with_gap(100, 200)), ramp(100, 200, **change)]).runs
    stored = np.concatenate([run.sensors["ex"].data[:] for run in runs])
    assert len(runs) == 3
    assert_array_equal(stored[np.isfinite(stored)], RAMP)


def test_a_clock_that_is_set_back_a_moment_costs_those_samples_with_a_note():
    first, second = Station.concat([ramp(0, 150), ramp(150, 300, late=-2.4)]).runs
    assert (first.n_samples, second.start) == (150, after(149.6))
    assert "left out: 2" in first.notes[0]


def test_runs_that_share_some_channels_merge():
    parts = [quarters(0, 4, channels=["hx", "hy"]), quarters(0, 4, channels=["ex", "ey"]), quarters(1, 2)]
    (run,) = Station.concat(parts).runs
    assert_array_equal(run.samples("ey"), BASE["ey"])
    assert np.isfinite(run.samples("hz")).sum() == N // 4


def test_other_rates_other_channels_and_abutting_runs_are_kept_and_not_read():
    class Unreadable:
        def __len__(self):
            return 100

        def __getitem__(self, index):
            pytest.fail("a sample was read")

    layouts = [("hx", 1, 0), ("hx", 8, 10), ("ex", 1, 20.5), ("hx", 1, 100), ("hx", 1, 199.5)]
    parts = [Station.from_arrays({name: Unreadable()}, rate, after(start)) for name, rate, start in layouts]
    assert Station.concat(parts).runs == tuple(part.runs[0] for part in parts)


def test_a_long_overlap_is_compared_in_flat_memory():
    ones = np.broadcast_to(1.0, 2**23)
    parts = [Station.from_arrays({"hx": ones}, 1, after(start)) for start in (0, 5)]
    tracemalloc.start()
    (run,) = Station.concat(parts).runs
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert run.n_samples == 2**23 + 5 and peak < ones.nbytes / 10


def test_a_chain_of_many_overlaps_is_one_run():
    record = np.arange(3002.0)
    (run,) = Station.concat(ramp(k, k + 4, record) for k in range(0, 3000, 2)).runs
    assert_array_equal(run.samples("ex"), record)


def from_mth5(folder, later):
    with pytest.importorskip("h5py").File(folder / "a.h5", "w") as file:
        station = add_station(new_survey(file))
        add_channel(add_run(station, "a"), "ex", RAMP[:200])
        add_channel(add_run(station, "b"), "ex", later, start=str(after(100))[:19])
    return mtfast.read(folder / "a.h5")


def from_traces(folder, later):
    class Stats(dict):
        __getattr__ = dict.__getitem__

    def trace(data, second):
        start = SimpleNamespace(ns=second * 10**9)
        stats = Stats(station="S01", channel="LQN", sampling_rate=1.0, starttime=start, calib=1)
        return SimpleNamespace(id="XX.S01..LQN", data=data, stats=stats)

    return Station.from_obspy([trace(RAMP[:200], 0), trace(later, 100)])


def save_text(path, values, second, unit="mV/km"):
    start = files.START + timedelta(seconds=second)
    return files.save(path, files.csv(values[:, None], start, f"time,ex [{unit}]"))


def from_text(folder, later, unit="mV/km"):
    save_text(folder / "S01_part1.csv", RAMP[:200], 0)
    save_text(folder / "S01_part2.csv", later, 100, unit)
    return mtfast.read(folder)


def from_text_in_two_units(folder, later):
    return from_text(folder, later * 1000, "uV/km")


@pytest.mark.parametrize("source", [from_mth5, from_traces, from_text, from_text_in_two_units])
def test_every_source_merges_and_refuses_alike(tmp_path, source):
    (run,) = source(tmp_path, RAMP[100:]).runs
    assert_allclose(run.samples("ex"), RAMP, rtol=1e-15)
    with pytest.raises(MtfastError, match=r"overlap from .* with different values of ex"):
        source(tmp_path, RAMP[100:] + (RAMP[100:] == 150)).samples("ex")


def test_a_row_that_two_text_files_repeat_at_their_seam_earns_a_note(tmp_path):
    save_text(tmp_path / "S01_part1.csv", RAMP[:151], 0)
    save_text(tmp_path / "S01_part2.csv", np.r_[-1, RAMP[151:]], 150)
    station = mtfast.read(tmp_path)
    assert_array_equal(station.samples("ex"), RAMP)
    assert "with different values; the first are kept" in files.notes(station)


def test_a_merged_run_passes_on_what_reading_finds_later(tmp_path, monkeypatch):
    monkeypatch.setattr("mtfast.records.text.edges.BLOCK_BYTES", 2**10)
    path = save_text(tmp_path / "S01.csv", np.where(RAMP == 250, -9999, RAMP), 0)
    station = Station.concat([mtfast.read(path), Station.from_arrays({"ex": RAMP[:5]}, 1, files.START)])
    assert len(station.runs) == 1 and not files.notes(station)
    station.samples("ex")
    assert "-9999 is read as a value" in files.notes(station)


@pytest.mark.parametrize("order", [1, -1])
def test_a_station_may_grow_by_one_overlapping_piece_at_a_time(order):
    station, *pieces = [ramp(first, first + 2) for first in range(299)][::order]
    for piece in pieces:
        station = Station.concat([station, piece])
    assert_array_equal(pickle.loads(pickle.dumps(station)).samples("ex"), RAMP)


def test_a_joined_record_is_refused_at_the_times_of_its_corrected_clock():
    joined = apply_hints(Station.concat([ramp(0, 200), ramp(100, 300)]), clock_offset=3600)
    with pytest.raises(MtfastError, match="overlap from 2024-03-01T01:00:10 to 2024-03-01T01:00:50"):
        Station.concat([joined, ramp(10, 50, 2 * RAMP, late=3600)])


@pytest.mark.parametrize("shared", [1, 50])
def test_text_files_that_are_read_apart_may_differ_only_at_their_seam(tmp_path, shared):
    for name, first, values in (("a", 0, RAMP[: 100 + shared]), ("b", 100, -RAMP[100:])):
        rows = (f"{after(first + k)},{value}\n" for k, value in enumerate(values))
        (tmp_path / f"{name}.csv").write_text("time,ex\n" + "".join(rows))
    parts = [mtfast.read(tmp_path / f"{name}.csv") for name in "ba"]
    if shared > 1:
        with pytest.raises(MtfastError, match="with different values of ex"):
            Station.concat(parts)
        return
    station = Station.concat(parts)
    assert_array_equal(station.samples("ex"), [*RAMP[:101], *-RAMP[101:]])
    assert station.runs[0].notes[-1].endswith("the first are kept")
