import numpy as np
import pytest

from mtfast import MtfastError
from mtfast.synth import EARTHS, Earth

MU0 = 4e-7 * np.pi
PERIODS = np.geomspace(1, 1e5, 11)


def rho(z, period):
    return 0.2 * period * abs(z) ** 2


def test_half_space():
    z = Earth((250.0,)).transfer(PERIODS)
    np.testing.assert_allclose(rho(z[:, 0, 1], PERIODS), 250)
    np.testing.assert_allclose(np.angle(z[:, [0, 1], [1, 0]], deg=True), [[45, -135]] * PERIODS.size)
    assert not z[:, [0, 1], [0, 1]].any()


def test_thin_sheet_on_an_insulator_gives_its_conductance():
    z = Earth((1.0, 1e14), (100.0,)).transfer(100.0)[0, 0, 1]
    assert z * 1e3 * MU0 == pytest.approx(1 / 100, rel=1e-3)


def test_insulator_on_a_conductor_gives_its_depth():
    z = Earth((1e9, 1e-9), (5e4,)).transfer(100.0)[0, 0, 1]
    assert z * 1e3 == pytest.approx(2j * np.pi / 100 * 5e4, rel=1e-4)


@pytest.mark.parametrize("seed", range(5))
def test_layers_match_an_integration_of_maxwells_equations(seed):
    rng = np.random.default_rng(seed)
    resistivities, thicknesses = 10 ** rng.uniform(1, 3, 4), rng.uniform(2e3, 2e4, 3)
    omega = 2 * np.pi / 100
    fields = np.array([np.sqrt(1j * omega * MU0 * resistivities[-1]), 1])
    for resistivity, thickness in zip(resistivities[-2::-1], thicknesses[::-1], strict=True):
        upward = np.array([[0, 1j * omega * MU0], [1 / resistivity, 0]]) * thickness / 2**22
        fields = np.linalg.matrix_power(np.eye(2) + upward, 2**22) @ fields
    z = Earth(tuple(resistivities), tuple(thicknesses)).transfer(100.0)[0, 0, 1]
    assert z * 1e3 * MU0 == pytest.approx(fields[0] / fields[1], rel=1e-5)


@pytest.mark.parametrize("name", ["rotated", "basin"])
def test_two_dimensional_earths_decouple_in_strike_axes(name):
    earth = EARTHS[name]
    cos, sin = np.cos(np.radians(earth.strike)), np.sin(np.radians(earth.strike))
    turn, matrix = np.array([[cos, sin], [-sin, cos]]), earth.transfer(PERIODS)
    expected = np.zeros((PERIODS.size, 2, 2), complex)
    expected[:, 0, 1] = Earth(earth.resistivities, earth.thicknesses).transfer(PERIODS)[:, 0, 1]
    expected[:, 1, 0] = Earth(earth.across, earth.thicknesses).transfer(PERIODS)[:, 1, 0]
    np.testing.assert_allclose(turn @ matrix[:, :2] @ turn.T, expected, atol=1e-12)
    along, across = abs(matrix[:, 2] @ turn.T).T
    assert (along < 0.002 * across).all()


@pytest.mark.parametrize("layers", [((1.0, 2.0), ()), ((0.0,), ()), ((1.0, 2.0), (-5.0,)), ((np.nan,), ())])
def test_impossible_earths_are_refused(layers):
    with pytest.raises(MtfastError, match="resistivit"):
        Earth(*layers)
