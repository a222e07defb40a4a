import numpy as np
import pytest
from engine_cases import record, relative_error

import mtfast


def test_each_of_the_four_is_the_estimate_of_that_method():
    source = record("b_noise", 2**17)
    with mtfast.spectra([source.local, source.remote], max_period=100) as spectra:
        comparison = mtfast.compare_estimators(spectra, "LOC", "RM1")
        for method, tf in comparison.results.items():
            expected = mtfast.estimate(spectra, "LOC", "RM1" if method == "remote" else None, method=method)
            np.testing.assert_array_equal(tf.z, expected.z)
    assert list(comparison.results) == ["standard", "admittance", "crosspower", "remote"]
    errors = {m: relative_error(tf.z, source.truth(tf.period).z) for m, tf in comparison.results.items()}
    assert (
        errors["standard"].min() > 0.15
        and np.max([errors[m] for m in ("remote", "admittance", "crosspower")]) < 0.06
    )
    assert comparison.spread.min() > 1.4
    assert "remote" not in mtfast.compare_estimators(source.local, max_period=20).results


def test_the_discrepancy_grows_with_noise_and_stays_within_the_errors():
    clean, noisy = (
        mtfast.band_discrepancy(s.local, s.remote) for s in (record(c, 2**17) for c in ("clean", "b_noise"))
    )
    assert 2 * clean.mean < noisy.mean < np.nanmean(noisy.expected)
    assert len(clean.period) > 20 and f"{clean.mean:.1%}" in str(clean)


def test_the_discrepancy_needs_bands_that_overlap():
    with (
        mtfast.spectra(record("clean", 2**17).local) as spectra,
        pytest.raises(mtfast.MtfastError, match="schmucker"),
    ):
        mtfast.band_discrepancy(spectra)
