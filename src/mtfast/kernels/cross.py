"""The full matrix of cross-powers between many channels, summed over a band's harmonics and windows."""

from mtfast.kernels.jit import lane_kernel
from mtfast.kernels.lanes import WIDTH, load, load_bytes, splat, store, total
from mtfast.kernels.layout import TILE, Bytes, Complexes, Integers, Singles

_HARMONIC = 2 * TILE


@lane_kernel
def cross_powers(
    coefficients: Singles,
    rows: Integers,
    tiles: Integers,
    usable: Bytes,
    harmonic: int,
    harmonics: int,
    centre: float,
    leak: float,
    source: Singles,
    work: Singles,
    sums: Complexes,
) -> None:
    """Add Σ a b* to sums[a, b] for b ≤ a. `harmonic` is the place of the band's first one in the store.

    After `rows` come two more: the complex combinations source[row] of the rows, with each frequency weighted by
    its relative distance from the band's centre. `work` is scratch of [an even number of rows, any number of
    harmonics, 2 · TILE], zero where unused; float32 sums run over no more than it holds.
    """
    tile_size = coefficients.shape[2] * _HARMONIC
    row_size, work_row = coefficients.shape[1] * tile_size, work.shape[1] * _HARMONIC
    one, two, spill = rows.size * work_row, (rows.size + 1) * work_row, splat(leak / centre)
    items = tiles.size * harmonics
    for first in range(0, items, work.shape[1]):
        count = min(work.shape[1], items - first)
        for at in range(0, count * _HARMONIC, WIDTH):
            store(work, one + at, splat(0))
            store(work, two + at, splat(0))
        for row in range(rows.size):
            pr, pi = splat(source[row, 0]), splat(source[row, 1])
            qr, qi = splat(source[row, 2]), splat(source[row, 3])
            for item in range(count):
                tile, h = tiles[(first + item) // harmonics], (first + item) % harmonics
                base = rows[row] * row_size + tile * tile_size + (harmonic + h) * _HARMONIC
                ramp = splat((h - (harmonics - 1) / 2) / centre)
                for lane in range(0, TILE, WIDTH):
                    at, to = base + lane, item * _HARMONIC + 2 * lane
                    mask = load_bytes(usable, tile * TILE + lane)
                    xr, xi = mask * load(coefficients, at), mask * load(coefficients, at + TILE)
                    store(work, row * work_row + to, xr)
                    store(work, row * work_row + to + WIDTH, xi)
                    mask = mask * spill
                    xr = ramp * xr + mask * (
                        load(coefficients, at + 2 * TILE) - load(coefficients, at - 2 * TILE)
                    )
                    xi = ramp * xi + mask * (
                        load(coefficients, at + 3 * TILE) - load(coefficients, at - TILE)
                    )
                    store(work, one + to, load(work, one + to) + pr * xr - pi * xi)
                    store(work, one + to + WIDTH, load(work, one + to + WIDTH) + pr * xi + pi * xr)
                    store(work, two + to, load(work, two + to) + qr * xr - qi * xi)
                    store(work, two + to + WIDTH, load(work, two + to + WIDTH) + qr * xi + qi * xr)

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
                sums[i, j] += complex(total(r00), total(i00))
                sums[i, j + 1] += complex(total(r01), total(i01))
                sums[i + 1, j] += complex(total(r10), total(i10))
                sums[i + 1, j + 1] += complex(total(r11), total(i11))
