"""The robust fit of one output to a sample of a band's windows: a start that survives heavy noise, then reweighting.

`fit_output` is the outline, and each function is followed by those that it calls. tests/twin/regression.py has the same
steps in a few lines of NumPy each.
"""

import numpy as np

from mtfast.kernels.band import (
    ACTIVITY,
    GROUP,
    KEPT,
    OWN,
    PRIOR,
    RESIDUAL,
    ROW,
    SPARE,
    TRUST,
    WEIGHT,
    Batch,
    Record,
    Records,
    WeightRule,
)
from mtfast.kernels.jit import inner_kernel
from mtfast.kernels.lanes import WIDTH, below, greater, lesser, load, root, splat, store, total
from mtfast.kernels.layout import offset
from mtfast.kernels.powers import FIRST, copy_range, summed, weighted_pair, with_reference
from mtfast.kernels.solve import power, solve_row
from mtfast.kernels.weights import falloff, residuals, weigh

# A fit is doubted if it keeps less of the windows than this, or leaves more than this share of the signal.
# Gaussian noise costs it about a tenth of the windows, and a sound sensor leaves almost no share.
_LEAST_KEPT, _LARGE_SHARE = 0.85, 0.05
# The second fit replaces the first if it fits this many times the windows: between equals, chance must not decide.
_CLEARLY_MORE = 1.15
# The noise level is read from this part of the windows, the best-fitting ones. A quarter lets noise fill most of
# the record; a majority cannot be captured by a failing sensor.
_QUARTER, _MAJORITY = 0.25, 0.55
# With few windows the part grows to hold this many independent coefficients, six for each unknown, lest the
# start follow their noise; but no further than this, so that it can still leave outliers out.
_FEWEST_FITTED, _LARGEST_PART = 12, 0.7
_HUBER_STEPS = 4  # a start need not converge
_STRETCHES = 24  # so many that one is likely to be clean where a quarter of the record is
_CLEARLY_CLOSER = 0.7  # of the noise level, for a stretch's fit to replace the start
_MOST_STEPS = 40  # only a guard against a fit that cycles
_SMALL_STEP = 0.003  # of the variance: a step of a twentieth of the error changes nothing that matters
_STEADY_FLOOR = 0.02  # nor does this change of the noise level
# No window counts for more than this many average ones, so that one storm cannot decide.
_MOST_LEVERAGE = 40.0
# Two stations' ratio of power may be this many times off the usual: beyond what chance gives a window.
_UNLIKE = 5.0
_H_AND_R = offset(2)


@inner_kernel
def fit_output(batch: Batch, rule: WeightRule, models: Records, second: Record) -> None:
    """Fit the batch's output, afresh if its model is zero and else from what that holds. `second` is a zero model.

    A failing sensor leaves small residuals too, and can capture a start from a quarter of the windows. So a
    doubtful fit is followed by a second one, from the majority, and the one that fits clearly more windows stands.
    """
    first = models[batch.row - 2]
    fresh, support = not first["floor"] > 0, 0.0
    for attempt in range(2):  # a loop, so that the compiler sees each call once
        model = second if attempt else first
        kept = _reweight(batch, rule, model, attempt > 0)
        doubtful = kept < _LEAST_KEPT or model["share"] > _LARGE_SHARE
        if not attempt and not (fresh and rule.robust and rule.high_breakdown and doubtful):
            return
        first_support, support = support, _support(batch)
        if attempt and support > _CLEARLY_MORE * first_support and second["variance"] < np.inf:
            models[batch.row - 2] = second


@inner_kernel
def _reweight(batch: Batch, rule: WeightRule, model: Record, second: bool) -> float:
    """Iteratively reweighted least squares. Returns the part of the windows that the model keeps."""
    lanes, z = batch.lanes, model["z"]
    residuals(batch, model)
    count = summed(batch, PRIOR)
    model["variance"] = np.inf
    if not model["floor"] > 0:
        model["floor"] = 1.0
        if rule.robust and count > 0:
            part = _MAJORITY if second or not rule.high_breakdown else _QUARTER
            part = min(max(part, _FEWEST_FITTED / (count * rule.independent)), _LARGEST_PART)
            level = _start(batch, rule, model, count, part * count, second)
            # From that quantile of a gamma distribution to its mean, roughly.
            model["floor"] = level / (part + (1 - part) * (1 - 1 / np.sqrt(rule.independent)))
    kept = 1.0
    for step in range(_MOST_STEPS if rule.robust else 1):
        weigh(batch, rule, model)
        zx, zy, floor = z[0], z[1], model["floor"]
        if not _solve(batch, WEIGHT, FIRST, batch.groups, model):
            model["variance"] = np.inf
            break
        if rule.held:
            z[0], z[1] = zx, zy
        signal = _measure_signal(batch, model)
        residuals(batch, model)
        noise = splat(0)
        for at in range(0, batch.groups * GROUP, GROUP):
            noise = noise + load(lanes, at + WEIGHT) * load(lanes, at + RESIDUAL)
        size = z[0].real ** 2 + z[0].imag ** 2 + z[1].real ** 2 + z[1].imag ** 2
        information = signal * summed(batch, WEIGHT) * count * rule.independent
        model["variance"] = size * total(noise) / information if information > 0 else size
        kept = summed(batch, KEPT) / count
        if rule.robust:
            model["usual"] = total(noise) / (signal * summed(batch, WEIGHT)) if signal > 0 else 0.0
            model["doubt"] = min(model["variance"] / size, 1.0) if rule.bursts and size > 0 else 0.0
            _update_noise(batch, rule, signal, model)
        still = power(z[0] - zx) + power(z[1] - zy) < _SMALL_STEP * model["variance"]
        if step > 0 and still and abs(model["floor"] - floor) < _STEADY_FLOOR * floor:
            break
    return kept


@inner_kernel
def _solve(batch: Batch, weights: int, start: int, stop: int, model: Record) -> bool:
    """z = ⟨w E Rᴴ⟩ ⟨w H Rᴴ⟩⁻¹ over groups `start` to `stop`. If that is singular, z stays and False is returned."""
    with_r = with_reference(batch.reference_at)
    hr00, hr01 = weighted_pair(batch, with_r, weights, start, stop)
    hr10, hr11 = weighted_pair(batch, ROW + with_r, weights, start, stop)
    er0, er1 = weighted_pair(batch, batch.row * ROW + with_r, weights, start, stop)
    zx, zy = solve_row(er0, er1, hr00, hr01, hr10, hr11)
    if zx.real != zx.real:
        return False
    model["z"][0], model["z"][1] = zx, zy
    return True


@inner_kernel
def _measure_signal(batch: Batch, model: Record) -> float:
    """Return the mean power of the output that R explains, and set the metric that gives each window's part in it.

    That part is the mean times the window's leverage, Rᴴ ⟨R Rᴴ⟩⁻¹ R / 2, so it holds no noise of the output.
    """
    with_r, groups = with_reference(batch.reference_at), batch.groups
    rr00, rr01 = weighted_pair(batch, batch.reference_at * ROW + with_r, WEIGHT, FIRST, groups)
    rr10, rr11 = weighted_pair(batch, (batch.reference_at + 1) * ROW + with_r, WEIGHT, FIRST, groups)
    er0, er1 = weighted_pair(batch, batch.row * ROW + with_r, WEIGHT, FIRST, groups)
    g0, g1 = solve_row(er0, er1, rr00, rr01, rr10, rr11)
    explained = (g0 * er0.conjugate() + g1 * er1.conjugate()).real
    if not explained > 0:
        return 0.0
    unit, metric = explained / (2 * (rr00.real * rr11.real - power(rr01))), model["metric"]
    metric[0], metric[1] = unit * rr11.real, unit * rr00.real
    metric[2], metric[3] = -2 * unit * rr01.real, -2 * unit * rr01.imag
    return explained / summed(batch, WEIGHT)


@inner_kernel
def _update_noise(batch: Batch, rule: WeightRule, signal: float, model: Record) -> None:
    """One scoring step of maximum likelihood for the floor and the share, over the windows that are kept.

    That is a straight line through the residual powers against the activity, each weighted by the inverse square
    of its expected value. The line is in units of the present floor and of the mean signal.
    """
    lanes, floor = batch.lanes, model["floor"]
    unit, share = splat(1 / floor), splat(model["share"] / floor)
    per_signal, ceiling = splat(1 / signal if signal > 0 else 0.0), splat(1e6)  # squares must fit float32
    count, uu, uv, vv, qu, qv = splat(0), splat(0), splat(0), splat(0), splat(0), splat(0)
    for at in range(0, batch.groups * GROUP, GROUP):
        activity, kept = load(lanes, at + ACTIVITY), load(lanes, at + KEPT)
        u = splat(1) / (splat(1) + share * activity)
        v = lesser(u * activity * per_signal, ceiling)
        q = kept * lesser(u * unit * load(lanes, at + RESIDUAL), ceiling)
        count, uu, uv, vv = count + kept, uu + kept * u * u, uv + kept * u * v, vv + kept * v * v
        qu, qv = qu + q * u, qv + q * v
    # Residuals come out too small twice: the weights trim the large ones, and the fit takes up a little over
    # two of the coefficients. The second correction is capped where there are hardly more than that.
    inflation = 1 / (rule.consistency * max(1 - 2.5 / (total(count) * rule.independent), 0.4))
    n00, n01, n11 = np.float64(total(uu)), np.float64(total(uv)), np.float64(total(vv))
    c0, c1 = inflation * total(qu), inflation * total(qv)
    if not n00 > 0:
        return
    slope, determinant = 0.0, n00 * n11 - n01 * n01
    if signal > 0 and determinant > 1e-4 * n00 * n11:  # else the activity hardly varies, and shows no slope
        # The slope loses its standard error, so that chance costs no efficiency.
        error = np.sqrt(n00 / (determinant * rule.independent))
        slope = min(max((n00 * c1 - n01 * c0) / determinant - error, 0.0), rule.share_cap * signal / floor)
    # The floor falls tenfold a step at most, and stays a hundredth of the rest, so that no weight runs away.
    floor *= max((c0 - slope * n01) / n00, 0.1, 0.01 * slope)
    if signal > 0:
        model["least_share"] = floor / (_MOST_LEVERAGE * signal) if rule.bounded_influence else 0.0
        model["share"] = max(slope * model["floor"] / signal, model["least_share"])
    model["floor"] = floor


@inner_kernel
def _start(batch: Batch, rule: WeightRule, model: Record, count: float, best: float, second: bool) -> float:
    """Huber's estimate; for a single site or a second fit, also the fits of short stretches of windows.

    Keeps the one that fits `best` of the `count` windows most closely, and returns that quantile of its residuals.
    Noise only adds power, so it leans on windows in which no field is strong. A second fit looks at H and R alone
    for that, since the weak output of a failing sensor is what it doubts.
    """
    lanes, z, level = batch.lanes, model["z"], 0.0
    _quietness(batch, _H_AND_R + (not second), count)
    for step in range(_HUBER_STEPS + 1):
        level = _quantile(batch, RESIDUAL, best)
        if step < _HUBER_STEPS:
            for at in range(0, batch.groups * GROUP, GROUP):
                # Huber: 1 up to twice the level, which is near the mean of sound residuals, then 1 / |residual|.
                huber = root(lesser(splat(2 * level) / load(lanes, at + RESIDUAL), splat(1)))
                quiet = load(lanes, at + KEPT) if rule.bounded_influence else splat(1)
                store(lanes, at + WEIGHT, load(lanes, at + PRIOR) * huber * quiet * quiet)
            _solve(batch, WEIGHT, FIRST, batch.groups, model)
            residuals(batch, model)
    if not (second or rule.search):
        return level
    zx, zy = z[0], z[1]
    length = 2 + int(2 / rule.independent)  # windows: just more than two unknowns need
    for stretch in range(_STRETCHES):
        first = stretch * (batch.groups * WIDTH - length) // (_STRETCHES - 1)
        copy_range(lanes, PRIOR, first, first + length)
        if _solve(batch, SPARE, first // WIDTH, (first + length + WIDTH - 1) // WIDTH, model):
            residuals(batch, model)
            if _count_below(batch, RESIDUAL, _CLEARLY_CLOSER * level) >= best:
                level, zx, zy = _quantile(batch, RESIDUAL, best), z[0], z[1]
    z[0], z[1] = zx, zy
    residuals(batch, model)
    return level


@inner_kernel
def _support(batch: Batch) -> float:
    """Σ (the part of a window's output that is explained)⁴: in effect the windows that fit well, loud ones less."""
    powers, lanes, support = batch.powers, batch.lanes, splat(0)
    _quietness(batch, _H_AND_R, summed(batch, PRIOR))
    for group in range(batch.groups):
        at, own = group * GROUP, load(powers, (group * powers.shape[1] + batch.row) * ROW + OWN)
        explained = splat(1) - lesser(load(lanes, at + RESIDUAL) / own, splat(1))
        explained = explained * explained
        support = support + load(lanes, at + PRIOR) * load(lanes, at + KEPT) * explained * explained
    return float(total(support))


@inner_kernel
def _quietness(batch: Batch, fields: int, count: float) -> None:
    """Into KEPT: the median power over a window's own, at most 1, for the loudest of H, R and (with 3 fields) E."""
    powers, lanes = batch.powers, batch.lanes
    for field in range(fields):
        row = batch.row if field == 2 else field * batch.reference_at
        for group in range(batch.groups):
            at = (group * powers.shape[1] + row) * ROW + OWN
            store(lanes, group * GROUP + SPARE, load(powers, at) + load(powers, at + (field < 2) * ROW))
        usual = splat(_quantile(batch, SPARE, 0.5 * count))
        for at in range(0, batch.groups * GROUP, GROUP):
            quiet = usual / greater(load(lanes, at + SPARE), usual)
            store(lanes, at + KEPT, lesser(quiet, load(lanes, at + KEPT)) if field else quiet)


@inner_kernel
def screen(batch: Batch) -> None:
    """Between two stations: lower the trust of windows in which their ratio of power is far from the usual one.

    This needs no fit, so it holds where noise at both ends leaves too few windows to find one.
    """
    powers, lanes, stride = batch.powers, batch.lanes, batch.powers.shape[1] * ROW
    for group in range(batch.groups):
        at = group * stride + OWN
        remote = load(powers, at) + load(powers, at + ROW)
        local = load(powers, at + 2 * ROW) + load(powers, at + 3 * ROW)
        store(lanes, group * GROUP + SPARE, remote / greater(local, splat(1e-30)))
        store(lanes, group * GROUP + PRIOR, load(powers, group * stride + 2 * ROW + TRUST))
    usual = splat(_quantile(batch, SPARE, 0.5 * summed(batch, PRIOR)))
    for group in range(batch.groups):
        ratio = greater(load(lanes, group * GROUP + SPARE) / usual, splat(1e-9))
        alike = falloff(greater(ratio, splat(1) / ratio) * splat(1 / _UNLIKE))
        for row in range(2, 4):
            store(powers, group * stride + row * ROW + TRUST, load(lanes, group * GROUP + PRIOR) * alike)


@inner_kernel
def _quantile(batch: Batch, quantity: int, count: float) -> float:
    """The level that `count` windows lie below. By bisection, since counting is far quicker than sorting."""
    low, high = 1e-33, 1e33  # nearly all of float32's range, which 13 halvings narrow to 2 %
    for _ in range(13):
        middle = np.sqrt(low * high)
        if _count_below(batch, quantity, middle) < count:
            low = middle
        else:
            high = middle
    return high


@inner_kernel
def _count_below(batch: Batch, quantity: int, level: float) -> float:
    count = splat(0)
    for at in range(0, batch.groups * GROUP, GROUP):
        count = count + load(batch.lanes, at + PRIOR) * below(load(batch.lanes, at + quantity), splat(level))
    return float(total(count))
