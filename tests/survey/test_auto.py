import numpy as np
import pytest

import mtfast
from mtfast import synth
from mtfast.survey.candidates import MOST, Candidates
from mtfast.survey.folder import Outline
from mtfast.survey.survey_file import Entry

pytestmark = [
    pytest.mark.usefixtures("no_drawing"),
    pytest.mark.filterwarnings("ignore::mtfast.MtfastWarning"),
]


@pytest.fixture
def choices(field):
    """Beside RM1: a noisy remote, one under another source, and one of another month."""
    arrays = synth.generate(n_samples=6000, seed=3, noise=15).arrays["RM1"]
    field.add("NOISY", mtfast.Station.from_arrays(arrays, 1, "2024-01-01"))
    field.add("DEAF", synth.generate(n_samples=6000, seed=9).remote)
    field.add("LATE", synth.generate(n_samples=6000, start="2024-02-01").remote)
    return lambda *names: field.write('remote = "auto"', "", (*names, "S1"))


def test_the_best_ranked_station_is_taken_and_a_better_one_brings_a_new_run(field, choices):
    choices("LATE", "DEAF", "NOISY")
    assert field.run(dry_run=True)["S1"].remotes == ("DEAF", "NOISY")
    assert field.run()["S1"].remotes == ("NOISY",)
    assert field.statuses() == dict.fromkeys(("LATE", "DEAF", "NOISY"), "reference") | {"S1": "unchanged"}
    choices("LATE", "DEAF", "NOISY", "RM1")
    report = field.run()["S1"]
    assert (report.status, report.remotes) == ("processed", ("RM1",))
    expected = mtfast.process(mtfast.read(field.folder / "S1"), mtfast.read(field.folder / "RM1"))
    np.testing.assert_allclose(mtfast.read_tf(report.edi).z, expected.z, rtol=1e-6)


@pytest.mark.parametrize(("name", "message"), [("LATE", "at the same time"), ("DEAF", "little coherence")])
def test_there_is_no_fall_back_to_a_single_site(field, choices, name, message):
    choices(name)
    report = field.run()["S1"]
    assert (report.status, report.edi) == ("failed", None)
    assert message in report.error


def test_a_damaged_candidate_is_passed_over(field, choices):
    (day,) = (field.folder / "NOISY").iterdir()
    lines = day.read_text().splitlines()
    lines[3000] = lines[3000].replace(".", "x")
    day.write_text("\n".join(lines) + "\n")
    choices("NOISY", "RM1", "ABSENT")
    report = field.run()["S1"]
    assert report.remotes == ("RM1",)
    assert any("NOISY was passed over" in text and "line 3001" in text for text in report.warnings)


def test_a_large_survey_gives_few_candidates_both_near_and_far():
    full = ("ex", "ey", "hx", "hy", "hz")
    outlines = {f"S{k}": Outline(0, 100, 40 + k / 100, 10, full) for k in range(1000)}
    outlines["OBS"] = Outline(-1000, 1000, 45, 12, full[2:])
    outlines["BRIEF"] = Outline(95, 200, 70, 10, full)
    shortlist = Candidates(outlines).shortlist(Entry("S0", (), {}, {}, (), True, False))
    assert shortlist == ("S1", "S2", "S998", "S999", "OBS")
    assert len(shortlist) == MOST
