"""One pass over all windows of a band with a fitted model: weighted cross-powers, summed per block of time."""

from mtfast.kernels.jit import inner_kernel, lane_kernel
from mtfast.kernels.lanes import WIDTH, below, greater, load, splat, store, total
from mtfast.kernels.layout import Complexes, Doubles, Integers, Singles
from mtfast.kernels.powers import OFFSETS, OWN, ROW, SQUARES, Regression, instrument_side, window_powers
from mtfast.kernels.weights import (
    ALLOWED,
    CHOSEN,
    FLOOR,
    GROUP,
    KEPT,
    RESIDUAL,
    SHARE,
    SIGNAL,
    START,
    WEIGHT,
    Tuning,
    choose,
    falloff,
    pair_sums,
    residuals,
    weigh,
)

# Sums, per output and block: S_XP (4) and S_yP (2); S_XX (4) and S_yX (2); S_yy.
INSTRUMENTED, PLAIN, OUTPUT_POWER, SUMS = 0, 6, 12, 13
# Tallies, per output: windows with over half of their weight; windows with any; two sums behind the stiffness;
# the stiffness, which is the part of a change in the data that shows in the estimate while weights are held;
# and the weighted sums of kernels.powers' OFFSETS and SQUARES.
WHOLE, USED, RESPONSE, LEVERAGE, STIFFNESS, OFFSET, SQUARE, TALLIES = range(8)
# Verdicts, per window: how well it fits every output, and how far its inputs are too strong for all of them.
AGREES, LOUDER = 0, 1
_LEAST_USED = 0.02
# Noise must be plain to see, and matter beside the signal, before it costs a window its trust.
_TRUST_MARGIN, _TRUST_SHARE = 1.5, 0.02


@inner_kernel
def _tally(powers: Singles, lanes: Singles, tuning: Tuning, tallies: Doubles) -> None:
    whole, used, response, leverage, offsets, squares = (
        splat(0),
        splat(0),
        splat(0),
        splat(0),
        splat(0),
        splat(0),
    )
    for group in range(powers.shape[0]):
        at, inputs = group * GROUP, group * powers.shape[1] * ROW
        kept, weight = load(lanes, at + KEPT), load(lanes, at + WEIGHT)
        whole, used = whole + below(splat(0.5), kept), used + below(splat(_LEAST_USED), kept)
        pull, prior = weight * load(lanes, at + SIGNAL), greater(load(lanes, at + START), splat(1e-20))
        leverage, response = leverage + pull, response + pull * (splat(1) - kept / prior)
        offsets = offsets + weight * load(powers, inputs + OFFSETS)
        squares = squares + weight * load(powers, inputs + SQUARES)
    tallies[WHOLE] += total(whole)
    tallies[USED] += total(used)
    tallies[RESPONSE] += total(response)
    tallies[LEVERAGE] += total(leverage)
    tallies[OFFSET] += total(offsets)
    tallies[SQUARE] += total(squares)
    given = tallies[RESPONSE] / (tallies[LEVERAGE] + 1e-300)
    tallies[STIFFNESS] = max(1 - 3 * given / tuning.independent, 0.5)  # d ln w / d ln q = −3 (1 − w)


@inner_kernel
def _judge(
    powers: Singles, row: int, lanes: Singles, model: Doubles, tuning: Tuning, begin: int, verdicts: Singles
) -> None:
    limit = _TRUST_MARGIN * tuning.cutoff
    floor, share = splat(limit * model[FLOOR]), splat(limit * (model[SHARE] + _TRUST_SHARE))
    for group in range(powers.shape[0]):
        at, to = group * GROUP, begin + group * WIDTH
        own = load(powers, (group * powers.shape[1] + row) * ROW + OWN)
        agrees = falloff(load(lanes, at + RESIDUAL) / (floor + share * load(lanes, at + ALLOWED)))
        louder = falloff(splat(2) * own / load(lanes, at + SIGNAL))
        if row > 2:
            agrees, louder = agrees * load(verdicts, to), louder * load(verdicts, verdicts.shape[1] + to)
        store(verdicts, to, agrees)
        store(verdicts, verdicts.shape[1] + to, louder)


@lane_kernel
def sweep(
    coefficients: Singles,
    problem: Regression,
    slopes: Singles,
    models: Doubles,
    tuning: Tuning,
    start: int,
    stop: int,
    edges: Integers,
    scratch: tuple[Singles, Singles, Singles, Singles, Integers],
    sums: Complexes,
    tallies: Doubles,
    verdicts: Singles,
) -> None:
    """Add groups `start` to `stop` to the sums; block b is windows edges[b] to edges[b + 1].

    `verdicts` [AGREES or LOUDER, window] is filled too, unless it is empty.
    """
    work, all_powers, lanes, ramp, batch = scratch
    block, side = 0, instrument_side(problem.instrument)
    for first in range(start, stop, batch.size):
        groups = min(batch.size, stop - first)
        powers = all_powers[:groups]
        window_powers(coefficients, problem, slopes, first, batch[:groups], work, powers)
        begin, end = first * WIDTH, (first + groups) * WIDTH
        while block + 2 < edges.size and edges[block + 1] <= begin:
            block += 1
        for output in range(problem.outputs):
            model, row = models[output], 2 + output
            residuals(powers, row, problem.instrument, model, lanes)
            weigh(lanes, groups, model, tuning)

            _tally(powers, lanes, tuning, tallies[output])
            if verdicts.size:
                _judge(powers, row, lanes, model, tuning, begin, verdicts)
            for b in range(block, edges.size - 1):
                if edges[b] >= end:
                    break
                low, high = max(edges[b], begin) - begin, min(edges[b + 1], end) - begin
                if low >= high:
                    continue
                quantity = WEIGHT
                if low % WIDTH or high % WIDTH:
                    choose(lanes, quantity, low, high, ramp)
                    quantity = CHOSEN
                low, high = low // WIDTH, (high + WIDTH - 1) // WIDTH
                for part in range(3):
                    feature = (row if part == 2 else part) * ROW
                    one, other = pair_sums(powers, feature + side, lanes, quantity, low, high)
                    sums[output, b, INSTRUMENTED + 2 * part] += one
                    sums[output, b, INSTRUMENTED + 2 * part + 1] += other
                    if problem.instrument:
                        one, other = pair_sums(powers, feature, lanes, quantity, low, high)
                    sums[output, b, PLAIN + 2 * part] += one
                    sums[output, b, PLAIN + 2 * part + 1] += other
                own = splat(0)
                for group in range(low, high):
                    own = own + load(lanes, group * GROUP + quantity) * load(
                        powers, (group * powers.shape[1] + row) * ROW + OWN
                    )
                sums[output, b, OUTPUT_POWER] += total(own)
