"""The commands `synth` and `info`."""

from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest

import mtfast
from mtfast import synth


@pytest.mark.parametrize("compress", ["", "--gzip"])
@pytest.mark.parametrize(
    ("kind", "step"), [("csv", 1e-3), ("iaga2002", 1e-2), ("lemi424", 1e-3), ("mth5", 1e-9)]
)
def test_every_format_reads_back(cli, kind, step, compress):
    if kind == "mth5":
        pytest.importorskip("h5py")
    start = "2024-02-29T23:30"
    assert (
        cli(f"synth s --days 0.05 --start {start} --scene dropouts=5 --format {kind} {compress}").status == 0
    )
    written = synth.generate(0.05, start=start, scene={"dropouts": 5}).local
    station = mtfast.read("s/LOC")
    assert station.channels == (("hx", "hy", "hz") if kind == "iaga2002" else written.channels)
    assert (station.start, station.end, station.sample_rate) == (written.start, written.end, 1)
    any_gap = np.isnan([written.samples(name) for name in written.channels]).any(axis=0)
    for name in station.channels:
        difference = station.samples(name) - written.samples(name)
        gaps = any_gap if kind == "lemi424" else np.isnan(written.samples(name))
        np.testing.assert_array_equal(np.isnan(difference), gaps)
        assert np.ptp(difference[~gaps]) <= 1.001 * step
    if kind != "csv":
        assert (station.site.latitude, station.site.longitude) == pytest.approx((45, 10))


@pytest.mark.parametrize("rate", ["1/60", "8", "150"])
def test_csv_keeps_any_rate(cli, rate):
    cli(f"synth s --days {0.2 if '/' in rate else 0.001} --sample-rate {rate} --remotes 0")
    assert mtfast.read("s/LOC").sample_rate == pytest.approx(float(Fraction(rate)), rel=1e-9)


def test_the_truth_is_written_for_both_sides_of_a_change(cli):
    pd = pytest.importorskip("pandas")
    cli("synth s --days 0.02 --earth halfspace --change 2024-01-01T00:10=2")
    for file, rho in (("truth.csv", 100), ("truth-after.csv", 200)):
        np.testing.assert_allclose(pd.read_csv(f"s/{file}", comment="#")["rho_xy"], rho, rtol=1e-5)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--remote-format lemi424 --sample-rate 2", "1 Hz"),
        ("--format iaga2002 --sample-rate 10", "whole seconds"),
        ("--scene train", "railway"),
        ("--start noon", "ISO"),
    ],
)
def test_synth_refuses_before_it_writes(cli, options, words):
    done = cli(f"synth s --days 0.01 {options}")
    assert done.status == 2
    assert words in done.err
    assert not Path("s").exists()


def test_synth_does_not_mix_two_records(cli):
    assert cli("synth s --days 0.01").status == 0
    assert "is not empty" in cli("synth s --days 0.01 --start 2025-01-01").err


def test_info_shows_spans_gaps_and_calibration(cli):
    values = np.ones((70_000, 2))
    values[65_530:65_540] = values[-1, 1] = np.nan  # one gap crosses the chunks in which info reads
    np.save("a.npy", values)
    line = "info a.npy --channels ex,hx --sample-rate 1 --start 2024-01-01 --name A --units ex=mV"
    out = cli(f"{line} --dipole-lengths ex=50 --responses hx={{gain=4,delay=0.2}}").out
    assert "station A" in out
    assert "2024-01-01T00:00:00 to 2024-01-01T19:26:40" in out
    assert "ex  mV; dipole 50 m; 10 samples (0.0143 %) missing in 1 gap" in out
    assert "gain 4, delay 0.2 s; 11 samples (0.0157 %) missing in 2 gaps" in out
    assert "gap at 2024-01-01T18:12:10 of 10 s in ex hx" in out
    assert "gap at 2024-01-01T19:26:39 of 1 s in hx" in out
    quick = cli(f"{line} --quick").out
    assert "NOT CALIBRATED" in quick
    assert "gap" not in quick


def test_info_shows_every_station_of_a_file(cli, shared_data):
    pytest.importorskip("h5py")
    file = shared_data / "mth5" / "generated_test12rr_v0.2.0.h5"
    for options, names in (("", ["test1", "test2"]), ("--station test2", ["test2"])):
        lines = cli(f"info {options}", file).out.splitlines()
        assert [line.split()[1] for line in lines if line.startswith("station")] == names
