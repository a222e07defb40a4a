"""The accuracy benchmark's truth and arithmetic."""

import numpy as np
import pytest

from benchmarks import field_noise, half_real, records, scores
from mtfast import synth


@pytest.fixture(autouse=True)
def own_cache(tmp_path, monkeypatch):
    monkeypatch.setattr(records, "LARGE", tmp_path)


def test_a_record_from_the_cache_is_the_generators():
    recipe = {"days": 0.02, "scene": {"all": 1}, "earth": "basin", "remotes": 2}
    for seed in (0, 1, 0):
        kept, fresh = records.generated(**recipe, seed=seed), synth.generate(**recipe, seed=seed)
        np.testing.assert_equal(kept.arrays, fresh.arrays)
        np.testing.assert_array_equal(kept.remotes[1].samples("hy"), fresh.remotes[1].samples("hy"))
        assert (kept.earth, kept.local.site, kept.local.end) == (
            fresh.earth,
            fresh.local.site,
            fresh.local.end,
        )


def test_induced_e_is_the_earths_response_despite_offset_trend_and_gaps():
    """Second differences leave out the slow response to the trend."""
    record = synth.generate(0.25, earth="rotated", noise=0)
    local = record.arrays["LOC"]
    hx, hy = local["hx"] + 20_000 + np.linspace(0, 100, 21600), local["hy"].copy()
    hy[5000:5003] = np.nan
    for name, samples in half_real.induced(hx, hy, 1.0, record.earth).items():
        assert np.flatnonzero(np.isnan(samples)).tolist() == [5000, 5001, 5002]
        found, expected = (np.diff(values[6000:-1000], 2) for values in (samples, local[name]))
        assert np.std(found - expected) < 0.002 * np.std(expected)


def test_a_score_counts_flagged_periods_in_the_error_but_not_in_the_coverage():
    record, period = synth.generate(n_samples=2), np.array([5.0, 10, 100, 1000, 5000])
    truth = record.truth(period).z
    z = truth * np.array([9, 1.03, 1.03, 1.04, 1.04])[:, None, None]
    z_err = abs(truth) * np.array([0, 0.02, 0.01, 0.03, 0.03])[:, None, None]
    trusted = np.broadcast_to((period < 5000)[:, None, None], z.shape)
    result = scores.score([scores.misfits(record, scores.Estimate(period, z, z_err, trusted), (10, 5000))])
    assert result.error == pytest.approx(np.sqrt(12.5))
    # At 100 s the circles of the two off-diagonal elements miss.
    assert (result.coverage, result.flagged, result.periods) == (100 * 14 / 16, 25, 4)
    assert result.trusted_coverage == pytest.approx(100 * 10 / 12)


def test_the_bad_spans_hold_the_fault(monkeypatch):
    monkeypatch.setitem(
        field_noise.ROWS, "short", field_noise.ROWS["traction"]._replace(days=1, sample_rate=0.1)
    )
    noisy, sound = (field_noise.record("short", 1, fault=fault).local for fault in (True, False))
    noise, times = (
        noisy.samples("hx") - sound.samples("hx"),
        noisy.start + np.arange(8640) * np.timedelta64(10, "s"),
    )
    bad = np.any(
        [(times >= start) & (times < end) for start, end in field_noise.bad_spans("short", 1)], axis=0
    )
    assert 0.1 < np.mean(~bad) < 0.15 and abs(noise[~bad]).max() < 0.05 * noise.std()
