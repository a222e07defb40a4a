"""For the search for quiet hours: the plain cross-powers of single windows, and a division of time into spans."""

from mtfast.kernels.jit import lane_kernel
from mtfast.kernels.lanes import WIDTH, load, splat, store
from mtfast.kernels.layout import TILE, Integers, Mask, Singles

# With x and y the inputs and e an output: |x|², |y|², Re and Im of x y*, of e x* and of e y*, and |e|².
TERMS = 9
_HARMONIC = 2 * TILE


@lane_kernel
def window_powers(
    coefficients: Singles, rows: Integers, bands: Integers, groups: Integers, out: Singles
) -> None:
    """Fill out[band, output, term, window] for these groups of 8 windows.

    `rows` are the two inputs and then the outputs; bands[b] is a range of harmonics, by their places in the store.
    """
    tile_size = coefficients.shape[2] * _HARMONIC
    row_size, step = coefficients.shape[1] * tile_size, out.shape[3]
    for g in range(groups.size):
        base = groups[g] * WIDTH // TILE * tile_size + groups[g] * WIDTH % TILE
        for b in range(out.shape[0]):
            for o in range(out.shape[1]):
                xx = yy = xyr = xyi = exr = exi = eyr = eyi = ee = splat(0)
                for h in range(bands[b, 0], bands[b, 1]):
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
