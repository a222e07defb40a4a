"""Phoenix MTU-5C recordings."""

import json
import pickle
import shutil
import struct

import mutation
import numpy as np
import pytest
from cases.fields import CHANNELS, START, Field, after, between, z_error
from loggers import phoenix_files as files
from numpy.testing import assert_allclose, assert_array_equal

import mtfast
from mtfast import MtfastError, MtfastWarning
from mtfast.model.station import Site

BEGAN = files.gps_seconds(START)
RAMP = np.arange(150 * 5, dtype=float)
HERTZ = np.array([0.001, 0.3, 40, 3000])


def small(folder, began=BEGAN, name="recording", meta=None, **head):
    """Five seconds at 150 Hz in three files a channel, and two bursts at 2400 Hz."""
    recording = folder / name
    for k, channel in enumerate(CHANNELS):
        files.write_continuous(recording, began, channel, RAMP + 1000 * k, 150, 2, **head)
        files.write_bursts(recording, began, channel, {2: RAMP[:60] + k, 4: RAMP[:60] - k}, 2400)
    (recording / "recmeta.json").write_text(json.dumps(meta or files.recmeta()))
    return recording


@pytest.fixture
def recording(tmp_path):
    files.write_calibrations(tmp_path / "card" / "calibration" / "earlier", BEGAN - 100)
    return small(tmp_path / "card" / "recdata")


def notes(station):
    return "\n".join(dict.fromkeys(note for run in station.runs for note in run.notes))


def volts(sensor):
    return (sensor.response(HERTZ) if sensor.response else 1) / sensor.gain


def test_samples_times_and_site(recording):
    station = pickle.loads(pickle.dumps(mtfast.read(recording)))
    assert station.site == Site("S01", -30.5, 137.25, 80.0)
    assert [(run.sample_rate, run.start) for run in station.runs] == [
        (150, after(1)),
        (2400, after(2)),
        (2400, after(4)),
    ]
    for k, channel in enumerate(CHANNELS):
        stored = [run.sensors[channel].data[:] for run in station.runs]
        assert_array_equal(np.concatenate(stored), [*(RAMP + 1000 * k), *(RAMP[:60] + k), *(RAMP[:60] - k)])
    assert not notes(station)
    assert sum(source.endswith(("cal", ".json")) for source in station.runs[1].sources) == 5


def test_stamps_of_old_firmware_are_a_second_behind(tmp_path):
    assert mtfast.read(small(tmp_path, version=2)).start == after(2)


@pytest.mark.parametrize("exported", [False, True])
def test_each_channel_gets_its_own_coil_and_filter(tmp_path, exported):
    files.write_calibrations(tmp_path / "cal", BEGAN, exported)
    station = mtfast.read(small(tmp_path, meta=files.recmeta(corners={"ey": 100})))
    for run in station.runs[:2]:
        for channel in ("ex", "hx", "hy", "hz"):
            assert_allclose(volts(run.sensors[channel]), files.volts(channel, HERTZ), rtol=0.005)
        assert_allclose(volts(run.sensors["ey"])[:3], files.volts("ey", HERTZ[:3], 100), rtol=0.005)


def test_the_last_calibration_before_the_recording_counts(recording):
    for made, factor in (-900, 2), (5, 3):
        files.write_calibrations(
            recording, BEGAN + made, response=lambda c, f, k=factor: k * files.coil(c, f)
        )
    station = mtfast.read(recording)
    assert_allclose(volts(station.runs[0].sensors["hx"]), files.volts("hx", HERTZ), rtol=0.005)
    assert f"50001_{BEGAN - 100:08X}.scal is used" in notes(station)


def test_a_missing_coil_is_asked_for_and_hz_costs_only_itself(recording, tmp_path):
    for serial in (50001, 50003):
        next(tmp_path.rglob(f"{serial}_*")).write_bytes(b"\5" * 300)
    station = mtfast.read(recording)
    assert station.channels == ("ex", "ey", "hx", "hy")
    assert "hz is left out" in notes(station) and "50001_" in notes(station)
    with pytest.raises(MtfastError, match="coil 50001 has no calibration"):
        mtfast.process(station)
    assert (
        mtfast.read(recording, responses={"hx": 0.026, "hz": 0.028}).runs[0].sensors["hz"].gain == 1 / 0.028
    )


def test_the_receivers_filters_are_taken_out_of_all_channels_or_of_none(recording):
    station = mtfast.read(recording, responses={"ex": -1})
    sensors = station.runs[0].sensors
    assert_allclose([volts(sensors["ex"]), volts(sensors["ey"])], [-96e-6, 80e-6])
    assert_allclose(volts(sensors["hx"]), files.coil("hx", HERTZ) / 1000, rtol=0.005)
    assert "low-pass filters are not divided out" in notes(station)


def test_what_was_entered_in_empower_comes_first(recording):
    meta = files.recmeta("S02", E_Azimuth=20, H1_Azimuth=0, Declination=-9, lat=-30.25)
    meta["chconfig"]["chans"][1] |= {"polInv": True, "length1": 54}
    (recording / "empower_recmeta.json").write_text(json.dumps(meta))
    station = mtfast.read(recording)
    assert station.site == Site("S02", -30.25, 137.25, 80.0, -9)
    assert [station.runs[1].sensors[name].azimuth for name in CHANNELS] == [11, 101, -9, 81, None]
    assert station.runs[0].sensors["ex"].gain == pytest.approx(-1e4)
    assert "ex is no longer reversed" in notes(mtfast.read(recording, responses={"ex": 1}))
    assert mtfast.read(recording, declination=5).runs[0].sensors["ey"].azimuth == 115


def test_with_no_recmeta_the_channels_are_asked_for(recording):
    (recording / "recmeta.json").unlink()
    with pytest.raises(MtfastError, match=r"no recmeta\.json .* give the channels hint"):
        mtfast.read(recording)
    station = mtfast.read(recording, channels={"ex": "1"}, dipole_lengths={"ex": 100})
    assert_allclose(station.runs[0].samples("ex"), RAMP * 1e4)
    assert "0, 2, 3 and 4 left out" in notes(station)


def test_recordings_are_told_apart_by_name_and_by_place(recording):
    small(recording.parent, BEGAN + 100, "restarted")
    assert len(mtfast.read(recording.parent).runs) == 6
    assert [run.start >= after(100) for run in mtfast.read(recording.parent, runs="restarted").runs] == [
        True
    ] * 3
    small(recording.parent, BEGAN + 200, "next", files.recmeta("S02"))
    assert mtfast.read(recording.parent, station="S02").start == after(201)
    small(recording.parent, BEGAN + 300, "moved", files.recmeta("S02", latitude=-30.6))
    with pytest.raises(MtfastError, match="choose one of S01, moved, next"):
        mtfast.read(recording.parent)


def test_files_that_are_cut_short_give_what_is_whole(recording):
    for pattern, size in ("1/*2.td_150", 128 + 400), ("2/*2.td_150", 50), ("3/*.td_2400", 128 + 304 + 42):
        path = next(recording.glob(pattern))
        path.write_bytes(path.read_bytes()[:size])
    station = mtfast.read(recording)
    continuous, _, burst = station.runs
    assert_array_equal(continuous.sensors["ex"].data[:], np.where((RAMP >= 250) & (RAMP < 450), np.nan, RAMP))
    assert np.isnan(continuous.sensors["hx"].data[:]).sum() == 300
    assert np.isfinite(burst.sensors["hz"].data[:]).sum() == 10 and burst.n_samples == 60
    for said in ("cut short: 100 samples", "holds no samples", "cut short within a burst of 60"):
        assert said in notes(station)


@pytest.mark.parametrize(
    ("pattern", "at", "new", "said"),
    [
        ("1/*.td_2400", 132, struct.pack("<I", 2**31), "a burst claims 2147483648 samples"),
        ("1/*1.td_150", 25, struct.pack("<I", 2**31), "header is damaged"),
        ("1/*1.td_150", 59, struct.pack("<H", 30), "leaves time for 30"),
        ("1/*1.td_150", 1, b"\4", "version 4"),
        ("1/*1.td_150", 0, b"\1", "native .bin files are not read"),
    ],
)
def test_a_file_that_cannot_be_read_is_refused_alone_and_noted_among_others(
    recording, pattern, at, new, said
):
    path = next(recording.glob(pattern))
    path.write_bytes(path.read_bytes()[:at] + new + path.read_bytes()[at + len(new) :])
    with pytest.raises(MtfastError, match=said):
        mtfast.read(path)
    assert said in notes(mtfast.read(recording))


def test_a_shells_wildcard_may_bring_the_side_files(recording):
    assert len(mtfast.read(list(recording.iterdir())).runs) == 3


def test_a_copy_of_a_recording_counts_once(recording):
    shutil.copytree(recording, recording.parent / "copy")
    assert [run.n_samples for run in mtfast.read(recording.parent).runs] == [750, 60, 60]


@pytest.mark.parametrize(("exported", "kinds"), [(False, "*_[12]_*"), (False, "*cal"), (True, "*.json")])
def test_damaged_files(tmp_path, exported, kinds):
    folder = tmp_path / "card" / "recdata"
    if "_" not in kinds:  # the series need none
        files.write_calibrations(folder, BEGAN, exported, rows=8, channels=("ex", "hx"))
    recording = small(folder)
    for index in "034":
        shutil.rmtree(recording / index)
    damaged = sorted(folder.rglob(kinds))
    mutation.check(recording, header=400 if "cal" in kinds else 136, files=damaged, rounds=18)


def test_a_recording_gives_the_true_sounding_over_all_its_rates(tmp_path):
    slow, fast = Field(seconds=400, highest=60), Field(seconds=4, highest=960)
    recording = tmp_path / "recording"
    for channel in CHANNELS:
        through = {"response": lambda hertz, channel=channel: files.volts(channel, hertz)}
        files.write_continuous(recording, BEGAN, channel, slow.samples(channel, 150, **through), 150, 360)
        bursts = dict(zip((30, 60), np.split(fast.samples(channel, 2400, **through), 2), strict=True))
        files.write_bursts(recording, BEGAN, channel, bursts, 2400)
    (recording / "recmeta.json").write_text(json.dumps(files.recmeta()))
    files.write_calibrations(tmp_path, BEGAN)
    tf = mtfast.process(mtfast.read(recording))
    assert z_error(tf)[between(tf, 0.0025, 1)].max() < 0.01


def test_la_musanda_against_empower(shared_data):
    """The medians of docs/accuracy.md, with room for a change of the estimator but not for a wrong calibration."""
    folder = shared_data / "phoenix-mtu5c"
    station = mtfast.read(folder, azimuths={"ex": 180, "ey": 270})
    assert [(run.sample_rate, run.n_samples) for run in station.runs] == [
        (30, 1_909_260),
        (24_000, 24_000),
        (2400, 48_000),
    ]
    assert station.runs[1].start == np.datetime64("2026-01-30T22:39:43")
    with pytest.warns(MtfastWarning, match="periodic interference"):
        tf = mtfast.process(station, max_period=140, workers=1)
    # The tipper is small on both sides of the mains, which has one of 0.2 itself.
    assert abs(tf.tipper[(tf.period > 0.002) & (tf.period < 0.03)]).max() < 0.06
    theirs = mtfast.read_tf(next(folder.glob("empower/*.edi")))
    for row, limits in (0, (np.inf, 0.16, 0.2)), (1, (0.1, 0.1, 0.1)):
        flat = theirs.z[:, row, 1 - row] * np.sqrt(theirs.period)
        expected = np.interp(np.log(tf.period), np.log(theirs.period), flat) / np.sqrt(tf.period)
        off = abs(tf.z[:, row, 1 - row] / expected - 1)
        for (low, high), limit in zip(((4e-4, 0.03), (0.17, 1.1), (24, 140)), limits, strict=True):
            assert np.median(off[(tf.period >= low) & (tf.period <= high)]) < limit
