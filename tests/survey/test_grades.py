import csv
from dataclasses import replace

import numpy as np
import pytest

import mtfast
from mtfast import synth
from mtfast.diagnostics.grade import grade_of
from mtfast.synth.files import write_station

pytestmark = pytest.mark.filterwarnings("ignore::mtfast.MtfastWarning")


def test_stations_rank_by_their_results_and_not_by_notes(field, no_drawing):
    def made():
        return synth.generate(n_samples=6000, earth=synth.Earth((100.0,)), seed=3)

    write_station(made().local, field.folder / "LEMI", "lemi424")
    for name, noise in ("NOISY", 0.01), ("DROWNED", 10):
        record = made()
        for seed, channel in enumerate(("ex", "ey")):
            samples = record.arrays["LOC"][channel]
            samples += np.random.default_rng(seed).normal(0, noise * samples.std(), 6000)
        field.add(name, record.local)
    record = made()
    record.arrays["LOC"]["ex"] *= -1
    field.add("REVERSED", record.local)
    field.write(stations=("RM1", "DROWNED", "REVERSED", "NOISY", "LEMI"))
    field.run()
    with (field.out / "summary.csv").open(newline="", encoding="utf-8") as file:
        rows = {row["station"]: row for row in csv.DictReader(file)}
    assert "LEMI-424 files" in rows["LEMI"]["warnings"] and rows["LEMI"]["quality"] == "good"
    assert rows["REVERSED"]["quality"] != "good" and rows["DROWNED"]["quality"] == "poor"
    assert [rows[name]["rank"] for name in ("LEMI", "NOISY", "RM1")] == ["1", "2", ""]
    page = (field.out / "index.html").read_text(encoding="utf-8")
    assert page.index(">LEMI<") < page.index(">NOISY<") < page.index(">DROWNED<")


@pytest.mark.parametrize("seed", range(5))
def test_a_flag_a_larger_error_or_a_lost_row_lowers_the_score(seed):
    rng, tf = np.random.default_rng(seed), mtfast.process(synth.generate(n_samples=6000, seed=seed).local)
    grade, flags, half = grade_of(tf), list(tf.flags), tf.z.copy()
    flags[rng.choice(np.flatnonzero(grade.trusted))] = "a reason of a later release (ey)"
    half[:, rng.integers(2)] = np.nan
    for change in {"flags": np.array(flags)}, {"z_cov": tf.z_cov * rng.uniform(1.1, 9)}, {"z": half}:
        assert grade_of(replace(tf, **change)).score < grade.score < 1
    assert grade_of(replace(tf, z=half)).word != "good"
    assert (
        grade_of(replace(tf, z=tf.z * np.nan))[-1] == 0
        and grade_of(replace(tf, z=tf.z * np.nan)).word == "poor"
    )


def test_a_remote_that_most_of_its_stations_differ_from_is_named(field, no_drawing):
    record = synth.generate(n_samples=6000, seed=3)
    for samples in record.arrays["LOC"].values():
        samples *= 2
    for name in ("A", "B"):
        field.add(name, record.local)
    field.write(stations=("RM1", "A", "B"))
    field.run()
    assert "RM1 at 2 of its 2 stations" in (field.out / "index.html").read_text(encoding="utf-8")
