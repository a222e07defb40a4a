"""The estimator against its specification, tests/twin/."""

from itertools import pairwise

import numpy as np
import pytest
from engine_cases import copies, quietly, record, station
from twin import essentials, stages

import mtfast
from mtfast.spectral.store import store_of


def bands_of(spectra):
    """The coefficients as the twin takes them: ex, ey, hx, hy, hz, then a pair for each remote."""
    store, bands = store_of(spectra), []
    for previous, band in pairwise([None, *store.plan.bands]):
        level = store.levels[band.level.index]
        usable = level.gap_grades.max(axis=0) == 0
        groups = usable.reshape(-1, 8).any(axis=1).repeat(8)  # the kernels' stretches are counted in these
        first = band.first - level.harmonics.start
        stored = level.buffer.view()[:, :, first - 1 : first + band.last - band.first + 2].astype(float)
        values = (
            (stored[:, :, :, 0] + 1j * stored[:, :, :, 1])
            .swapaxes(1, 2)
            .reshape(len(stored), -1, usable.size)
        )
        values = (values * usable)[..., groups]
        inner, h, taper = values[:, 1:-1], values[2:4], band.level.taper
        distance = np.arange(band.first, band.last + 1)[:, None] - band.centre
        bands.append(
            stages.Band(
                period=band.period,
                independent=band.independent,
                leakage=taper.spread / band.centre**2,
                joins_previous=previous is not None and previous.level is band.level,
                usable=usable[groups].astype(float),
                outputs=inner[[0, 1, 4]],
                h=inner[2:4],
                uh=(distance * inner[2:4] + taper.leak * (h[:, 2:] - h[:, :-2])) / band.centre,
                remotes=list(inner[5:].reshape(-1, 2, *inner.shape[1:])),
            )
        )
    return bands


def textbook(remotes):
    """The regression alone: what comes before and after it has tests of its own."""
    return {"method": "remote" if remotes else "standard", "one_state": False, "quiet_hours": False}


def apart(local, remotes, **settings):
    """The result; and how far its values and its errors lie from the twin's, in errors."""
    with mtfast.spectra([local, *remotes], **settings) as spectra:
        tf = quietly(mtfast.estimate, spectra, local, remotes or None, **textbook(remotes))
        value, variance = stages.estimate(bands_of(spectra))
    ours, error = (np.hstack((z, t[:, None])) for z, t in ((tf.z, tf.tipper), (tf.z_err, tf.tipper_err)))
    return tf, abs(ours - value) / error, abs(np.sqrt(variance) / error - 1)


ALL_FITTED = {"min_period": 70, "max_period": 1100, "repair": False}  # two days give under 512 windows there
SCENES = [
    "clean",
    "b_noise",
    "noisy_remote",
    "railway",
    "e_spikes",
    ("railway", "b_noise", "noisy_remote", "steps"),
]


@pytest.mark.parametrize("remotes", [0, 1])
@pytest.mark.parametrize("scene", SCENES, ids=str)
def test_the_essentials_account_for_the_result(scene, remotes):
    """In bands of three harmonics and more, which judge their windows without a neighbour's help."""
    source = record(scene, 2 * 86400, remotes=2, start="2024-01-01T05:00")
    with mtfast.spectra(
        [source.local, source.remote], min_period=70, max_period=130, repair=False
    ) as spectra:
        tf = quietly(
            mtfast.estimate, spectra, "LOC", "RM1" if remotes else None, slope=False, **textbook(remotes)
        )
        bands = bands_of(spectra)
    assert [band.independent > 1.5 for band in bands] == [True, True]
    for band, z, error in zip(bands, tf.z, tf.z_err, strict=True):
        e, h, remote = (field[..., band.usable > 0] for field in (band.outputs, band.h, band.remotes[0]))
        for row in (0, 1):
            value, variance = essentials.estimate(e[row], h, remote if remotes else None, band.independent)
            assert (abs(value - z[row]) < 0.2 * error[row]).all()
            np.testing.assert_allclose(np.sqrt(variance), error[row], rtol=0.05)


@pytest.mark.parametrize("remotes", [0, 1, 2])
@pytest.mark.parametrize("scene", SCENES, ids=str)
def test_values_and_errors_are_the_twins(scene, remotes):
    source = record(scene, 2 * 86400, remotes=2, start="2024-01-01T05:00")
    _, values, errors = apart(source.local, source.remotes[:remotes], **ALL_FITTED)
    assert values.max() < 0.005 and errors.max() < 0.005


@pytest.mark.parametrize("remotes", [0, 1])
def test_so_they_are_where_a_failing_dipole_calls_for_the_second_fit(remotes):
    source = record(n_samples=2 * 86400)
    local, _ = copies(source)
    local["ex"][-57600:] *= 0.1
    _, values, errors = apart(station(local), source.remotes[:remotes], **ALL_FITTED)
    assert values.max() < 0.005 and errors.max() < 0.005


@pytest.mark.parametrize(("scene", "remotes"), [("b_noise", 0), ("railway", 1)])
def test_a_sample_and_a_newton_step_lead_to_the_fit_of_all_windows(scene, remotes):
    source = record(scene, 2**17)
    tf, values, errors = apart(source.local, source.remotes[:remotes], max_period=9, repair=False)
    assert (tf.quality["ex"].used + tf.quality["ex"].dropped > 2000).all()
    assert values.max() < 1 / 3  # what the Newton step promises
    assert errors.max() < 0.15  # its blocks end at whole groups of 8 windows, and 48 blocks scatter by 0.1


@pytest.mark.parametrize("gaps", [False, True])
def test_the_contrast_estimate_is_its_formula(gaps):
    local, _ = copies(record("b_noise", 2**17))
    for values in local.values() if gaps else ():
        values[40_000:50_000] = np.nan
    with mtfast.spectra(station(local), max_period=15, repair=False) as spectra:
        tf = quietly(mtfast.estimate, spectra, method="contrast", robust=False, slope=False)
        bands = bands_of(spectra)
    for band, z in zip(bands, tf.z, strict=True):
        usable = band.usable > 0
        power = sum(p / np.median(p[usable]) for p in (abs(band.outputs[:2]) ** 2).sum(axis=1)) / 2
        total, count = (np.convolve(values, [1, 0, 0, 0, 1], "same") for values in (power, usable))
        a = total[usable] / count[usable]
        twin = [essentials.contrast(e[:, usable], band.h[..., usable], a / (1 + a)) for e in band.outputs[:2]]
        np.testing.assert_allclose(z, twin, atol=1e-3 * abs(z).max())  # the medians are of every third window
