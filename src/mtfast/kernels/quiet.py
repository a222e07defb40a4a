"""For the searches for quiet hours and changes of state: the cross-powers of single windows, and what follows."""

from math import isnan, sqrt

from mtfast.kernels.jit import lane_kernel
from mtfast.kernels.lanes import WIDTH, load, splat, store
from mtfast.kernels.layout import TILE, Doubles, Integers, Mask, Singles

# With x and y the inputs and e an output: |x|², |y|², Re and Im of x y*, of e x* and of e y*, and |e|².
TERMS = 9
_HARMONIC = 2 * TILE
SOLVED, JUDGED = (
    5,
    14,
)  # the numbers that `least_squares` gives of a fit: without its statistics, and with them
_TINY = 1e-60  # in place of a power of zero
_ROUNDING = 1e-6  # single precision leaves about this part of a power


@lane_kernel
def window_powers(
    coefficients: Singles, rows: Integers, bands: Integers, groups: Integers, out: Singles
) -> None:
    """Fill out[band, output, term, window] for these groups of 8 windows.

    `rows` are the two inputs and then the outputs; bands[b] is a range of places of harmonics, with its step.
    """
    tile_size = coefficients.shape[2] * _HARMONIC
    row_size, step = coefficients.shape[1] * tile_size, out.shape[3]
    for g in range(groups.size):
        base = groups[g] * WIDTH // TILE * tile_size + groups[g] * WIDTH % TILE
        for b in range(out.shape[0]):
            for o in range(out.shape[1]):
                xx = yy = xyr = xyi = exr = exi = eyr = eyi = ee = splat(0)
                for h in range(bands[b, 0], bands[b, 1], bands[b, 2]):
                    at = base + h * _HARMONIC
                    x, y, e = at + rows[0] * row_size, at + rows[1] * row_size, at + rows[2 + o] * row_size
                    xr, xi = load(coefficients, x), load(coefficients, x + TILE)
                    yr, yi = load(coefficients, y), load(coefficients, y + TILE)
                    er, ei = load(coefficients, e), load(coefficients, e + TILE)
                    xx, yy, ee = xx + xr * xr + xi * xi, yy + yr * yr + yi * yi, ee + er * er + ei * ei
                    xyr, xyi = xyr + xr * yr + xi * yi, xyi + xi * yr - xr * yi
                    exr, exi = exr + er * xr + ei * xi, exi + ei * xr - er * xi
                    eyr, eyi = eyr + er * yr + ei * yi, eyi + ei * yr - er * yi
                to = (b * out.shape[1] + o) * TERMS * step + g * WIDTH
                for term in (xx, yy, xyr, xyi, exr, exi, eyr, eyi, ee):
                    store(out, to, term)
                    to += step


@lane_kernel
def least_squares(powers: Singles, length: int, step: int, counts: Doubles, out: Doubles) -> None:
    """Fit E = z H to runs of `length` windows of powers[band, output, term, window], one every `step` windows.

    out[band, output, :, run] is the residual power, and Re z and Im z of both elements. If counts[band, output, run]
    gives the independent coefficients, there follow: the variances of z; the bias; three coherences; three powers.
    `states_fit.Fits` describes those, but for its logarithms.
    """
    for series in range(out.shape[0] * out.shape[1]):
        band, output = divmod(series, out.shape[1])
        p, fit = powers[band, output], out[band, output]
        for run in range(out.shape[3]):
            first = max(min(run * step - (length - step) // 2, p.shape[1] - length), 0)
            xx = yy = ee = _TINY
            xyr = xyi = exr = exi = eyr = eyi = 0.0
            for w in range(first, min(first + length, p.shape[1])):
                xx, yy, xyr, xyi, ee = xx + p[0, w], yy + p[1, w], xyr + p[2, w], xyi + p[3, w], ee + p[8, w]
                exr, exi, eyr, eyi = exr + p[4, w], exi + p[5, w], eyr + p[6, w], eyi + p[7, w]
            inverse = 1 / max(xx * yy - xyr * xyr - xyi * xyi, _ROUNDING * xx * yy)
            a, b, c, d = yy * inverse, xx * inverse, xyr * inverse, xyi * inverse  # of ⟨H Hᴴ⟩⁻¹
            zxr, zxi = exr * a - eyr * c - eyi * d, exi * a - eyi * c + eyr * d
            zyr, zyi = eyr * b - exr * c + exi * d, eyi * b - exi * c - exr * d
            residual = max(ee - zxr * exr - zxi * exi - zyr * eyr - zyi * eyi, _ROUNDING * ee)
            fit[0, run], fit[1, run], fit[2, run], fit[3, run], fit[4, run] = residual, zxr, zyr, zxi, zyi
            if not counts.size:
                continue
            count = counts[band, output, run]
            error, x, y = residual / (count - 2), zxr * zxr + zxi * zxi, zyr * zyr + zyi * zyi
            fit[5, run], fit[6, run] = error * a, error * b
            # Noise of power ν in each input leaves a residual ν |z|², and takes ν z ⟨H Hᴴ⟩⁻¹ from z.
            cross = (zxr * zyr + zxi * zyi) * c + (zxr * zyi - zxi * zyr) * d
            taken, size = (
                x * a * a + y * b * b + (x + y) * (c * c + d * d) - 2 * (a + b) * cross,
                x + y + _TINY,
            )
            fit[7, run] = 1 + error * count / size * sqrt(abs(taken) / size)
            fit[8, run] = 1 - error * count / ee
            fit[9, run] = 1 - count / (count - 1 + x / (error * a))
            fit[10, run] = 1 - count / (count - 1 + y / (error * b))
            fit[11, run], fit[12, run], fit[13, run] = ee, 1 / a, 1 / b


@lane_kernel
def clearest_stretches(scores: Doubles, anywhere: Mask, shortest: int, out: Doubles) -> None:
    """The stretch of each series that differs most from the rest: out[series] = standard deviations, first, stop.

    scores[series] may hold NaN, and is overwritten. A stretch starts at 0, or else must have anywhere[its length].
    It and each part beside it are at least `shortest` long.
    """
    count = scores.shape[1]
    for series in range(scores.shape[0]):
        sums, known, total, squares = scores[series], 0, 0.0, 0.0
        for i in range(count):
            if not isnan(sums[i]):
                known, total, squares = known + 1, total + sums[i], squares + sums[i] * sums[i]
        mean, running = total / max(known, 1), 0.0
        for i in range(count):
            running += 0 if isnan(sums[i]) else sums[i] - mean
            sums[i] = running
        best, start, stop = 0.0, 0, shortest
        for length in range(shortest, count - shortest + 1):
            step, first = abs(sums[length - 1]), 0
            for i in range(shortest, count - shortest - length + 1 if anywhere[length] else 0):
                own = abs(sums[i + length - 1] - sums[i - 1])
                if own > step:
                    step, first = own, i
            square = step * step * count / (length * (count - length))
            if square > best:
                best, start, stop = square, first, first + length
        # Noise that comes and goes, such as a railway's, widens the scatter of the whole series.
        out[series, 0] = sqrt(best / max((squares - mean * total) / count, 1.0))
        out[series, 1], out[series, 2] = start, stop


@lane_kernel
def best_states(gains: Singles, cost: float, states: Mask) -> None:
    """The states for which the sum of the gains where they are True, less a cost for each change, is greatest.

    This is Viterbi's algorithm for two states. `gains` is overwritten.
    """
    lead = 0.0  # of the best path that ends in True over the best that ends in False
    for i in range(gains.size):
        lead = min(max(lead, -cost), cost) + gains[i]
        gains[i] = lead
    state = lead > 0
    for i in range(gains.size - 1, -1, -1):
        if abs(gains[i]) > cost:
            state = gains[i] > 0
        states[i] = state
