"""Cross-powers of single windows, summed over a band's harmonics. Every weight and estimate derives from these."""

import numpy as np

from mtfast.kernels.band import (
    GROUP,
    MIXED,
    OFFSETS,
    OWN,
    ROW,
    SPARE,
    SQUARES,
    TRUST,
    WITH_H,
    WITH_R,
    Batch,
    Regression,
    Scratch,
)
from mtfast.kernels.jit import inner_kernel
from mtfast.kernels.lanes import WIDTH, below, load, load_bytes, prefetch, splat, store, total
from mtfast.kernels.layout import TILE, Integers, Singles, offset

FIRST = offset(0)
_HARMONIC = 2 * TILE
_LANE_NUMBERS = np.arange(WIDTH, dtype=np.float32)


@inner_kernel
def window_powers(
    coefficients: Singles,
    regression: Regression,
    slopes: Singles,
    first_group: int,
    groups: Integers,
    scratch: Scratch,
) -> None:
    """Fill scratch.powers[i] for group first_group + groups[i].

    Each output first loses the change of z across the band, which is slopes[output] · u H: `slopes` holds the two
    complex derivatives of z by ln f, and u is a frequency's relative distance from the band's centre.
    """
    rows, harmonics, windows = regression.rows, regression.harmonics, regression.usable.shape[1]
    spectra, powers, mix = scratch.spectra, scratch.powers, regression.mix
    tile_size = coefficients.shape[2] * _HARMONIC
    row_size = coefficients.shape[1] * tile_size
    spectrum = 2 * WIDTH * harmonics
    leak, unit = splat(regression.leak / regression.centre), np.float32(1 / regression.centre)
    for index in range(groups.size):
        window = (first_group + groups[index]) * WIDTH
        tile = (regression.first_tile + window // TILE) * tile_size + regression.harmonic * _HARMONIC
        # The reads below stride in a way that hardware does not foresee. Each group fetches its share of the next tile.
        for row in range(rows.size):
            for h in range(-int(row < 2), harmonics + int(row < 2)):
                prefetch(
                    coefficients,
                    tile + tile_size + 2 * (window % TILE) + rows[row] * row_size + h * _HARMONIC,
                )
        offsets, squares = splat(0), splat(0)
        for h in range(harmonics):
            at, to = tile + window % TILE + h * _HARMONIC, 2 * WIDTH * h
            x, y = at + rows[0] * row_size, at + rows[1] * row_size
            xr, xi = load(coefficients, x), load(coefficients, x + TILE)
            yr, yi = load(coefficients, y), load(coefficients, y + TILE)
            store(spectra, to, xr)
            store(spectra, to + WIDTH, xi)
            store(spectra, spectrum + to, yr)
            store(spectra, spectrum + to + WIDTH, yi)
            # a = u Hx and b = u Hy: u of the harmonic itself, and of what the taper lets in from either side.
            ramp = splat(np.float32(2 * h + 1 - harmonics) * np.float32(0.5) * unit)
            ar = ramp * xr + leak * (load(coefficients, x + _HARMONIC) - load(coefficients, x - _HARMONIC))
            ai = ramp * xi + leak * (load(coefficients, x + 3 * TILE) - load(coefficients, x - TILE))
            br = ramp * yr + leak * (load(coefficients, y + _HARMONIC) - load(coefficients, y - _HARMONIC))
            bi = ramp * yi + leak * (load(coefficients, y + 3 * TILE) - load(coefficients, y - TILE))
            offsets = offsets + (ar * xr + ai * xi) + (br * yr + bi * yi)
            squares = squares + (ar * ar + ai * ai) + (br * br + bi * bi)
            for row in range(2, rows.size):
                real, imaginary = splat(0), splat(0)
                if rows[row] != MIXED:
                    place = at + rows[row] * row_size
                    real, imaginary = load(coefficients, place), load(coefficients, place + TILE)
                else:
                    # Unsigned, to spare the check for a negative index.
                    axis = np.uintp(row - regression.reference_at)
                    for source in range(mix.sources.shape[0]):
                        part = load(mix.parts, source * windows + window)
                        for j in range(2):
                            place = at + mix.sources[source, j] * row_size
                            cr = part * load(coefficients, place)
                            ci = part * load(coefficients, place + TILE)
                            kr = splat(mix.tensors[source, axis, 2 * j])
                            ki = splat(mix.tensors[source, axis, 2 * j + 1])
                            real, imaginary = real + kr * cr - ki * ci, imaginary + kr * ci + ki * cr
                if row < 2 + regression.outputs:
                    slope = np.uintp(row - 2)
                    pr, pi = splat(slopes[slope, 0]), splat(slopes[slope, 1])
                    qr, qi = splat(slopes[slope, 2]), splat(slopes[slope, 3])
                    real = real - pr * ar + pi * ai - qr * br + qi * bi
                    imaginary = imaginary - pr * ai - pi * ar - qr * bi - qi * br
                store(spectra, row * spectrum + to, real)
                store(spectra, row * spectrum + to + WIDTH, imaginary)

        store(powers, index * rows.size * ROW + OFFSETS, offsets)
        store(powers, index * rows.size * ROW + SQUARES, squares)
        for row in range(rows.size):
            out, own = (index * rows.size + row) * ROW, row * spectrum
            if row < 2 + regression.outputs:  # nothing needs R Hᴴ
                _products(spectra, own, FIRST, harmonics, powers, out + WITH_H, out + OWN)
            if regression.reference_at:
                reference = regression.reference_at * spectrum
                _products(spectra, own, reference, harmonics, powers, out + WITH_R, out + OWN)
        trust = load(regression.trust, window) if regression.trust.size else splat(1)
        for output in range(regression.outputs):
            usable = load_bytes(regression.usable, output * windows + window)
            store(powers, (index * rows.size + 2 + output) * ROW + TRUST, usable * trust)


@inner_kernel
def _products(
    spectra: Singles, own: int, pair: int, harmonics: int, powers: Singles, out: int, out_own: int
) -> None:
    """One row times the conjugates of a pair of rows, and its own power."""
    r0, i0, r1, i1, size = splat(0), splat(0), splat(0), splat(0), splat(0)
    second = pair + 2 * WIDTH * harmonics
    for h in range(harmonics):
        at = 2 * WIDTH * h
        yr, yi = load(spectra, own + at), load(spectra, own + at + WIDTH)
        ar, ai = load(spectra, pair + at), load(spectra, pair + at + WIDTH)
        br, bi = load(spectra, second + at), load(spectra, second + at + WIDTH)
        r0, i0 = r0 + (yr * ar + yi * ai), i0 + (yi * ar - yr * ai)
        r1, i1 = r1 + (yr * br + yi * bi), i1 + (yi * br - yr * bi)
        size = size + (yr * yr + yi * yi)
    store(powers, out, r0)
    store(powers, out + WIDTH, i0)
    store(powers, out + 2 * WIDTH, r1)
    store(powers, out + 3 * WIDTH, i1)
    store(powers, out_own, size)


@inner_kernel
def with_reference(reference_at: int) -> int:
    """Where a row's products with R are. If R is H, they are worked out once only."""
    return WITH_R if reference_at else WITH_H


@inner_kernel
def weighted_pair(batch: Batch, feature: int, weights: int, start: int, stop: int) -> tuple[complex, complex]:
    """Two complex features, weighted by a quantity and summed over groups `start` to `stop`."""
    powers = batch.powers
    r0, i0, r1, i1 = splat(0), splat(0), splat(0), splat(0)
    for group in range(start, stop):
        at, weight = group * powers.shape[1] * ROW + feature, load(batch.lanes, group * GROUP + weights)
        r0, i0 = r0 + weight * load(powers, at), i0 + weight * load(powers, at + WIDTH)
        r1, i1 = r1 + weight * load(powers, at + 2 * WIDTH), i1 + weight * load(powers, at + 3 * WIDTH)
    # In float64, since a determinant's square is the eighth power of an amplitude.
    first = complex(np.float64(total(r0)), np.float64(total(i0)))
    return first, complex(np.float64(total(r1)), np.float64(total(i1)))


@inner_kernel
def summed(batch: Batch, quantity: int) -> float:
    """A quantity, over all windows."""
    partial = splat(0)
    for at in range(0, batch.groups * GROUP, GROUP):
        partial = partial + load(batch.lanes, at + quantity)
    return float(total(partial))


@inner_kernel
def copy_range(lanes: Singles, quantity: int, start: int, stop: int) -> None:
    """Copy a quantity to SPARE for windows `start` to `stop`, with zeros in the rest of their groups."""
    for group in range(start // WIDTH, (stop + WIDTH - 1) // WIDTH):
        window = load(_LANE_NUMBERS, 0) + splat(group * WIDTH)
        inside = below(splat(start - 1), window) * below(window, splat(stop))
        store(lanes, group * GROUP + SPARE, inside * load(lanes, group * GROUP + quantity))
