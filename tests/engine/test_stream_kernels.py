"""Each kernel of the stream against its NumPy twin."""

import mmap

import numpy as np
import pytest

from mtfast.kernels import events, spectral, steps
from mtfast.kernels.layout import MISSING, TILE, aligned_zeros, end_to_end
from mtfast.spectral.cascade import DECIMATION_TAPS, VECTOR_TAPS
from mtfast.spectral.plan import Level
from mtfast.spectral.resampling import resampling_table
from mtfast.spectral.tapers import make_taper
from mtfast.spectral.transform import WindowTransform

seeds = pytest.mark.parametrize("seed", range(5))


def read_only(array):
    array.flags.writeable = False
    return array


@pytest.mark.parametrize("huge_pages", [True, False])
def test_aligned_zeros_on_any_system(huge_pages, monkeypatch):
    if not huge_pages:  # as on Windows and macOS
        monkeypatch.delattr(mmap, "MADV_HUGEPAGE", raising=False)
    for shape in (3, 5), (3, 2**18 + 1):
        zeros = aligned_zeros(*shape)
        assert zeros.shape == shape and zeros.ctypes.data % 64 == 0
        assert zeros.flags.writeable and not zeros.any()
    with pytest.raises(MemoryError):
        aligned_zeros(2**58)


@seeds
def test_difference_keeps_small_steps_on_a_large_baseline(seed):
    rng = np.random.default_rng(seed)
    samples = read_only(50_000 + 0.01 * rng.integers(-9, 9, rng.integers(2, 900)))
    out = np.empty(samples.size - 1, np.float32)
    assert spectral.difference(samples, 2.5, 1e12, out) == 0
    np.testing.assert_allclose(out, 2.5 * np.diff(samples), rtol=1e-6)


def test_difference_counts_bad_samples():
    samples = read_only(np.array([np.nan, 1, np.inf, 2, -10, 3]))
    assert spectral.difference(samples, 1.0, 10.0, np.empty(5, np.float32)) == 3


def test_bridge_is_a_straight_line_over_short_inner_gaps_only():
    samples = np.random.default_rng(0).normal(size=40)
    starts, stops = np.array([0, 5, 12, 38]), np.array([2, 8, 30, 40])
    for start, stop in zip(starts, stops, strict=True):
        samples[start:stop] = np.nan
    out = np.diff(samples).astype(np.float32)
    spectral.bridge(read_only(samples), starts, stops, 3, out)
    twin = samples.copy()
    twin[5:8] = np.interp([5, 6, 7], [4, 8], samples[[4, 8]])
    np.testing.assert_allclose(out, np.nan_to_num(np.diff(twin)), rtol=1e-6)


@seeds
def test_decimate(seed):
    rng = np.random.default_rng(seed)
    count, first = rng.integers(1, 700), spectral.REACH + int(rng.integers(9))
    length = first + 4 * count + spectral.REACH + spectral.DECIMATION_SLACK
    series, out = rng.normal(size=(3, length)).astype(np.float32), np.full((3, count + 2), 7, np.float32)
    spectral.decimate(series, first, VECTOR_TAPS, *end_to_end(out[:, 1:-1]), count)
    twin = [np.correlate(row, DECIMATION_TAPS)[first - spectral.REACH :: 4][:count] for row in series]
    np.testing.assert_allclose(out[:, 1:-1], twin, atol=1e-5)
    assert (out[:, [0, -1]] == 7).all()


def test_decimation_filter_is_flat_where_harmonics_are_kept_and_stops_their_aliases():
    gain = abs(np.fft.rfft(DECIMATION_TAPS / 4, 4096))
    cycles = np.fft.rfftfreq(4096) * 4  # per decimated sample
    assert abs(gain[cycles <= 0.24] - 1).max() < 3e-4
    assert gain[abs(cycles - np.round(cycles).clip(1)) <= 0.24].max() < 3e-4


@pytest.mark.parametrize("ratio", [1.0, 1.6, 10.00064, 60.0])
def test_resample_gives_a_wave_at_the_new_times(ratio):
    table, reach = resampling_table(ratio)
    wave = lambda at: np.cos(2 * np.pi * 0.22 * at / ratio + 1)  # noqa: E731
    out = np.empty(50, np.float32)
    spectral.resample(wave(np.arange(round(70 * ratio) + 20)).astype(np.float32), 0.37, ratio, table, out)
    np.testing.assert_allclose(out / ratio, wave(0.37 + reach + ratio * np.arange(50)), atol=1e-4)


@pytest.mark.parametrize(
    ("length", "hop", "taper", "prewhiten"),
    [
        (64, 32, "hann", True),
        (80, 13, "cosine", True),
        (128, 128, "hamming", False),
        (96, 48, "hann", True),
        (1008, 504, "hann", True),
        (256, 1, "hann", True),
        (4096, 700, "boxcar", True),
        (4112, 4112, "hamming", True),
    ],
)
def test_windows_to_harmonics(length, hop, taper, prewhiten):
    count, at, harmonics = 83, 21, range(0, 33)
    series = np.random.default_rng(length).normal(3, 1, 5 + (count - 1) * hop + length).astype(np.float32)
    level = Level(0, 0, 1, length, hop, make_taper(taper, length), {})
    stored, grades = np.zeros((3, 4, len(harmonics), 2, TILE), np.float32), np.zeros((2, count), np.uint8)
    both, out = np.stack((-series, series)), stored[0, 1:3]
    WindowTransform(level, harmonics, prewhiten)(both, 5, grades, {0: 2, 1: 0}, stored[:, 1:3], at)
    assert np.array_equal(stored[2], -stored[0]) and not stored[1].any() and not stored[:, [0, 3]].any()

    rows = np.array([series[5 + w * hop :][:length] for w in range(count)], float)
    rows = rows if prewhiten else rows.cumsum(axis=1)
    shape, ramp = level.taper.values, np.arange(length) - (length - 1) / 2
    trend = np.polyfit(ramp, rows.T, 1)[0]
    twin = np.fft.rfft((rows - rows.mean(axis=1, keepdims=True) - np.outer(trend, ramp)) * shape)
    got = (out[:, :, 0] + 1j * out[:, :, 1]).transpose(0, 2, 1).reshape(-1, len(harmonics))
    np.testing.assert_allclose(got[at : at + count], twin[:, :33] * np.sqrt(2 / (shape @ shape)), atol=3e-4)
    assert not got[:at].any() and not got[at + count :].any()


@pytest.mark.parametrize("length", [64, 80, 4112])
def test_a_window_of_zeros_is_missing(length):
    series, grades = np.zeros(4 * length, np.float32), np.zeros(4, np.uint8)
    series[length + 6], series[3 * length :][[1, 2, 3]] = 1, (1, -2, 1)  # the last has no mean and no trend
    level = Level(0, 0, 1, length, length, make_taper("hann", length), {})
    WindowTransform(level, range(3), True)(
        series[None], 0, grades[None], {0: 0}, np.zeros((1, 1, 3, 2, TILE), np.float32), 14
    )
    assert grades.tolist() == [MISSING, 0, MISSING, 0]


@seeds
def test_blend(seed):
    rng = np.random.default_rng(seed)
    both, taps = (
        rng.normal(size=(2, 3, 5, 2, TILE)).astype(np.float32),
        rng.normal(size=(5, 2, 3, 2)).astype(np.float32),
    )
    taps[0, :, 0] = taps[-1, :, 2] = 0
    out = np.ones_like(both[0])
    spectral.blend(both[0], both[1], taps, out)
    values = both[:, :, :, 0] + 1j * both[:, :, :, 1]
    shifted = np.array([np.roll(values, shift, axis=2) for shift in (1, 0, -1)])
    twin = np.einsum("hcj,jcthw->thw", taps[..., 0] + 1j * taps[..., 1], shifted)
    np.testing.assert_allclose(out[:, :, 0] + 1j * out[:, :, 1], twin, atol=1e-5)


@seeds
def test_block_scales(seed):
    series = np.random.default_rng(seed).standard_t(2, (2, 20 * events.BLOCK)).astype(np.float32)
    scales = np.zeros((2, 3, 20), np.float32)
    events.block_scales(series, scales)
    sizes = abs(series).reshape(2, 20, -1)
    medians = np.median(np.lib.stride_tricks.sliding_window_view(sizes.mean(axis=2), 5, axis=1), axis=2)
    np.testing.assert_allclose(scales[:, 0], sizes.mean(axis=2), rtol=1e-5)
    np.testing.assert_array_equal(scales[:, 1], sizes.max(axis=2))
    np.testing.assert_allclose(scales[:, 2, 2:-2], np.sqrt(np.pi / 2) * medians, rtol=1e-4)


@pytest.mark.parametrize("width", [1, 5])
def test_step_equations(width):
    rng = np.random.default_rng(width)
    series, basis, start = rng.normal(size=(3, 700)).astype(np.float32), rng.random((2, steps.LAGS)), 340
    design, normal = np.zeros((8, 2 * steps.REACH + 1)), np.zeros((8, 8))
    steps.step_equations(series, np.array([2, 0]), start, start + width, basis, design, normal)

    def terms(row, at):
        return (
            basis @ row[at - steps.LAGS : at][::-1],
            basis @ row[at + width :][: steps.LAGS],
            row[at:][:width].sum(),
        )

    twin = []
    for at in range(start - steps.REACH, start + steps.REACH + 1):
        (before, after, during), other = terms(series[2], at), terms(series[0], at)
        twin.append(np.hstack((before + after, *other, during)))
    apart = np.delete(twin, np.s_[steps.REACH - 2 - width : steps.REACH + 3 + width], axis=0)
    np.testing.assert_allclose(design.T, twin, atol=1e-5)
    np.testing.assert_allclose(normal, apart.T @ apart, atol=1e-3)
