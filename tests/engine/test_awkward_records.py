"""Short, broken and partial records."""

import tempfile
from functools import cache

import numpy as np
import pytest
from engine_cases import START, copies, distance, quietly, record, rms_error, station

import mtfast


@cache
def base():
    return mtfast.process(record().local, record().remote)


@pytest.fixture
def channels():
    return tuple(copies(record()))


def test_300_samples_give_the_periods_they_support(channels):
    result = mtfast.process(station(channels[0], stop=300))
    assert result.period.max() < 20
    assert rms_error(result, record(), 0) < 0.2


@pytest.mark.parametrize("count", [1, 2, 63, 150])
def test_fewer_get_the_length_needed(channels, count):
    with pytest.raises(mtfast.MtfastError, match=rf"{count} usable samples.*at least 224"):
        mtfast.process(station(channels[0], stop=count))


def test_the_length_named_is_enough_wherever_it_starts(channels):
    assert all(
        len(quietly(mtfast.process, station(channels[0], first=i, stop=i + 224)).period) for i in range(32)
    )


@pytest.mark.parametrize("count", [0, 200, 20_000])
def test_a_run_that_gives_nothing_is_skipped_and_recorded(channels, count):
    extra = mtfast.Station.from_arrays(
        {k: v[:count] for k, v in channels[0].items()}, 1.0, "2023-06-01", name="LOC"
    )
    with pytest.warns(mtfast.MtfastWarning, match=f"skipped 1 run.*{count} samples from 2023-06-01"):
        result = mtfast.process(mtfast.Station.concat([record().local, extra]), record().remote)
    np.testing.assert_array_equal(result.z, base().z)
    assert "skipped" in result.warnings[0]


def test_time_without_the_remote_is_recorded(channels):
    with pytest.warns(mtfast.MtfastWarning, match=r"36.4 h \(50%\) that no remote covers"):
        mtfast.process(record().local, station(channels[1], "RM1", stop=2**17))


def test_a_shorter_remote_and_a_gap_change_little(channels):
    local, remote = channels
    for values in local.values():
        values[100_000:100_437] = np.nan
    result = mtfast.process(station(local), station(remote, "RM1", stop=-1))
    assert distance(base(), result) < 1
    assert result.quality["ex"].missing[0] == (100_437 + 63) // 64 - (100_000 - 64) // 64
    assert result.quality["ex"].missing[result.period > 3000].max() == 0


def test_no_overlap_names_both_spans(channels):
    local, remote = station(channels[0], stop=3600), station(channels[1], "RM1", first=7200, stop=10_800)
    spans = "LOC runs from 2024-01-01T00:00:00 to 2024-01-01T01:00:00; RM1 runs from 2024-01-01T02:00:00 to"
    with pytest.raises(mtfast.MtfastError, match=spans):
        mtfast.process(local, remote)
    with pytest.raises(mtfast.MtfastError, match=spans):
        mtfast.estimate(mtfast.spectra([local, remote]), local, remote)


@pytest.mark.parametrize("filler", [np.nan, np.inf, 1e32, 5.0])
def test_an_empty_remote_channel_is_named(channels, filler):
    channels[1]["hy"][:] = filler
    with pytest.raises(mtfast.MtfastError, match="RM1 has no usable data in hy"):
        mtfast.process(record().local, station(channels[1], "RM1"))


def test_offsets_and_gaps_stay_in_their_channel(channels):
    local, _ = channels
    local["hz"][: 2**17] = np.nan
    result = mtfast.process(station(local), record().remote)
    assert distance(base(), result) < 0.2
    assert not result.quality["ex"].missing.any()
    local["hx"] += 20_000
    local["hx"][np.random.default_rng(0).integers(2**18, size=100)] = np.nan
    result = mtfast.process(station(local), record().remote)
    assert distance(base(), result) < 1
    assert 2047 <= result.quality["hz"].missing[0] < 2200
    assert result.quality["ex"].missing[result.period > 80].max() == 0


def test_scattered_gaps_bring_no_bias(channels):
    local, _ = channels
    local["ex"][np.random.default_rng(0).random(2**18) < 0.02] = np.nan
    result = mtfast.process(station(local), record().remote)
    assert (abs(result.z - record().truth(result.period).z) < 3 * result.z_err)[:9].all()
    assert rms_error(result, record(), 5, 100) < 0.01
    local["ex"][::25] = np.nan
    assert "rests on bridged gaps" in mtfast.process(station(local), record().remote).flags[2]


@pytest.mark.parametrize("scaled_first", [False, True])
def test_the_remotes_gain_frame_and_delay_do_not_matter(channels, scaled_first):
    delay = np.exp(-2j * np.pi * 0.3 * np.fft.rfftfreq(2**19))
    x, y = (np.fft.irfft(np.fft.rfft(np.r_[v, v[::-1]]) * delay)[: 2**18] for v in channels[1].values())
    before, after = (30, 1) if scaled_first else (1, 1000)
    cos, sin = np.cos(np.radians(20)), np.sin(np.radians(20))
    remote = {"hx": cos * x + sin * before * y, "hy": after * (cos * before * y - sin * x)}
    assert distance(base(), quietly(mtfast.process, record().local, station(remote, "RM1"))) < 0.7


@pytest.mark.parametrize(
    "selection", [{"exclude": [("2020-01-01", "2020-02-01")]}, {"saturation": 1e9}, {"min_coherence": 1e-6}]
)
def test_a_selection_that_rejects_nothing(selection):
    result = quietly(mtfast.process, record().local, record().remote, **selection)
    np.testing.assert_array_equal(result.z, base().z)


@pytest.mark.parametrize(
    ("selection", "reason"),
    [({"exclude": [("2020-01-01", "2030-01-01")]}, "no usable windows"), ({"saturation": 1e-9}, "no usable windows"),
     ({"min_coherence": 1}, "below the coherence threshold")],
)  # fmt: skip
def test_a_selection_that_rejects_everything(selection, reason):
    result = quietly(mtfast.process, record().local, record().remote, **selection)
    assert np.isnan(result.z).all() and np.isnan(result.z_err).all()
    assert all(reason in flag for flag in result.flags)


def test_each_selection_takes_out_its_noise_without_robust_weights(channels):
    local, _ = channels
    spell = slice(100_000, 120_000)
    local["ex"][spell] = np.random.default_rng(0).choice([-1e5, 1e5], 20_000)
    span = [(START + spell.start, START + spell.stop)]

    def error(**selection):
        return rms_error(
            quietly(mtfast.process, station(local), robust=False, **selection), record(), 10, 100
        )

    assert error() > 1
    assert max(error(exclude=span), error(saturation=9e4), error(min_coherence=0.9)) < 0.01
    with mtfast.spectra(station(local), repair=False) as spectra:
        assert rms_error(mtfast.estimate(spectra, robust=False, exclude=span), record(), 10, 100) < 0.01


@pytest.mark.parametrize(
    ("lost", "dead"), [("ex ey", False), ("hz", False), ("ey", False), ("ey", True), ("hz", True)]
)
def test_a_part_that_the_channels_cannot_give_is_not_invented(channels, lost, dead):
    local, _ = channels
    for name in lost.split():
        local[name][:] = 3.0
    local = {name: values for name, values in local.items() if dead or name not in lost}
    result = quietly(mtfast.process, station(local), record().remote)
    assert (result.z is None) == (lost == "ex ey") and (result.tipper is None) == (lost == "hz")
    assert any(f"no usable data in {lost}" in text for text in result.warnings) == dead
    if lost == "ey":
        assert np.isnan(result.z[:, 1]).all()
        np.testing.assert_allclose(result.z[:, 0], base().z[:, 0], rtol=1e-6)
        np.testing.assert_allclose(result.z_err[:, 0], base().z_err[:, 0], rtol=1e-6)


def test_a_lone_dipole_off_its_axis_sets_the_axes_of_the_result(channels):
    local, _ = channels
    local["ex"] = np.cos(0.5) * local["ex"] + np.sin(0.5) * local.pop("ey")
    with pytest.warns(mtfast.MtfastWarning, match="one dipole"):
        result = mtfast.process(station(local, azimuths={"ex": np.degrees(0.5)}), record().remote)
    turned = base().rotate(np.degrees(0.5))
    np.testing.assert_allclose(result.rotation, turned.rotation)
    assert (abs(result.z - turned.z) / turned.z_err)[:16, 0].max() < 1
    np.testing.assert_allclose(result.tipper, turned.tipper, atol=1e-4)
    np.testing.assert_allclose(result.interstation_err, turned.interstation_err, atol=1e-9)


def test_one_signal_in_both_inputs_gives_a_reason(channels):
    local, _ = channels
    local["hy"] = 2 * local["hx"]
    result = quietly(mtfast.process, station(local))
    assert np.isnan(result.z).all()
    assert all("not independent" in flag for flag in result.flags)


def test_missing_channels_are_named(channels):
    local, remote = channels
    with pytest.raises(mtfast.MtfastError, match="RM1 has only hx and hy"):
        mtfast.process(station(remote, "RM1"))
    del local["ey"], remote["hy"]
    with pytest.raises(mtfast.MtfastError, match="RM1 has no hy"):
        mtfast.process(station(local), station(remote, "RM1"))
    with pytest.raises(mtfast.MtfastError, match="LOC has no ey, which the admittance method needs"):
        mtfast.process(station(local), method="admittance")


def test_inputs_are_never_changed():
    local, remote = copies(record("all"))
    quietly(mtfast.process, station(local), station(remote, "RM1"), saturation=300)
    for used, original in zip((local, remote), copies(record("all")), strict=True):
        np.testing.assert_equal(used, original)


def test_many_runs_spill_into_a_few_files_and_give_the_same(channels, monkeypatch):
    opened, make = [], tempfile.TemporaryFile
    monkeypatch.setattr(tempfile, "TemporaryFile", lambda **options: opened.append(1) or make(**options))
    runs = mtfast.Station.concat(station(channels[0], first=k, stop=k + 1500) for k in range(0, 2**18, 6000))
    spilled, held = (quietly(mtfast.process, runs, memory=memory) for memory in (0, 1000))
    assert 0 < len(opened) < 10 and spilled.period.max() > 50
    np.testing.assert_array_equal(spilled.z, held.z)
    assert rms_error(held, record(), 0) < 0.1
