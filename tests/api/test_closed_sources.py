"""Nothing that takes `Spectra`, and no finished report, goes back to the samples."""

import re

import numpy as np
import pytest
from engine_cases import copies, quietly, record, station

import mtfast

LENGTH = 2**17


class Source:
    """Like a dataset of a file that can be closed."""

    def __init__(self, values):
        self.values, self.closed = values, False

    def __len__(self):
        return len(self.values)

    def __getitem__(self, index):
        assert not self.closed, "a closed source was read"
        return self.values[index]


def after_closing(function, local, remote, lag=0, **settings):
    local, remote = ({name: Source(values) for name, values in one.items()} for one in (local, remote))
    here = mtfast.Station.from_arrays(local, 1, "2024-01-01", name="LOC")
    there = mtfast.Station.from_arrays(remote, 1, "2024-01-01", name="R", clock_offset=lag)
    result = function([here, there], **settings)
    for source in (*local.values(), *remote.values()):
        source.closed = True
    return result


def advice(result):
    return float(re.search(r"add (\S+) s to the clock_offset of R", result.warnings[-1])[1])


@pytest.mark.parametrize(
    ("lag", "settings", "within"),
    [
        (300, {}, 0.5),
        (3600, {}, 0.5),
        (-36000, {}, 0.5),
        (3600, {"scheme": "schmucker"}, 0.5),
        (3600, {"scheme": "gamble"}, 0.5),
        (3600, {"memory": 0}, 0.5),
        (3600, {"min_period": 100}, 8),  # half a sample of the finest level that is left
    ],
    ids=str,
)
def test_estimate_names_a_lag_from_the_coefficients(lag, settings, within):
    local, remote = copies(record("b_noise", LENGTH))
    remote = {"hx": remote["hy"], "hy": 1000 * remote["hx"]}  # however its sensors lie
    remote["hx"][50_000:60_000] = np.nan
    with after_closing(mtfast.spectra, local, remote, lag, **settings) as spectra:
        assert advice(quietly(mtfast.estimate, spectra, "LOC", "R")) == pytest.approx(-lag, abs=within)


def test_the_lag_is_sought_within_the_span_of_the_estimate():
    local, remote = copies(record(n_samples=2**19))
    for values in remote.values():
        values[450_000:] = values[450_000 - 3600 : -3600].copy()
    with after_closing(mtfast.spectra, local, remote) as spectra:
        assert advice(quietly(mtfast.estimate, spectra, "LOC", "R", start="2024-01-06T06:00")) == -3600


@pytest.mark.parametrize("coherent_at_long_periods", [False, True])
def test_a_noisy_remote_gets_no_lag_even_if_both_loggers_tick(coherent_at_long_periods):
    (local, own), (_, remote) = (copies(record(n_samples=LENGTH, seed=seed)) for seed in (0, 1))
    if coherent_at_long_periods:
        rng = np.random.default_rng(0)
        remote = {name: values + 100 * rng.standard_normal(LENGTH) for name, values in own.items()}
    for channels in (local, remote):
        channels["hx"][::60] += 1
    with after_closing(mtfast.spectra, local, remote, repair=False) as spectra:
        assert "no clock lag was found" in quietly(mtfast.estimate, spectra, "LOC", "R").warnings[-1]


def test_every_diagnostic_works_from_the_spectra_alone():
    with after_closing(mtfast.spectra, *copies(record(n_samples=2**15)), 3600, scheme="schmucker") as spectra:
        assert mtfast.rank_remotes(spectra)[0].lag == pytest.approx(3600, abs=0.5)
        assert "add -3600 s" in str(mtfast.check(spectra, "LOC", "R"))
        for function in (mtfast.noise_analysis, mtfast.compare_estimators, mtfast.band_discrepancy):
            assert quietly(function, spectra, "LOC", "R").period.size
        assert mtfast.canonical_coherences(spectra).period.size


def check_of_spectra(stations):
    with mtfast.spectra(stations) as spectra:
        return mtfast.check(spectra, "LOC", "R")


@pytest.mark.parametrize("check", [check_of_spectra, lambda stations: mtfast.check(*stations)])
def test_a_report_draws_its_records_after_they_are_closed(check):
    pytest.importorskip("matplotlib")
    report = after_closing(check, *copies(record(n_samples=2**13)))
    assert len(report.plot("series").axes) == 7
    assert [label.get_text() for label in report.plot("coverage").axes[0].get_yticklabels()] == ["LOC", "R"]


def test_the_envelope_from_spectra_shows_a_burst_and_a_gap_at_their_times():
    local, remote = copies(record(n_samples=2**15))
    local["ex"][8000:8200] += 50 * np.random.default_rng(0).standard_normal(200)
    local["ex"][16000:24000] = np.nan
    with mtfast.spectra([station(local), station(remote, "R")], repair=False) as spectra:
        amplitude = mtfast.check(spectra, "LOC", "R")._outline.extremes["LOC"]["ex"][1]
    seconds = (np.arange(len(amplitude)) + 0.5) * 2**15 / len(amplitude)
    assert seconds[np.nanargmax(amplitude)] == pytest.approx(8100, abs=200)
    assert seconds[np.isnan(amplitude)][[0, -1]] == pytest.approx([16000, 24000], abs=200)
