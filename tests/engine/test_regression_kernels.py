"""Each kernel of the estimate against its NumPy twin."""

from itertools import pairwise

import numpy as np
import pytest

from mtfast.estimation.regression import explained_share, make_tuning, solve
from mtfast.kernels import sweep as sweeping
from mtfast.kernels.fit import FITTED, VARIANCE, fit
from mtfast.kernels.layout import TILE
from mtfast.kernels.newton import newton_step
from mtfast.kernels.powers import FEATURES, Regression, window_powers
from mtfast.kernels.weights import FLOOR, METRIC, QUANTITIES, SHARE

TILES, HARMONICS, CENTRE, LEAK = 8, 3, 8.0, -0.5
WINDOWS = TILES * TILE
RAMP = np.arange(8, dtype=np.float32)
Z = np.array([[0.3 + 0.1j, 1 + 1j], [-2 - 1j, 0.2j]])


def normal(rng, *shape):
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)


def floats(values):
    return np.ascontiguousarray(values, np.complex64).view(np.float32)


class Case:
    """Rows 0-1 are inputs, 2-3 outputs and 4-5 a remote; each is [harmonic, window], with a guard on each side."""

    def __init__(self, seed, instrument, mixed=False):
        rng = self.rng = np.random.default_rng(seed)
        signal = normal(rng, 2, HARMONICS + 2, WINDOWS)
        self.values = np.concatenate((signal, np.einsum("ij,jhw->ihw", Z, signal), signal))
        self.values[2:] += 0.1 * normal(rng, 4, HARMONICS + 2, WINDOWS)
        self.slopes = np.zeros((2, 2), complex)
        self.mixing = normal(rng, 2 * mixed, 2, 2)
        rows = [0, 1, 2, 3] + ([-1, -1] if mixed else [4, 5] * bool(instrument))
        self.problem = Regression(
            np.array(rows), 2, instrument, 0, 1, HARMONICS, CENTRE, LEAK,
            (rng.random((2, WINDOWS)) < 0.9).view(np.uint8), rng.uniform(0.8, 1, WINDOWS).astype(np.float32),
            np.array([[4, 5], [0, 1]])[: 2 * mixed], floats(self.mixing),
            rng.random((2 * mixed, WINDOWS)).astype(np.float32),
        )  # fmt: skip
        self.work = np.empty((len(rows), HARMONICS, 2, 8), np.float32)

    @property
    def stored(self):
        tiled = self.values.reshape(6, HARMONICS + 2, TILES, TILE).transpose(0, 2, 1, 3)
        return np.ascontiguousarray(np.stack((tiled.real, tiled.imag), axis=3), np.float32)

    def twin(self):
        """Inputs, outputs less their slope, and instruments."""
        v, problem = self.values, self.problem
        x = v[:2, 1:-1]
        self.change = change = (np.array([-1, 0, 1])[:, None] * x + LEAK * (v[:2, 2:] - v[:2, :-2])) / CENTRE
        y = v[2:4, 1:-1] - np.einsum("ij,jhw->ihw", self.slopes, change)
        if len(self.mixing):
            return x, y, np.einsum("sw,sij,sjhw->ihw", problem.shares, self.mixing, v[problem.sources, 1:-1])
        return x, y, v[4:, 1:-1] if problem.instrument else x

    def scratch(self, groups):
        return np.zeros((groups, len(self.work), FEATURES, 8), np.float32), np.empty(
            (groups, QUANTITIES, 8), np.float32
        )

    def powers(self):
        powers, lanes = self.scratch(WINDOWS // 8)
        window_powers(
            self.stored, self.problem, floats(self.slopes), 0, np.arange(len(powers)), self.work, powers
        )
        return powers, lanes

    def fit(self, kind, robust=True):
        models = np.zeros((3, FITTED))
        powers, lanes = self.powers()
        fit(
            powers,
            self.problem.instrument,
            make_tuning(float(HARMONICS), robust, True, True, kind),
            lanes,
            RAMP,
            models,
        )
        return models[:2, :4].copy().view(complex), models[:2]


def cross(a, b):
    return np.einsum("ihw,jhw->ijw", a, b.conj())


forms = pytest.mark.parametrize(("instrument", "mixed"), [(0, False), (4, False), (4, True)])


@forms
def test_window_powers(instrument, mixed):
    case = Case(1, instrument, mixed)
    case.slopes = normal(case.rng, 2, 2)
    got = case.powers()[0].transpose(1, 2, 0, 3).reshape(-1, FEATURES, WINDOWS)
    x, y, p = case.twin()
    rows = np.concatenate((x, y, p))[: len(got)]
    pairs = got[:, 0:8:2] + 1j * got[:, 1:8:2]
    np.testing.assert_allclose(pairs[:4, :2], cross(rows[:4], x), atol=1e-4)
    if instrument:
        np.testing.assert_allclose(pairs[:, 2:], cross(rows, p), atol=2e-4)
    np.testing.assert_allclose(got[:, 8], (abs(rows) ** 2).sum(axis=1), rtol=1e-4)
    np.testing.assert_allclose(got[0, 9], (case.change * x.conj()).real.sum(axis=(0, 1)), atol=1e-5)
    np.testing.assert_allclose(got[1, 9], (abs(case.change) ** 2).sum(axis=(0, 1)), atol=1e-5)
    np.testing.assert_array_equal(got[2:4, 9], case.problem.usable * case.problem.trust)


@forms
def test_sweep(instrument, mixed):
    case = Case(2, instrument, mixed)
    case.slopes = 0.1 * normal(case.rng, 2, 2)
    case.values[2:4, :, ::7] += normal(case.rng, 2, HARMONICS + 2, 1) * case.rng.random(
        len(range(0, WINDOWS, 7))
    )
    models = np.zeros((2, FITTED))
    models[:, :4], models[:, METRIC : METRIC + 4] = Z.view(float), [1.0, 2.0, 0.4, -0.6]
    models[:, FLOOR], models[:, SHARE] = 0.05, 0.002
    tuning = make_tuning(float(HARMONICS), True, True, True, "referenced")
    edges = np.array([0, 3, 3, 64, 200, 203, WINDOWS])
    sums, tallies = np.zeros((2, 6, sweeping.SUMS), complex), np.zeros((2, sweeping.TALLIES))
    verdicts = np.empty((2, WINDOWS), np.float32)
    scratch = case.work, *case.scratch(16), RAMP, np.arange(16)
    sweeping.sweep(
        case.stored,
        case.problem,
        floats(case.slopes),
        models,
        tuning,
        0,
        WINDOWS // 8,
        edges,
        scratch,
        sums,
        tallies,
        verdicts,
    )

    def falloff(ratio):
        return np.maximum(1.0001 / (1 + ratio**3) - 0.0001, 0)

    x, y, p = case.twin()
    own, pp = (abs(y) ** 2).sum(axis=1), cross(p, p)
    residual = (abs(y - np.einsum("ij,jhw->ihw", Z, x)) ** 2).sum(axis=1)
    signal = pp[0, 0].real + 2 * pp[1, 1].real + 0.4 * pp[0, 1].real - 0.6 * pp[0, 1].imag
    allowed = signal if instrument else np.minimum(signal, 30 * own)
    kept = (
        case.problem.usable
        * case.problem.trust
        * falloff(residual / (0.05 + 0.002 * allowed) / tuning.cutoff)
    )
    weight = kept / (1 + 0.002 / 0.05 * signal)
    for row in range(2):
        rows = np.concatenate((x, y[row : row + 1]))
        each = np.concatenate(
            (cross(rows, p).reshape(6, -1), cross(rows, x).reshape(6, -1), own[row : row + 1])
        )
        twin = [each[:, a:b] @ weight[row, a:b] for a, b in pairwise(edges)]
        np.testing.assert_allclose(sums[row], twin, rtol=1e-3, atol=0.02)
    assert tallies[:, sweeping.WHOLE].tolist() == (kept > 0.5).sum(axis=1).tolist()
    agrees = falloff(residual / (0.05 + 0.022 * allowed) / (1.5 * tuning.cutoff)).prod(axis=0)
    np.testing.assert_allclose(verdicts[sweeping.AGREES], agrees, atol=1e-3)
    np.testing.assert_allclose(verdicts[sweeping.LOUDER], falloff(2 * own / signal).prod(axis=0), atol=1e-3)


@pytest.mark.parametrize("instrument", [0, 4])
def test_plain_fit_is_least_squares(instrument):
    case = Case(3, instrument)
    x, y, p = case.twin()
    weights = case.problem.usable * case.problem.trust
    twin = [(cross(y, p)[i] @ weights[i]) @ np.linalg.inv(cross(x, p) @ weights[i]) for i in range(2)]
    np.testing.assert_allclose(case.fit("referenced", robust=False)[0], twin, atol=1e-5)


@pytest.mark.parametrize("seed", range(4))
def test_robust_fit_finds_the_noise_level_and_its_own_error(seed):
    z, models = Case(seed, 0).fit("single site")
    np.testing.assert_allclose(models[:, FLOOR], 0.02 * HARMONICS, rtol=0.12)
    assert (abs(z - Z) ** 2 < 9 * models[:, VARIANCE, None]).all()
    assert (models[:, VARIANCE] < 1e-4).all()


@pytest.mark.parametrize("seed", range(4))
def test_robust_fit_survives_a_rival_relation_in_nearly_half_of_the_windows(seed):
    case = Case(seed, 0)
    rival = np.arange(WINDOWS) % 100 < 45
    noise = 5 * normal(case.rng, HARMONICS + 2, rival.sum())
    case.values[:4, :, rival] += np.array([1, 0.6, 8, -5])[:, None, None] * noise
    assert abs(case.fit("single site")[0] - Z).max() < 0.02
    assert abs(case.fit("single site", robust=False)[0] - Z).max() > 1


@pytest.mark.parametrize("hermitian", [True, False])
def test_solve(hermitian):
    rng = np.random.default_rng(4)
    a, b = normal(rng, 50, 2, 2) * [1, 1e6], normal(rng, 50, 2)
    a = a.conj().transpose(0, 2, 1) @ a if hermitian else a
    twin = np.linalg.solve(a.transpose(0, 2, 1), b[..., None])[..., 0]
    np.testing.assert_allclose(solve(np.hstack((a.reshape(-1, 4), b))), twin, rtol=1e-8)


@pytest.mark.parametrize("matrix", [[1, 2, 2, 4 + 1e-7], [0, 0, 0, 0], [1, 0, 0, np.nan]])
def test_solve_refuses_a_singular_system(matrix):
    assert np.isnan(solve(np.array([[*matrix, 1, 1]], complex))).all()


def test_newton_step():
    rng = np.random.default_rng(5)
    sums, tallies, models = (
        normal(rng, 2, 4, sweeping.SUMS),
        np.zeros((2, sweeping.TALLIES)),
        np.zeros((2, FITTED)),
    )
    tallies[:, sweeping.STIFFNESS], models[:, :4], models[:, VARIANCE] = [0.8, 0.9], Z.view(float), 1e-4
    twin = Z + (solve(sums.sum(axis=1)) - Z) / [[0.8], [0.9]]
    assert not newton_step(sums, tallies, 0.1, models)
    np.testing.assert_allclose([models[:, :4].copy().view(complex), solve(sums.sum(axis=1))], [twin, twin])
    assert newton_step(sums, tallies, 0.1, models)


def test_explained_share():
    rng = np.random.default_rng(6)
    x, y = normal(rng, 2, 20), normal(rng, 20)
    sums = np.hstack((np.zeros(6), (x @ x.conj().T).ravel(), x.conj() @ y, y @ y.conj()))
    assert explained_share(sums) == pytest.approx(1 - np.linalg.lstsq(x.T, y)[1][0] / (y @ y.conj()).real)
