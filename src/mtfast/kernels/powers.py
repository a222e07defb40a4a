"""Cross-powers of single windows, summed over a band's harmonics. Every weight and estimate derives from these.

The rows of a regression are two inputs X, its outputs, and two instruments P (which may be among those).
`powers` is [group of 8 windows, row, feature, window].
"""

from typing import NamedTuple

import numpy as np

from mtfast.kernels.jit import inner_kernel, lane_kernel
from mtfast.kernels.lanes import WIDTH, load, load_bytes, prefetch, splat, store
from mtfast.kernels.layout import TILE, Bytes, Integers, Singles, offset

# Features, as offsets: the row times conj(X₀), conj(X₁), conj(P₀), conj(P₁), real then imaginary;
# its own power; and, for an output, the weight that the window has before its residual is known.
WITH_INPUTS, WITH_INSTRUMENTS, OWN, PRIOR = (offset(i * WIDTH) for i in (0, 4, 8, 9))
FEATURES = 10
ROW = FEATURES * WIDTH
# The inputs have no prior. In its place are their power times the distance from the centre, and times its square.
OFFSETS, SQUARES = PRIOR, ROW + PRIOR
_INPUTS = offset(0)
_HARMONIC = 2 * TILE


class Regression(NamedTuple):
    """What one band of one regression reads. Windows are counted from tile `first_tile` of the store."""

    rows: Integers  # in the store; −1 for an instrument that is mixed from `sources`
    outputs: int
    instrument: int  # the place of P₀ in `rows`
    first_tile: int
    harmonic: int  # the place of the band's first harmonic in the store
    harmonics: int
    centre: float  # the band's mean harmonic number
    leak: float  # see spectral.tapers
    usable: Bytes  # [output, window]
    trust: Singles  # [window]
    sources: Integers  # [source, 2], rows in the store
    mixing: Singles  # [source, instrument, 4]: a complex 2×2 matrix for each source
    shares: Singles  # [source, window]


@inner_kernel
def instrument_side(instrument: int) -> int:
    """Where the products with P are. Inputs that are their own instruments have them once only."""
    return WITH_INSTRUMENTS if instrument else WITH_INPUTS


@inner_kernel
def _products(
    work: Singles, own: int, other: int, count: int, powers: Singles, out: int, out_own: int
) -> None:
    r0, i0, r1, i1, size = splat(0), splat(0), splat(0), splat(0), splat(0)
    second = other + 2 * WIDTH * count
    for h in range(count):
        at = 2 * WIDTH * h
        yr, yi = load(work, own + at), load(work, own + at + WIDTH)
        ar, ai = load(work, other + at), load(work, other + at + WIDTH)
        br, bi = load(work, second + at), load(work, second + at + WIDTH)
        r0, i0 = r0 + (yr * ar + yi * ai), i0 + (yi * ar - yr * ai)
        r1, i1 = r1 + (yr * br + yi * bi), i1 + (yi * br - yr * bi)
        size = size + (yr * yr + yi * yi)
    store(powers, out, r0)
    store(powers, out + WIDTH, i0)
    store(powers, out + 2 * WIDTH, r1)
    store(powers, out + 3 * WIDTH, i1)
    store(powers, out_own, size)


@lane_kernel
def window_powers(
    coefficients: Singles,
    problem: Regression,
    slopes: Singles,
    first_group: int,
    groups: Integers,
    work: Singles,
    powers: Singles,
) -> None:
    """Fill powers[i] for group first_group + groups[i]. `work` is scratch of [row, harmonic, 2, 8].

    The outputs first lose the change of the transfer function across the band: slopes[output] holds its two
    complex derivatives by ln f.
    """
    rows, count, windows = problem.rows, problem.harmonics, problem.trust.size
    tile_size = coefficients.shape[2] * _HARMONIC
    row_size = coefficients.shape[1] * tile_size
    work_row = 2 * WIDTH * count
    leak, unit = splat(problem.leak / problem.centre), np.float32(1 / problem.centre)
    for index in range(groups.size):
        window = (first_group + groups[index]) * WIDTH
        base = (
            (problem.first_tile + window // TILE) * tile_size + problem.harmonic * _HARMONIC + window % TILE
        )
        # The reads below stride in a way that hardware does not foresee. Each group fetches its share of the next tile.
        ahead = base - window % TILE + tile_size + 2 * (window % TILE)
        for row in range(rows.size):
            for h in range(-int(row < 2), count + int(row < 2)):
                prefetch(coefficients, ahead + rows[row] * row_size + h * _HARMONIC)
        offsets, squares = splat(0), splat(0)
        for h in range(count):
            at, to = base + h * _HARMONIC, 2 * WIDTH * h
            x, y = at + rows[0] * row_size, at + rows[1] * row_size
            xr, xi = load(coefficients, x), load(coefficients, x + TILE)
            yr, yi = load(coefficients, y), load(coefficients, y + TILE)
            store(work, to, xr)
            store(work, to + WIDTH, xi)
            store(work, work_row + to, yr)
            store(work, work_row + to + WIDTH, yi)
            # The inputs, with each frequency weighted by its relative distance from the band's centre.
            ramp = splat(np.float32(2 * h + 1 - count) * np.float32(0.5) * unit)
            ar = ramp * xr + leak * (load(coefficients, x + _HARMONIC) - load(coefficients, x - _HARMONIC))
            ai = ramp * xi + leak * (load(coefficients, x + 3 * TILE) - load(coefficients, x - TILE))
            br = ramp * yr + leak * (load(coefficients, y + _HARMONIC) - load(coefficients, y - _HARMONIC))
            bi = ramp * yi + leak * (load(coefficients, y + 3 * TILE) - load(coefficients, y - TILE))
            offsets = offsets + (ar * xr + ai * xi) + (br * yr + bi * yi)
            squares = squares + (ar * ar + ai * ai) + (br * br + bi * bi)
            for row in range(2, rows.size):
                real, imaginary = splat(0), splat(0)
                if rows[row] >= 0:
                    place = at + rows[row] * row_size
                    real, imaginary = load(coefficients, place), load(coefficients, place + TILE)
                else:
                    for source in range(problem.sources.shape[0]):
                        share = load(problem.shares, source * windows + window)
                        for j in range(2):
                            place = at + problem.sources[source, j] * row_size
                            cr = share * load(coefficients, place)
                            ci = share * load(coefficients, place + TILE)
                            mr = splat(problem.mixing[source, np.uintp(row - problem.instrument), 2 * j])
                            mi = splat(problem.mixing[source, np.uintp(row - problem.instrument), 2 * j + 1])
                            real, imaginary = real + mr * cr - mi * ci, imaginary + mr * ci + mi * cr
                if row < 2 + problem.outputs:
                    own_row = np.uintp(row - 2)
                    pr, pi = splat(slopes[own_row, 0]), splat(slopes[own_row, 1])
                    qr, qi = splat(slopes[own_row, 2]), splat(slopes[own_row, 3])
                    real = real - pr * ar + pi * ai - qr * br + qi * bi
                    imaginary = imaginary - pr * ai - pi * ar - qr * bi - qi * br
                store(work, row * work_row + to, real)
                store(work, row * work_row + to + WIDTH, imaginary)

        store(powers, index * rows.size * ROW + OFFSETS, offsets)
        store(powers, index * rows.size * ROW + SQUARES, squares)
        for row in range(rows.size):
            out, own = (index * rows.size + row) * ROW, row * work_row
            if row < 2 + problem.outputs:  # nothing needs P times X
                _products(work, own, _INPUTS, count, powers, out + WITH_INPUTS, out + OWN)
            if problem.instrument:
                _products(
                    work, own, problem.instrument * work_row, count, powers, out + WITH_INSTRUMENTS, out + OWN
                )
        for output in range(problem.outputs):
            prior = load_bytes(problem.usable, output * windows + window) * load(problem.trust, window)
            store(powers, (index * rows.size + 2 + output) * ROW + PRIOR, prior)
