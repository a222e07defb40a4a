import csv
from itertools import pairwise

import numpy as np
import pytest

import mtfast
from mtfast import synth


def year(seed, **options):
    return synth.generate(366, sample_rate=1 / 120, earth="halfspace", seed=seed, **options)


@pytest.fixture(scope="module")
def weeks():
    """From a Wednesday noon, with a change on the Monday of the third week."""
    return synth.generate(
        30, sample_rate=1 / 30, start="2024-01-03T12:00", change=("2024-01-15", 1.2), seed=1
    )


@pytest.mark.parametrize(("seed", "scene"), [(1, "clean"), (2, "b_noise"), (3, "noisy_remote")])
def test_ten_per_cent_half_way_through_a_year_is_found_in_its_month(seed, scene):
    record = year(seed, scene=scene, change=("2024-07-02", 1.1))
    (change,) = mtfast.time_lapse(record.local, record.remote).changes
    assert change.time == change.settled == np.datetime64("2024-07-01")
    assert {shift.element for shift in change.shifts} == {"Zxy", "Zyx"}
    clearest = change.shifts[0]
    planted = np.log(1.1) / 2
    assert abs(clearest.size - planted) < 3 * clearest.error < planted / 2


@pytest.mark.parametrize(("seed", "scene"), [(4, "clean"), (5, "b_noise"), (6, "noisy_remote")])
def test_none_is_found_in_a_year_with_none(seed, scene):
    record = year(seed, scene=scene)
    lapse = mtfast.time_lapse(record.local, record.remote)
    assert lapse.changes == ()
    assert max(lapse.detectable["Zxy"], lapse.detectable["Zyx"]) < np.log(1.1) / 2  # 10 % would have shown
    assert "No change is significant at the 1 % level" in str(lapse)


def test_slices_follow_the_calendar_and_match_estimates_of_the_same_spans(weeks):
    # The default window depends on the length of the record.
    lapse = mtfast.time_lapse(weeks.local, weeks.remote, every="week", robust=False, window=64)
    assert [str(start)[5:] for start in lapse.start] == ["01-01", "01-08", "01-15", "01-22", "01-29"]
    short = lapse.period < 2000
    with mtfast.spectra([weeks.local, weeks.remote], repair=False, window=64) as spectra:
        whole = mtfast.estimate(spectra, "LOC", "RM1", robust=False, start=lapse.start[3], end=lapse.end[3])
    np.testing.assert_array_equal(whole.period[: short.sum()], lapse.period[short])
    misfit = abs(lapse.stack("z")[3, short] - whole.z[: short.sum()]) / whole.z_err[: short.sum()]
    assert misfit.max() < 0.5
    assert lapse.stack("flags").shape == lapse.stack("rho_err").shape[:2] == (5, len(lapse.period))


def test_each_sample_is_read_in_its_own_slice_only(weeks):
    asked = []

    class Watched:
        def __len__(self):
            return len(weeks.arrays["LOC"]["ex"])

        def __getitem__(self, index):
            asked.append((index.start, index.stop))
            return weeks.arrays["LOC"]["ex"][index]

    local = mtfast.Station.from_arrays(weeks.arrays["LOC"] | {"ex": Watched()}, 1 / 30, weeks.local.start)
    mtfast.time_lapse(local, every="week", workers=1, chunk=2**20)
    assert (asked[0][0], asked[-1][1]) == (0, 86400)
    assert all(one[1] == other[0] for one, other in pairwise(asked))


def test_a_slice_with_no_data_is_reported_and_the_table_and_plot_show_the_rest(weeks, tmp_path):
    pytest.importorskip("matplotlib")
    arrays = {name: values.copy() for name, values in weeks.arrays["LOC"].items()}
    arrays["hx"][12960:33120] = np.nan  # the second week
    local = mtfast.Station.from_arrays(arrays, 1 / 30, weeks.local.start, name="=$a$")
    with pytest.warns(mtfast.MtfastWarning, match="no estimate for the week from 2024-01-08: .*hx"):
        lapse = mtfast.time_lapse(local, weeks.remote, every="week")
    assert lapse.slices[1] is None
    assert np.isnan(lapse.stack("rho")[1]).all()
    lapse.write(tmp_path / "t.csv")
    with (tmp_path / "t.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))
    assert {row["station"] for row in rows} == {"'=$a$"}
    assert {row["start"] for row in rows if row["change"]} == {"2024-01-15"}
    assert [row["flags"] for row in rows if row["start"] == "2024-01-08"] == ["no estimate"]
    assert float(rows[0]["rho_xy_err"]) == pytest.approx(lapse.stack("rho_err")[0, 0, 0, 1])
    dashed = [any(line.get_linestyle() == "--" for line in axes.lines) for axes in lapse.plot().axes]
    assert dashed == [True] * 4 + [False] * 4  # Z, and not the tipper


def test_an_observatory_is_watched_through_its_tipper_and_interstation_tensor():
    record = synth.generate(28, sample_rate=1 / 60, seed=2)
    arrays = {name: record.arrays["LOC"][name] for name in ("hx", "hy", "hz")}
    arrays["hz"][20160:] += 0.02 * (arrays["hx"][20160:] - arrays["hx"][20160])
    lapse = mtfast.time_lapse(
        mtfast.Station.from_arrays(arrays, 1 / 60, "2024-01-01"), record.remote, every="week"
    )
    (change,) = lapse.changes
    assert (str(change.time), {shift.element for shift in change.shifts}) == ("2024-01-15", {"Tx"})
    assert change.shifts[0].size == pytest.approx(0.02, abs=0.002)


@pytest.mark.filterwarnings("ignore::mtfast.MtfastWarning")
def test_a_remote_that_stops_costs_only_the_slices_that_have_no_other(weeks):
    arrays = {name: values[:33120] for name, values in weeks.arrays["RM1"].items()}
    brief = mtfast.Station.from_arrays(arrays, 1 / 30, weeks.local.start, name="BRIEF")
    alone, both = (mtfast.time_lapse(weeks.local, r, every="week") for r in (brief, [brief, weeks.remote]))
    assert [tf is not None for tf in alone.slices] == [True, True, False, False, False]
    assert (
        "week from 2024-01-15 and 2 more, up to that from 2024-01-29: BRIEF has no samples"
        in alone.warnings[-1]
    )
    assert [str(change.time) for change in both.changes] == ["2024-01-15"]


def test_one_slice_is_not_taken_as_proof_of_no_change():
    assert "Too few slices" in str(mtfast.time_lapse(synth.generate(n_samples=4000).local))


@pytest.mark.filterwarnings("ignore::mtfast.MtfastWarning")
def test_an_impedance_lost_in_noise_is_said_to_be_untested(weeks):
    noise = np.random.default_rng(0).normal(0, 1e4, 86400).cumsum()
    local = mtfast.Station.from_arrays(weeks.arrays["LOC"] | {"ex": noise}, 1 / 30, weeks.local.start)
    lapse = mtfast.time_lapse(local, weeks.remote, every="week")
    assert list(lapse.detectable) == ["Zyx", "Tx", "Ty"]
    assert lapse.verdict.endswith("Too few unflagged values to test Zxy.")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"every": "year"}, "every must be one of"),
        ({"significance": 5}, "significance must be"),
        ({"max_peroid": 5}, "did you mean max_period"),
        ({"remote": "bou/"}, "takes stations"),
        ({"method": "remote"}, "needs a remote"),
    ],
)
def test_bad_arguments_are_refused(weeks, options, message):
    with pytest.raises(mtfast.MtfastError, match=message):
        mtfast.time_lapse(weeks.local, **options)
