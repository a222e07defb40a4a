"""The regression kernels that Python calls, each on one band: fit a sample, sum all windows, and solve.

`kernels.band` has the layouts of their arguments.
"""

import numpy as np

from mtfast.kernels.band import (
    GROUP,
    KEPT,
    OFFSETS,
    OWN,
    PRIOR,
    ROW,
    SIGNAL,
    SPARE,
    SQUARES,
    STRETCH_SUMS,
    WEIGHT,
    Batch,
    Contrast,
    CrossPowers,
    Record,
    Records,
    Regression,
    Scratch,
    WeightRule,
)
from mtfast.kernels.fit import fit_output, screen
from mtfast.kernels.jit import inner_kernel, lane_kernel
from mtfast.kernels.lanes import WIDTH, Lanes, below, greater, load, load_bytes, splat, store, total
from mtfast.kernels.layout import Bytes, Complexes, Integers, Singles
from mtfast.kernels.powers import FIRST, copy_range, weighted_pair, window_powers, with_reference
from mtfast.kernels.solve import power, solve_row
from mtfast.kernels.waiting import give_turn, take_turn
from mtfast.kernels.weights import STEEPNESS, note_agreement, residuals, weigh

BATCH = 16  # groups that are weighed at a time: their powers fit the fastest cache
_IN_ORDER = np.arange(BATCH, dtype=np.int64)
_LANES = np.arange(WIDTH, dtype=np.float32)
_LEAST_USED = 0.02  # of its weight: a window with less is reported as dropped
LEAST_STIFFNESS = 0.5  # below this the weights' response is no longer linear, and is not extrapolated
# A Newton step is good to this part of its own correction. Measured: a twentieth in Gaussian noise, an eighth in
# heavy noise.
_SLACK = 1 / 8


@lane_kernel
def fit_sample(
    coefficients: Singles,
    regression: Regression,
    rule: WeightRule,
    slopes: Singles,
    models: Records,
    sample: Integers,
    spare: Records,
    scratch: Scratch,
) -> None:
    """Fit models[output] to the groups of windows in `sample`. `spare` holds a zero model for each output."""
    give_turn()
    window_powers(coefficients, regression, slopes, FIRST, sample, scratch)
    for output in range(regression.outputs):
        batch = Batch(scratch.powers, scratch.lanes, sample.size, 2 + output, regression.reference_at)
        if rule.screen and output == 0:
            screen(batch)
        fit_output(batch, rule, models, spare[output])
    take_turn()


@lane_kernel
def sum_windows(
    coefficients: Singles,
    regression: Regression,
    rule: WeightRule,
    slopes: Singles,
    models: Records,
    groups: tuple[int, int],
    edges: Integers,
    sums: CrossPowers,
    tallies: Records,
    agreement: Singles,
    contrast: Contrast,
    stretch_edges: Integers,
    stretches: Singles,
    scratch: Scratch,
) -> None:
    """Weigh each window of a range of groups by the models, and add it to sums[output, block].

    Block b holds the windows edges[b] to edges[b + 1]. `agreement` [window of the range] is filled unless it is
    empty, and so is `stretches`: see STRETCH_SUMS. Without `stretch_edges`, each window is a stretch.
    """
    give_turn()
    block = stretch = 0
    for first in range(groups[0], groups[1], BATCH):
        count = min(BATCH, groups[1] - first)
        window_powers(coefficients, regression, slopes, first, _IN_ORDER[:count], scratch)
        begin, end = first * WIDTH, (first + count) * WIDTH
        while block + 2 < edges.size and edges[block + 1] <= begin:
            block += 1
        while stretch + 2 < stretch_edges.size and stretch_edges[stretch + 1] <= begin:
            stretch += 1
        for output in range(regression.outputs):
            batch = Batch(scratch.powers, scratch.lanes, count, 2 + output, regression.reference_at)
            residuals(batch, models[output])
            weigh(batch, rule, models[output])
            _tally(batch, rule, tallies[output])
            if stretch_edges.size:
                _add_to_stretches(batch, regression.usable, begin, stretch_edges, stretch, stretches)
            elif stretches.size:
                _note_windows(batch, regression.usable, begin, stretches)
            if agreement.size:
                note_agreement(batch, rule, models[output], begin - groups[0] * WIDTH, agreement)
            for second in range(1 + (contrast.factor.size > 0)):
                for group in range(count * second):
                    at, factor = group * GROUP + WEIGHT, load(contrast.factor, begin + group * WIDTH)
                    store(batch.lanes, at, load(batch.lanes, at) * factor)
                for b in range(block, edges.size - 1):
                    if edges[b] >= end:
                        break
                    start, stop = max(edges[b], begin) - begin, min(edges[b + 1], end) - begin
                    if start < stop:
                        _add_to_block(batch, start, stop, contrast.sums if second else sums, b)
    take_turn()


@inner_kernel
def _add_to_block(batch: Batch, start: int, stop: int, sums: CrossPowers, block: int) -> None:
    """Add the weighted cross-powers of the batch's windows `start` to `stop`."""
    powers, output, weights = batch.powers, batch.row - 2, WEIGHT
    if start % WIDTH or stop % WIDTH:
        copy_range(batch.lanes, WEIGHT, start, stop)
        weights = SPARE
    start, stop = start // WIDTH, (stop + WIDTH - 1) // WIDTH
    for i in range(3):  # Hx, Hy, E
        row = (i if i < 2 else batch.row) * ROW
        with_r = sums.hr[output, block, i] if i < 2 else sums.er[output, block]
        with_h = sums.hh[output, block, i] if i < 2 else sums.eh[output, block]
        x, y = weighted_pair(batch, row + with_reference(batch.reference_at), weights, start, stop)
        with_r[0], with_r[1] = with_r[0] + x, with_r[1] + y
        if batch.reference_at:
            x, y = weighted_pair(batch, row, weights, start, stop)
        with_h[0], with_h[1] = with_h[0] + x, with_h[1] + y
    own = count = splat(0)
    for group in range(start, stop):
        weight = load(batch.lanes, group * GROUP + weights)
        count = count + weight
        own = own + weight * load(powers, (group * powers.shape[1] + batch.row) * ROW + OWN)
    sums.ee[output, block] += total(own)
    sums.w[output, block] += total(count)


@inner_kernel
def _stretch_terms(batch: Batch, usable: Bytes, begin: int, group: int) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """One group's part of STRETCH_SUMS. The batch starts at the window `begin`."""
    kept, trust = load(batch.lanes, group * GROUP + KEPT), load(batch.lanes, group * GROUP + PRIOR)
    weighed = load_bytes(usable, (batch.row - 2) * usable.shape[1] + begin + group * WIDTH)
    used = below(splat(_LEAST_USED), kept)
    distrusted = below(trust * trust, greater(kept, splat(_LEAST_USED**2)))
    return weighed, used, (weighed - used) * distrusted, kept


@inner_kernel
def _note_windows(batch: Batch, usable: Bytes, begin: int, sums: Singles) -> None:
    size = sums.shape[2]
    for group in range(batch.groups):
        at = (batch.row - 2) * STRETCH_SUMS * size + begin + group * WIDTH
        weighed, used, distrusted, kept = _stretch_terms(batch, usable, begin, group)
        store(sums, at, weighed)
        store(sums, at + size, used)
        store(sums, at + 2 * size, distrusted)
        store(sums, at + 3 * size, kept)


@inner_kernel
def _add_to_stretches(
    batch: Batch, usable: Bytes, begin: int, edges: Integers, first: int, sums: Singles
) -> None:
    """Add the batch's windows to the stretches from `first` on."""
    output, count = batch.row - 2, batch.groups * WIDTH
    for stretch in range(first, edges.size - 1):
        start, stop = max(edges[stretch] - begin, 0), min(edges[stretch + 1] - begin, count)
        if start >= count:
            break
        weighed = used = distrusted = kept = splat(0)
        for group in range(start // WIDTH, (stop + WIDTH - 1) // WIDTH):
            a, b, c, d = _stretch_terms(batch, usable, begin, group)
            low, high = start - group * WIDTH, stop - group * WIDTH
            if low > 0 or high < WIDTH:
                own = below(splat(low - 1), load(_LANES, 0)) * below(load(_LANES, 0), splat(high))
                a, b, c, d = own * a, own * b, own * c, own * d
            weighed, used, distrusted, kept = weighed + a, used + b, distrusted + c, kept + d
        sums[output, 0, stretch] += total(weighed)
        sums[output, 1, stretch] += total(used)
        sums[output, 2, stretch] += total(distrusted)
        sums[output, 3, stretch] += total(kept)


@inner_kernel
def _tally(batch: Batch, rule: WeightRule, tally: Record) -> None:
    powers, lanes = batch.powers, batch.lanes
    whole = used = response = leverage = offsets = squares = splat(0)
    for group in range(batch.groups):
        at, h = group * GROUP, group * powers.shape[1] * ROW
        kept, weight = load(lanes, at + KEPT), load(lanes, at + WEIGHT)
        whole, used = whole + below(splat(0.5), kept), used + below(splat(_LEAST_USED), kept)
        pull, prior = weight * load(lanes, at + SIGNAL), greater(load(lanes, at + PRIOR), splat(1e-20))
        leverage, response = leverage + pull, response + pull * (splat(1) - kept / prior)
        offsets = offsets + weight * load(powers, h + OFFSETS)
        squares = squares + weight * load(powers, h + SQUARES)
    tally["whole"] += total(whole)
    tally["used"] += total(used)
    tally["response"] += total(response)
    tally["leverage"] += total(leverage)
    tally["offset"] += total(offsets)
    tally["square"] += total(squares)
    # z solves Σ w r Rᴴ = 0, with r the residual. By z, that sum has the derivative −Σ w H Rᴴ if the weights are held,
    # and 1 + (d ln w / d ln |r|²) / independent times that if they follow. The mean of this factor is the stiffness:
    # a change in the data moves z by 1 / stiffness times as much as it does with held weights.
    mean_response = tally["response"] / (tally["leverage"] + 1e-300)
    tally["stiffness"] = max(1 - STEEPNESS * mean_response / rule.independent, LEAST_STIFFNESS)


@lane_kernel
def newton_step(sums: CrossPowers, tallies: Records, sampled: float, models: Records) -> bool:
    """Move each model to where its weights would lead, and shift sums[output, block] so that they solve to there.

    The models were fitted to the part `sampled` of the windows. An output has settled if what may be left is under
    a third of its error, or a part in 10⁴ of z. Returns whether all have.
    """
    settled = True
    for output in range(models.size):
        er, hr, z, tally = sums.er[output], sums.hr[output], models[output]["z"], tallies[output]
        er0 = er1 = hr00 = hr01 = hr10 = hr11 = 0j
        for b in range(er.shape[0]):
            er0, er1 = er0 + er[b, 0], er1 + er[b, 1]
            hr00, hr01, hr10, hr11 = (
                hr00 + hr[b, 0, 0],
                hr01 + hr[b, 0, 1],
                hr10 + hr[b, 1, 0],
                hr11 + hr[b, 1, 1],
            )
        zx, zy = solve_row(er0, er1, hr00, hr01, hr10, hr11)
        if zx.real != zx.real:
            continue
        further = 1 / tally["stiffness"] - 1
        dx, dy = further * (zx - z[0]), further * (zy - z[1])
        z[0], z[1] = zx + dx, zy + dy
        for b in range(er.shape[0]):
            er[b, 0] += dx * hr[b, 0, 0] + dy * hr[b, 1, 0]
            er[b, 1] += dx * hr[b, 0, 1] + dy * hr[b, 1, 1]
        allowed = 0.1 * models[output]["variance"] * sampled + 1e-8 * (power(zx) + power(zy))
        tally["unsettled"] = not _SLACK**2 * (power(dx) + power(dy)) <= allowed
        settled = settled and not tally["unsettled"]
    return settled


@lane_kernel
def solve_rows(b: Complexes, a: Complexes, out: Complexes) -> None:
    """out[i] = b[i] a[i]⁻¹, for rows b and 2×2 matrices a."""
    for i in range(out.shape[0]):
        out[i, 0], out[i, 1] = solve_row(b[i, 0], b[i, 1], a[i, 0, 0], a[i, 0, 1], a[i, 1, 0], a[i, 1, 1])
