"""The full matrix of cross-powers between many channels, summed over a band's harmonics and windows."""

from mtfast.kernels.jit import inner_kernel, lane_kernel
from mtfast.kernels.lanes import WIDTH, Lanes, load, load_bytes, pick, splat, store
from mtfast.kernels.layout import TILE, Bytes, Complexes, Integers, Singles

_HARMONIC = 2 * TILE


@inner_kernel
def _total(real: Lanes, imaginary: Lanes) -> complex:
    """In float64: the last additions round most, and a weak field is a small difference between these sums."""
    both = 0j
    for lane in range(WIDTH):
        both += complex(pick(real, lane), pick(imaginary, lane))
    return both


@lane_kernel
def cross_powers(
    coefficients: Singles,
    rows: Integers,
    tiles: Integers,
    usable: Bytes,
    harmonic: int,
    taps: Singles,
    source: Singles,
    work: Singles,
    sums: Complexes,
) -> None:
    """Add Σ a b* to sums[a, b] for b ≤ a. `harmonic` is the place of the band's first one in the store.

    taps[harmonic of the band, set] are weights of C[k−1], C[k] and C[k+1]. The `rows` take the first set. After them
    come, for each further set, the complex combinations source[combination, row] of the rows. `work` is scratch of
    [an even number of rows, any number of harmonics, 2 · TILE], zero where unused; float32 sums run over no more
    than it holds.
    """
    tile_size = coefficients.shape[2] * _HARMONIC
    row_size, work_row = coefficients.shape[1] * tile_size, work.shape[1] * _HARMONIC
    harmonics, combinations = taps.shape[0], source.shape[0]
    items = tiles.size * harmonics
    for first in range(0, items, work.shape[1]):
        count = min(work.shape[1], items - first)
        for item in range(count):
            tile, h = tiles[(first + item) // harmonics], (first + item) % harmonics
            for lane in range(0, TILE, WIDTH):
                base, to = tile * tile_size + (harmonic + h) * _HARMONIC + lane, item * _HARMONIC + 2 * lane
                mask = load_bytes(usable, tile * TILE + lane)
                t0, t1, t2 = splat(taps[h, 0, 0]), splat(taps[h, 0, 1]), splat(taps[h, 0, 2])
                for row in range(rows.size):
                    for part in range(2):
                        at = rows[row] * row_size + base + part * TILE
                        x = t0 * load(coefficients, at - _HARMONIC) + t2 * load(coefficients, at + _HARMONIC)
                        x = mask * (x + t1 * load(coefficients, at))
                        store(work, row * work_row + to + part * WIDTH, x)
                for k in range(combinations):
                    r0, i0, r1, i1, r2, i2 = splat(0), splat(0), splat(0), splat(0), splat(0), splat(0)
                    for row in range(rows.size):
                        at = rows[row] * row_size + base
                        pr, pi = mask * splat(source[k, row, 0]), mask * splat(source[k, row, 1])
                        xr, xi = load(coefficients, at - 2 * TILE), load(coefficients, at - TILE)
                        r0, i0 = r0 + pr * xr - pi * xi, i0 + pr * xi + pi * xr
                        xr, xi = load(coefficients, at), load(coefficients, at + TILE)
                        r1, i1 = r1 + pr * xr - pi * xi, i1 + pr * xi + pi * xr
                        xr, xi = load(coefficients, at + 2 * TILE), load(coefficients, at + 3 * TILE)
                        r2, i2 = r2 + pr * xr - pi * xi, i2 + pr * xi + pi * xr
                    for m in range(1, taps.shape[1]):
                        t0, t1, t2 = splat(taps[h, m, 0]), splat(taps[h, m, 1]), splat(taps[h, m, 2])
                        at = (rows.size + (m - 1) * combinations + k) * work_row + to
                        store(work, at, t0 * r0 + t1 * r1 + t2 * r2)
                        store(work, at + WIDTH, t0 * i0 + t1 * i1 + t2 * i2)

        # Two rows against two: eight sums and their operands fill the vector registers.
        for i in range(0, work.shape[0], 2):
            for j in range(0, i + 1, 2):
                r00, i00, r01, i01 = splat(0), splat(0), splat(0), splat(0)
                r10, i10, r11, i11 = splat(0), splat(0), splat(0), splat(0)
                for at in range(0, count * _HARMONIC, 2 * WIDTH):
                    a, b = i * work_row + at, j * work_row + at
                    ar, ai = load(work, a), load(work, a + WIDTH)
                    cr, ci = load(work, a + work_row), load(work, a + work_row + WIDTH)
                    br, bi = load(work, b), load(work, b + WIDTH)
                    r00, i00 = r00 + ar * br + ai * bi, i00 + ai * br - ar * bi
                    r10, i10 = r10 + cr * br + ci * bi, i10 + ci * br - cr * bi
                    br, bi = load(work, b + work_row), load(work, b + work_row + WIDTH)
                    r01, i01 = r01 + ar * br + ai * bi, i01 + ai * br - ar * bi
                    r11, i11 = r11 + cr * br + ci * bi, i11 + ci * br - cr * bi
                sums[i, j] += _total(r00, i00)
                sums[i, j + 1] += _total(r01, i01)
                sums[i + 1, j] += _total(r10, i10)
                sums[i + 1, j + 1] += _total(r11, i11)
