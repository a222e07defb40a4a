"""The warnings that `process` and `estimate` add."""

import re

import numpy as np
import pytest
from engine_cases import copies, quietly, record, station

import mtfast
from mtfast import synth

LENGTH = 2**17


class Counted:
    def __init__(self, values):
        self.values, self.read = values, 0

    def __len__(self):
        return len(self.values)

    def __getitem__(self, index):
        self.read += len(self.values[index])
        return self.values[index]


@pytest.mark.parametrize("earth", synth.EARTHS)
@pytest.mark.parametrize("scene", ["clean", "b_noise", "e_spikes", "noisy_remote"])
def test_no_false_alarm(earth, scene):
    source = synth.generate(n_samples=2**16, earth=earth, scene=scene)
    assert mtfast.process(source.local, source.remote).warnings == mtfast.process(source.local).warnings == ()


def test_a_healthy_result_reads_no_sample_again():
    local, remote = copies(record(n_samples=LENGTH))
    remote = {name: Counted(values) for name, values in remote.items()}
    with mtfast.spectra(
        [station(local), mtfast.Station.from_arrays(remote, 1, "2024-01-01", name="R")]
    ) as spectra:
        before = remote["hx"].read
        mtfast.estimate(spectra, "LOC", "R")
    assert remote["hx"].read == before


@pytest.mark.parametrize("lag", [2.5, -5, 18, 300, 3600, -36000])
def test_the_lag_is_named_and_its_advice_cures_it(lag):
    local, remote = copies(record(n_samples=LENGTH))
    remote = {"hx": remote["hy"], "hy": 1000 * remote["hx"]}  # however its sensors lie
    with pytest.warns(mtfast.MtfastWarning) as caught:
        result = mtfast.process(station(local), station(remote, "R", clock_offset=lag))
    assert str(caught[-1].message) == result.warnings[-1]
    assert ("low coherence" in result.warnings[-1]) == (abs(lag) >= 300)
    advice = float(re.search(r"add (\S+) s to the clock_offset of R", result.warnings[-1])[1])
    assert advice == pytest.approx(-lag, abs=0.5)
    assert mtfast.process(station(local), station(remote, "R", clock_offset=lag + advice)).warnings == ()


def test_a_fraction_of_a_sample_is_no_cause_for_a_warning():
    local, remote = copies(record(n_samples=LENGTH))
    assert mtfast.process(station(local), station(remote, "R", clock_offset=0.3)).warnings == ()


def test_an_unrelated_remote_gets_no_lag_even_if_both_loggers_tick():
    (local, _), (_, remote) = (copies(record(n_samples=LENGTH, seed=seed)) for seed in (0, 1))
    for channels in (local, remote):
        channels["hx"][::60] += 1
    with pytest.warns(mtfast.MtfastWarning, match="low coherence with R.*no clock lag was found"):
        mtfast.process(station(local), station(remote, "R"), repair=False, notch=False)


def test_a_reversed_dipole_is_named_and_not_flipped():
    local, _ = copies(record(n_samples=LENGTH))
    right = mtfast.process(station(local))
    with pytest.warns(mtfast.MtfastWarning, match="Zxy is outside its quadrant.*ex or hy may be reversed"):
        wrong = mtfast.process(station(local | {"ex": -local["ex"]}))
    assert len(wrong.warnings) == 1
    np.testing.assert_allclose(wrong.z[:, 0], -right.z[:, 0], rtol=1e-4)


@pytest.mark.parametrize("seed", [0, 1])
def test_a_railway_leaves_its_marks_unless_the_remote_is_far(seed):
    source = synth.generate(n_samples=32000, start="2024-01-01T07:00", scene="railway", seed=seed)
    with pytest.warns(mtfast.MtfastWarning) as caught:
        mtfast.process(source.local)
    assert re.search("marks of correlated noise.*induction arrows", str(caught[0].message))
    assert not any("marks" in text for text in quietly(mtfast.process, source.local, source.remote).warnings)
