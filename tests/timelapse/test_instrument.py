"""A time-lapse rules out the instrument before it leaves a change to the earth."""

from functools import cache

import numpy as np
import pytest

import mtfast
from mtfast import Station, synth

pytestmark = pytest.mark.filterwarnings("ignore::mtfast.MtfastWarning")
RATE, LATER = 0.1, slice(3 * 8640, None)


@cache
def made(earth="rotated", change=None):
    return synth.generate(6, sample_rate=RATE, earth=earth, scene="boulder", change=change, seed=2)


def lapse_of(arrays):
    return mtfast.time_lapse(
        Station.from_arrays(arrays, RATE, "2024-01-01", name="LOC"), made().remote, every="day"
    )


def filtered(samples, response):
    spectrum = np.fft.rfft(np.r_[samples, samples[::-1]])
    omega = 2 * np.pi * np.fft.rfftfreq(2 * samples.size, 1 / RATE)
    return np.fft.irfft(spectrum * response(1j * omega))[: samples.size]


def half_a_second_late(samples):
    return filtered(samples, lambda s: np.exp(-0.5 * s))


def turned(x, y):
    return x * np.cos(0.1) + y * np.sin(0.1), y * np.cos(0.1) - x * np.sin(0.1)


@pytest.mark.parametrize(
    ("names", "fault", "words"),
    [
        ("ex", lambda ex: [1.25 * ex], "ex changed its gain by a factor of 1.25"),
        ("ey", lambda ey: [0.98 * ey], "static shift"),
        ("ex ey", lambda ex, ey: [1.1 * ex, 0.8 * ey], "1.1 and ey changed its gain by a factor of 0.8"),
        ("hz", lambda hz: [-hz], "hz changed sign"),
        ("hx hy", turned, "hx and hy turned by 6 degrees clockwise"),
        ("ex ey", lambda *pair: map(half_a_second_late, pair), "ex and ey moved 0.5"),
        ("ex ey", lambda *pair: (1.1 * half_a_second_late(e) for e in pair), "with another gain"),
        ("hz", lambda hz: [np.roll(hz, 1)], "s later against B"),
        ("ex", lambda ex: [filtered(ex, lambda s: 1 / (1 + 10 * s))], "ex gained a low-pass filter at 6"),
        ("hx hy", lambda hx, hy: [0.6 * hx, 0.6 * hy], "gain"),
    ],
)
def test_a_change_of_the_instrument_is_named(names, fault, words):
    arrays = {name: values.copy() for name, values in made().arrays["LOC"].items()}
    changed = fault(*(arrays[name][LATER].copy() for name in names.split()))
    for name, values in zip(names.split(), changed, strict=True):
        arrays[name][LATER] = values
    lapse = lapse_of(arrays)
    (change,) = lapse.changes
    assert words in change.instrument and f"This need not be the earth: {change.instrument}" in str(lapse)
    assert lapse.verdict.endswith("The instrument may account for it.")


@pytest.mark.parametrize("earth", ["layered", "rotated", "basin"])
def test_a_change_of_a_layered_earth_is_not_the_instruments(earth):
    lapse = lapse_of(made(earth, ("2024-01-04", 1.3)).arrays["LOC"])
    assert [change.instrument for change in lapse.changes] == [""]
    assert "No change of the sensors" in str(lapse)


def test_a_half_space_that_changes_cannot_be_told_from_a_static_shift():
    (change,) = lapse_of(made("halfspace", ("2024-01-04", 1.44)).arrays["LOC"]).changes
    assert "factor of 1.2" in change.instrument and "static shift" in change.instrument


def test_slices_that_a_fault_has_flagged_are_not_passed_over_in_silence():
    arrays = {name: values.copy() for name, values in made().arrays["LOC"].items()}
    arrays["ey"][LATER] *= -1
    assert "Z is flagged at every period, and so not tested, in 3 days, the first from 2024-01-04" in str(
        lapse_of(arrays)
    )
