"""The two sides of the FFT: windows in, harmonics out."""

import numpy as np

from mtfast.kernels.jit import lane_kernel
from mtfast.kernels.lanes import WIDTH, evens, load, magnitude, odds, splat, store, total
from mtfast.kernels.layout import MISSING, TILE, Bytes, Singles

_BATCH = 32


@lane_kernel
def detrend_taper(series: Singles, first: int, hop: int, shape: Singles, out: Singles, damage: Bytes) -> None:
    """Window w starts at series[first + w · hop], loses its mean and trend, and is tapered into out[w].

    shape[0] is the taper and shape[1] a centred ramp of unit norm. Windows of zeros are graded MISSING.
    """
    length = shape.shape[1]
    unit = np.float32(1 / length)
    for done in range(0, damage.size, _BATCH):
        # In two loops, so that the processor can overlap the windows' sums.
        for window in range(done, min(done + _BATCH, damage.size)):
            start = first + window * hop
            plain, ramped, odd_plain, odd_ramped = splat(0), splat(0), splat(0), splat(0)
            for j in range(0, length, 2 * WIDTH):
                even, odd = load(series, start + j), load(series, start + j + WIDTH)
                plain, ramped = plain + even, ramped + even * load(shape, length + j)
                odd_plain, odd_ramped = odd_plain + odd, odd_ramped + odd * load(shape, length + j + WIDTH)
            out[window, 0], out[window, 1] = total(plain + odd_plain) * unit, total(ramped + odd_ramped)
        for window in range(done, min(done + _BATCH, damage.size)):
            start, mean, trend = first + window * hop, splat(out[window, 0]), splat(out[window, 1])
            if out[window, 0] == 0 and out[window, 1] == 0:
                size = splat(0)
                for j in range(0, length, WIDTH):
                    size = size + magnitude(load(series, start + j))
                if total(size) == 0:
                    damage[window] = MISSING
            for j in range(0, length, 2 * WIDTH):
                even = load(series, start + j) - mean - trend * load(shape, length + j)
                odd = load(series, start + j + WIDTH) - mean - trend * load(shape, length + j + WIDTH)
                store(out, window * length + j, even * load(shape, j))
                store(out, window * length + j + WIDTH, odd * load(shape, j + WIDTH))


@lane_kernel
def collect(packed: Singles, count: int, lowest: int, twiddles: Singles, out: Singles, at: int) -> None:
    """Unpack the kept harmonics of `count` real windows that were transformed as complex pairs of samples.

    packed[m] holds term m of every window, real and imaginary parts alternating. Harmonic k = lowest + h is
    A·packed[k] + B·conj(packed[half − k]), with twiddles[h] = Re A, Im A, Re B, Im B. It goes to
    out[tile, h], for windows from `at` on. `at` is a multiple of the lane width, and whole lanes are written.
    """
    half, stride = packed.shape
    kept = twiddles.shape[0]
    for h in range(kept):
        ar, ai, br, bi = (
            splat(twiddles[h, 0]),
            splat(twiddles[h, 1]),
            splat(twiddles[h, 2]),
            splat(twiddles[h, 3]),
        )
        direct, mirror = (lowest + h) % half * stride, (half - lowest - h) % half * stride
        for window in range(0, count, WIDTH):
            a, b = load(packed, direct + 2 * window), load(packed, direct + 2 * window + WIDTH)
            c, d = load(packed, mirror + 2 * window), load(packed, mirror + 2 * window + WIDTH)
            pr, pi, qr, qi = evens(a, b), odds(a, b), evens(c, d), odds(c, d)
            place = ((at + window) // TILE * kept + h) * 2 * TILE + (at + window) % TILE
            store(out, place, ar * pr - ai * pi + br * qr + bi * qi)
            store(out, place + TILE, ar * pi + ai * pr + bi * qr - br * qi)


@lane_kernel
def blend(first: Singles, second: Singles, taps: Singles, out: Singles) -> None:
    """Undo responses and turn axes: out[h] = Σ taps[h, c, j] · channel c's harmonic h + j − 1, for j = 0, 1, 2.

    The channels and `out` are [tile, harmonic, 2, window]; the last axis of `taps` is real, imaginary.
    """
    tiles, kept = out.shape[0], out.shape[1]
    for tile in range(tiles):
        for h in range(kept):
            here = (tile * kept + h) * 2 * TILE
            for lane in range(0, 2 * TILE, WIDTH):
                store(out, here + lane, splat(0))
            for channel in range(2):
                source = first if channel == 0 else second
                for j in range(3):
                    real, imaginary = taps[h, channel, j, 0], taps[h, channel, j, 1]
                    if real == 0 and imaginary == 0:
                        continue
                    tr, ti, shift = splat(real), splat(imaginary), (j - 1) * 2 * TILE
                    for at in range(here, here + TILE, WIDTH):
                        xr, xi = load(source, at + shift), load(source, at + shift + TILE)
                        store(out, at, load(out, at) + tr * xr - ti * xi)
                        store(out, at + TILE, load(out, at + TILE) + tr * xi + ti * xr)
