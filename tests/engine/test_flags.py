"""Flags as data: each concerns the channels that are at fault, and no others."""

from dataclasses import replace

import numpy as np
import pytest
from engine_cases import copies, quietly, record, station
from hypothesis import given
from hypothesis import strategies as st

import mtfast
from mtfast.model.flags import Flag, Reason, as_text, from_text

CHANNELS = "ex", "ey", "hz", "hx", "hy"


def with_fault(channel, fault):
    """Up to 100 s, where a sound record has no flag."""
    local, _ = copies(record(n_samples=2**16))
    hints = {}
    if fault == Reason.LARGE_ERROR:
        local[channel] = np.random.default_rng(0).normal(0, 300, 2**16).cumsum()
    elif fault == Reason.BRIDGED:
        local[channel][::40] = np.nan
    else:
        hints = {"responses": {channel: {"table": [[1e-4, 1, 0], [0.05, 1, 0]]}}}
    return quietly(mtfast.process, station(local, **hints), record(n_samples=2**16).remote, max_period=100)


@pytest.mark.parametrize("fault", [Reason.LARGE_ERROR, Reason.BRIDGED, Reason.UNCALIBRATED])
@pytest.mark.parametrize("channel", ["ex", "hz"])
def test_a_fault_in_one_output_marks_that_output_alone(channel, fault):
    tf = with_fault(channel, fault)
    assert Flag(fault, (channel,)) in tf.reasons[0] and f"{fault} ({channel})" in tf.flags[0]
    z, tipper, interstation = tf.trusted
    assert z[:, 1].all() and interstation.all()
    assert (z[0, 0].tolist(), tipper[0].tolist()) == ([channel != "ex"] * 2, [channel != "hz"] * 2)
    assert (tipper if channel == "ex" else z).all()


def test_a_fault_in_an_input_marks_everything():
    tf = with_fault("hx", Reason.UNCALIBRATED)
    assert Flag(Reason.UNCALIBRATED, CHANNELS) in tf.reasons[0]
    assert not any(part[0].any() for part in tf.trusted)


def test_a_failed_crosspower_estimate_leaves_the_tipper_trusted():
    tf = quietly(mtfast.process, record(earth="layered").local, method="crosspower", max_period=100)
    assert not tf.trusted.z.any() and tf.trusted.tipper.all() and tf.trusted.interstation is None


def test_a_poor_inter_station_tensor_is_flagged_beside_a_sound_single_site_estimate():
    unrelated = station(record(seed=1, n_samples=2**14).arrays["RM1"], "RM1")
    local = record(n_samples=2**14).local
    tf = quietly(mtfast.process, local, unrelated, method="standard", max_period=50)
    assert tf.trusted.z.all() and not tf.trusted.interstation.any()
    assert set(tf.flags) == {"large error (hx, hy)"}


@pytest.mark.parametrize(("angle", "rows"), [(180, [False, True]), (90, [True, False]), (30, [False, False])])
def test_rotation_carries_a_fault_into_every_row_that_it_enters(angle, rows):
    tf = with_fault("ex", Reason.BRIDGED)
    assert tf.rotate(angle).trusted.z[0, :, 0].tolist() == rows
    np.testing.assert_array_equal(tf.rotate(angle).rotate(-angle).trusted.z, tf.trusted.z)


@pytest.mark.parametrize("azimuth", [0, 20, 90, 180])
def test_a_lone_dipole_keeps_its_flags_on_its_own_axes(azimuth):
    local, _ = copies(record(n_samples=2**16))
    del local["ex"]
    local["ey"][::40] = np.nan
    tf = quietly(mtfast.process, station(local, azimuths={"ey": azimuth}), max_period=1000)
    assert np.isfinite(tf.z[0, 1]).all() and not tf.trusted.z[0].any()
    assert tf.trusted.z[12].tolist() == [[False, False], [True, True]]


def test_text_that_a_program_gives_becomes_the_reasons():
    tf = quietly(mtfast.process, record().local, max_period=13)
    edited = replace(tf, flags=np.array(["looks odd; large error (hz)", "", ""]))
    assert edited.reasons[0] == (("looks odd", ("ex", "ey", "hz")), (Reason.LARGE_ERROR, ("hz",)))
    assert edited.trusted.z.all(axis=(1, 2)).tolist() == [False, True, True]
    assert replace(edited, flags=np.full(3, "")).reasons == ((), (), ())


def test_reasons_that_a_program_gives_become_the_text():
    tf = with_fault("hz", Reason.BRIDGED)
    edited = replace(tf, reasons=(((Reason.LARGE_ERROR, ("ex",)),), *tf.reasons[1:]))
    assert edited.flags.tolist() == ["large error (ex)", *tf.flags[1:]]
    assert edited.trusted.tipper[0].all() and not edited.trusted.z[0, 0].any()


@pytest.mark.parametrize("gain", [1e-3, 1e3])
def test_a_remote_in_other_units_raises_no_flag(gain):
    local, remote = copies(record(n_samples=2**16))
    scaled = station({name: gain * values for name, values in remote.items()}, "RM1")
    assert not any(quietly(mtfast.process, station(local), scaled, max_period=100).flags)


def test_a_dead_partner_is_not_blamed_on_a_threshold_that_was_never_set():
    local, _ = copies(record(n_samples=2**14))
    local["ex"][:] = 1
    tf = quietly(mtfast.process, station(local), method="admittance")
    assert tf.reasons[0] == (Flag(Reason.NO_WINDOWS, ("ex", "ey")),)


def test_a_remotes_short_response_table_is_named_where_no_other_remote_serves():
    source = record(n_samples=2**14)
    short = station(source.arrays["RM1"], "SHORT", responses={"hx": {"table": [[1e-4, 1, 0], [0.05, 1, 0]]}})
    dead = station({"hx": np.ones(2**14), "hy": np.ones(2**14)}, "DEAD")
    assert (
        Flag(Reason.UNCALIBRATED, CHANNELS) in quietly(mtfast.process, source.local, [short, dead]).reasons[0]
    )
    assert quietly(mtfast.process, source.local, [short, source.remote]).trusted.z[0].all()


@pytest.mark.parametrize("suffix", ["edi", "xml", "zrr"])
@pytest.mark.parametrize("angles", [90, [90, 270]])
def test_a_lone_row_that_was_turned_into_the_other_is_written(tmp_path, suffix, angles):
    local, _ = copies(record(n_samples=2**14))
    del local["ex"]
    tf = mtfast.process(station(local), max_period=9).rotate(angles)
    tf.write(tmp_path / f"turned.{suffix}")
    np.testing.assert_allclose(mtfast.read_tf(tmp_path / f"turned.{suffix}").z, tf.z, rtol=1e-3)


subsets = st.sets(st.sampled_from(CHANNELS), min_size=1).map(
    lambda some: tuple(c for c in CHANNELS if c in some)
)


@given(st.lists(st.builds(Flag, st.sampled_from(Reason), subsets), max_size=4))
def test_the_text_keeps_each_reason_and_the_rows_of_z_and_the_tipper_that_it_concerns(flags):
    def main(flags):
        return [(reason, set(channels) - {"hx", "hy"}) for reason, channels in flags]

    assert main(from_text(as_text(flags, CHANNELS), CHANNELS)) == main(flags)


@pytest.mark.parametrize("trouble", ["missing", "constant", "hx equals hy", "another year"])
def test_a_first_remote_that_gives_nothing_makes_way(trouble):
    source = record(n_samples=2**16)
    _, channels = copies(source)
    if trouble != "another year":
        channels["hx"][:] = {"missing": np.nan, "constant": 1.0, "hx equals hy": channels["hy"]}[trouble]
    dead = mtfast.Station.from_arrays(
        channels, 1, "2020-01-01" if trouble == "another year" else "2024-01-01", name="DEAD"
    )
    with pytest.warns(mtfast.MtfastWarning) as caught:
        tf = mtfast.process(source.local, [dead, source.remote])
    assert any("RM1 takes its place as the first remote" in str(warning.message) for warning in caught)
    alone = mtfast.process(source.local, source.remote)
    assert tf.provenance["remotes"] == ["RM1", "DEAD"]
    np.testing.assert_allclose(tf.interstation, alone.interstation, atol=1e-6)
    assert np.max(abs(tf.quasi_impedance - alone.quasi_impedance) / alone.quasi_impedance_err) < 0.01


def test_an_electric_reference_with_no_live_output_is_refused_by_name():
    source = record(n_samples=2**14, remote_channels=("ex", "ey"))
    local, _ = copies(source)
    local |= {name: np.zeros(2**14) for name in ("ex", "ey", "hz")}
    with pytest.raises(mtfast.MtfastError, match="no usable data in ex"):
        mtfast.process(station(local), source.remote, reference="e")
